"""Arithmetic on many sparse register matrices, each stored as a list of its non-zero cells.

A cell's index is level · m + register. An *element* is the content of a cell. A *term* is an amount
to add to a cell, in the form that the field's kernels add. Lists are never changed in place, so
copies of a set of groups can share them.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fpcsa_np.engine.parameters import Parameters
from fpcsa_np.fields.base import Field
from fpcsa_np.kernels import arithmetic, grouping
from fpcsa_np.kernels import spans as span_kernels

Indices = NDArray[np.int64]

# A kernel is compiled once for each class of arithmetic, so that class must decide the dtype.
_ELEMENT_TYPES: dict[type, type] = {
    arithmetic.Bit: np.uint8,
    arithmetic.SmallPrime: np.uint32,
    arithmetic.SmallBinary: np.uint32,
    arithmetic.SmallOdd: np.uint32,
}


class CellLists(NamedTuple):
    """One list of cells for each matrix: list i is `cells[starts[i]:starts[i + 1]]`.

    `numbers` has an element for each cell, or else a term for each. A list of elements is sorted by
    cell and holds no zero. A list of terms may be in any order, repeat a cell, and hold zeros.
    """

    starts: NDArray[np.int64]
    cells: NDArray[np.uint32]
    numbers: NDArray[Any]


class UnsortedTerms(NamedTuple):
    """Terms in any order, each with the number of its matrix and the index of its cell."""

    matrices: NDArray[np.uint32]
    cells: NDArray[np.uint32]
    terms: NDArray[np.uint64]


class Spans(NamedTuple):
    """Runs of consecutive lists: span i is lists `firsts[i]` to `ends[i] - 1`.

    Spans may overlap or be empty, but neither array may fall.
    """

    firsts: Indices
    ends: Indices


NO_TERMS = CellLists(np.zeros(1, np.int64), np.empty(0, np.uint32), np.empty(0, np.uint64))


def element_type(field: Field) -> type:
    """Return the dtype in which lists store this field's elements."""
    return _ELEMENT_TYPES.get(type(field.arithmetic), np.uint64)


def empty_lists(parameters: Parameters) -> CellLists:
    """Return `CellLists` that hold no list at all, with the dtype of this field's elements."""
    return NO_TERMS._replace(numbers=np.empty(0, element_type(parameters.field)))


def locate_updates(
    parameters: Parameters,
    matrices: NDArray[np.uint32],
    keys: NDArray[np.uint64],
    operands: NDArray[np.int64],
) -> UnsortedTerms:
    """Compute the cell and the term of each update. `matrices` says which matrix each is for."""
    cells, terms = np.empty(len(keys), np.uint32), np.empty(len(keys), np.uint64)
    grouping.locate(parameters.field.arithmetic, parameters.placement, keys, operands, cells, terms)
    return UnsortedTerms(matrices, cells, terms)


def terms_of(parameters: Parameters, elements: NDArray[Any], operand: int) -> NDArray[np.uint64]:
    """Return the terms that add `operand` times these elements."""
    terms = elements.astype(np.uint64)
    grouping.multiply(parameters.field.arithmetic, terms, operand)
    return terms


def as_terms(parameters: Parameters, lists: CellLists, sign: int = 1) -> CellLists:
    """Convert lists of elements to the lists of terms that add (1) or subtract (-1) them."""
    operand = parameters.field.operand(sign)[0]
    return lists._replace(numbers=terms_of(parameters, lists.numbers, operand))


def sort_into_lists(pieces: Sequence[UnsortedTerms], count: int) -> CellLists:
    """Sort terms by matrix into `count` lists, with a counting sort."""
    starts = np.zeros(count + 2, np.int64)
    for piece in pieces:  # With no arrays to move the terms to, the kernel only counts them.
        grouping.partition(*piece, starts[2:], NO_TERMS.cells, NO_TERMS.numbers)
    np.cumsum(starts, out=starts)
    cells, terms = np.empty(starts[-1], np.uint32), np.empty(starts[-1], np.uint64)
    for piece in pieces:  # Each cursor moves from its list's start to the next one's.
        grouping.partition(*piece, starts[1:], cells, terms)
    return CellLists(starts[:-1], cells, terms)


def add_lists(
    parameters: Parameters,
    lists: CellLists,
    indices: Indices,
    terms: CellLists,
    term_indices: Indices,
) -> CellLists:
    """Add terms to elements: list i of the result is `lists[indices[i]] + terms[term_indices[i]]`.

    An index that is out of range stands for an empty list. No index in range may occur twice in one
    array, since the result has room for each cell only once.
    """
    size = parameters.m * parameters.levels
    most_cells = min(len(lists.cells) + len(terms.cells), len(indices) * size + 1)
    starts = np.zeros(len(indices) + 1, np.int64)
    cells, elements = np.empty(most_cells, np.uint32), np.empty(most_cells, lists.numbers.dtype)
    scratch = parameters.field.arithmetic, _zero_matrix(parameters), *_zero_bitmaps(parameters)
    grouping.merge_lists(*scratch, *lists, indices, *terms, term_indices, starts, cells, elements)
    cells.resize(starts[-1], refcheck=False)
    elements.resize(starts[-1], refcheck=False)
    return CellLists(starts, cells, elements)


def inverse_indices(numbers: NDArray[np.uint32], count: int) -> Indices:
    """Return the `count` indices with which `add_lists` moves list i to position `numbers[i]`."""
    indices = np.full(count, -1)
    indices[numbers] = np.arange(len(numbers))
    return indices


def sum_spans(
    parameters: Parameters, lists: CellLists, spans: Spans, order: Indices | None = None
) -> CellLists:
    """Return one list for each span: the sum of the lists in it.

    With `order`, the spans are of the lists taken in that order, which names each at most once.
    """
    field, starts = parameters.field, np.zeros(len(spans.firsts) + 1, np.int64)
    order = np.arange(len(lists.starts) - 1) if order is None else order
    scratch = _zero_matrix(parameters), *_zero_bitmaps(parameters)
    arguments = field.arithmetic, field.operand(-1)[0], *scratch, *lists, order, *spans, starts
    most_cells = min(len(lists.cells), len(spans.firsts) * parameters.m * parameters.levels)
    if (spans.firsts[1:] < spans.ends[:-1]).any():  # A cell may be in many sums, so count first.
        span_kernels.sum_spans(*arguments, *empty_lists(parameters)[1:])
        most_cells = starts[-1]
    cells, elements = np.empty(most_cells, np.uint32), np.empty(most_cells, lists.numbers.dtype)
    span_kernels.sum_spans(*arguments, cells, elements)
    cells.resize(starts[-1], refcheck=False)
    elements.resize(starts[-1], refcheck=False)
    return CellLists(starts, cells, elements)


def span_signs(
    parameters: Parameters, lists: CellLists, spans: Spans
) -> tuple[NDArray[np.int8], NDArray[np.int8]]:
    """Return how each listed cell changes the spans' sums: as it leaves them, and as it enters.

    The sign is 1 if the sum's cell becomes non-zero, -1 if it becomes zero, and otherwise 0.
    """
    field, size = parameters.field, len(lists.cells)
    signs = np.empty(size, np.int8), np.empty(size, np.int8)
    minus, matrix = field.operand(-1)[0], _zero_matrix(parameters)
    span_kernels.span_signs(field.arithmetic, minus, matrix, *lists, *spans, *signs)
    return signs


def _zero_matrix(parameters: Parameters) -> NDArray[Any]:
    return np.zeros(parameters.m * parameters.levels, parameters.field.cell_type)


def _zero_bitmaps(parameters: Parameters) -> list[NDArray[np.uint64]]:
    """Return the kernels' scratch bitmaps: a bit for each cell, and a bit for each 64 of those."""
    size = parameters.m * parameters.levels
    return [np.zeros((size >> bits) + 1, np.uint64) for bits in (6, 12)]
