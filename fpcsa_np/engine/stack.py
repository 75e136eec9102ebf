"""Updates many sketches at the same keys, as a snapshot does with one sketch for each column.

A key has the same cell and coefficient in all of them, so those are computed only once. The
sketches must be over the default field.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from fpcsa_np.engine.parameters import Parameters
from fpcsa_np.kernels import matrix, stack
from fpcsa_np.keys.primitives import Keys


class Stack:
    """One worker's `count` sketches.

    They are stored in *bundles*: arrays of shape (cells, sketches), so that the cells which one key
    updates lie side by side. There may be thousands of sketches, so only the levels in use are
    allocated.
    """

    def __init__(self, parameters: Parameters, count: int) -> None:
        self._parameters = parameters
        widths = [min(stack.BUNDLE, count - first) for first in range(0, count, stack.BUNDLE)]
        self._bundles = [np.zeros((0, width), np.uint64) for width in widths]

    def scatter(self, keys: Keys, hashes: Sequence[Keys | None]) -> None:
        """Update every sketch at these keys.

        `hashes` has an entry for each sketch. An array gives a hash for each key, and the key's
        value is the weight of that hash, as docs/format.md defines it. None gives each the value 1.
        """
        parameters = self._parameters
        indices, coefficients = np.empty((2, len(keys)), np.uint32)
        highest_cell = stack.place(parameters.placement, keys, indices, coefficients)
        size = (highest_cell // parameters.m + 1) * parameters.m
        # The kernel is given only addresses, so this list must keep the arrays alive.
        arrays = [None if column is None else np.ascontiguousarray(column) for column in hashes]
        addresses = np.array(
            [0 if array is None else array.ctypes.data for array in arrays], np.uint64
        )
        for number, cells in enumerate(self._bundles):
            if len(cells) < size:
                self._bundles[number] = np.zeros((size, cells.shape[1]), np.uint64)
                self._bundles[number][: len(cells)] = cells
            stack.add_weights(
                parameters.field.arithmetic,
                self._bundles[number].ravel(),
                indices,
                coefficients,
                addresses[number * stack.BUNDLE :][: stack.BUNDLE],
            )

    def drain(self) -> Iterator[NDArray[np.uint64]]:
        """Yield each sketch's field elements, of shape (height, m), freeing each bundle in turn."""
        while self._bundles:
            cells = self._bundles.pop(0)
            elements = np.zeros(cells.shape, np.uint64)
            matrix.read_elements(self._parameters.field.arithmetic, cells.ravel(), elements.ravel())
            for sketch in elements.T:
                yield np.ascontiguousarray(sketch).reshape(-1, self._parameters.m)
