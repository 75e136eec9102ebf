"""The machinery behind every sketch: parameters, registers, the scan, estimators and storage.

A sketch has m *registers* (the paper's rows), each with one *cell* for each *level*. A cell holds
an *element* of a finite field. An *update* is a key and a value, and a key is *live* if its values
do not add up to zero. An *operand* is a value in the form that the field's kernels multiply by.
"""
