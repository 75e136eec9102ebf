"""What several test files need."""

import os
import subprocess
import sys
from pathlib import Path

import fpcsa_np as fp
from fpcsa_np.fields.bridge import to_field
from fpcsa_np.sources.opening import open_table
from fpcsa_np.tables.scan import scan_table
from tests import model

ROOT = Path(__file__).parent.parent
DEFAULT = 2**31 - 19

# Orders on either side of each power of two at which some representation changes.
PRIMES = [2, 3, 251, 257, 65_521, 65_537, 1_048_573, 1_048_583, DEFAULT, 2**31 - 1, 2**31 + 11]
PRIMES += [2**32 - 5, 2**32 + 15, 2**63 - 25, 2**63 + 29, 2**64 - 59]
BINARY = [2**k for k in range(2, 65)]
ODD = [9, 3**5, 17**2, 251**2, 3**10, 257**2, 3**12, 1021**2, 1031**2, 3**13, 3**19, 3**20]
ODD += [65_521**2, 65_537**2, 3**39, 3**40, 5**27, 2_642_239**3, (2**32 - 5) ** 2]
ONE_OF_EACH_KIND = [2, 3, DEFAULT, 2**64 - 59, 2**8, 2**64, 3**5, 3**40]


def sketch_of(keys, values=1, field=DEFAULT, **options):
    sketch = fp.Sketch(field, **options)
    sketch.update(keys, values)
    return sketch


def batches_of(table, columns=None):
    """Every batch of an open table, in order, as the scan would get them."""
    found = {}

    def keep(_, batch, place):
        found[place.sort_key] = batch

    scan_table(table, columns or table.schema.names, list, keep, threads=2)
    return [found[order] for order in sorted(found)]


def everything(source):
    """A table's columns as lists."""
    table = open_table(source)
    batches = [batch.to_pydict() for batch in batches_of(table)]
    return {name: [x for batch in batches for x in batch[name]] for name in table.schema.names}


def model_field(order):
    field = to_field(order)
    return model.Field(field.p, field.degree, field.polynomial)


def run_python(code, cwd=ROOT, **environment):
    """Standard output of a fresh interpreter, which must succeed."""
    done = subprocess.run(
        [sys.executable, "-c", code],
        cwd=cwd,
        env=os.environ | environment,
        capture_output=True,
        text=True,
        timeout=200,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()
