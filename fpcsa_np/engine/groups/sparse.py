"""Many register matrices as lists of their non-zero cells, which are never changed in place."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fpcsa_np.engine.parameters import Parameters
from fpcsa_np.kernels import arithmetic, grouping

Rows = NDArray[np.int64]

# A kernel is compiled once for each kind of arithmetic, so the kind must decide the type.
_ELEMENT_TYPES: dict[type, type] = {
    arithmetic.Bit: np.uint8,
    arithmetic.SmallPrime: np.uint32,
    arithmetic.SmallBinary: np.uint32,
    arithmetic.SmallOdd: np.uint32,
}


class Lists(NamedTuple):
    """Matrix i has cells[starts[i]:starts[i + 1]], as level · m + row, and a number for each.

    Lists of elements are in rising order and hold no zero. Lists of terms promise neither.
    """

    starts: NDArray[np.int64]
    cells: NDArray[np.uint32]
    numbers: NDArray[Any]


class Loose(NamedTuple):
    """Terms in any order, each with the number of its matrix."""

    matrices: NDArray[np.uint32]
    cells: NDArray[np.uint32]
    terms: NDArray[np.uint64]


NO_TERMS = Lists(np.zeros(1, np.int64), np.empty(0, np.uint32), np.empty(0, np.uint64))


def element_type(parameters: Parameters) -> type:
    """The dtype of the elements in a list."""
    return _ELEMENT_TYPES.get(type(parameters.field.arithmetic), np.uint64)


def no_elements(parameters: Parameters) -> Lists:
    """No lists at all."""
    return NO_TERMS._replace(numbers=np.empty(0, element_type(parameters)))


def located(
    parameters: Parameters,
    matrices: NDArray[np.uint32],
    keys: NDArray[np.uint64],
    operands: NDArray[np.int64],
) -> Loose:
    """What these updates add, and where."""
    if len(operands) != len(keys):
        operands = np.repeat(operands, len(keys))
    cells, terms = np.empty(len(keys), np.uint32), np.empty(len(keys), np.uint64)
    grouping.locate(parameters.field.arithmetic, parameters.placement, keys, operands, cells, terms)
    return Loose(matrices, cells, terms)


def terms_of(parameters: Parameters, elements: NDArray[Any], operand: int) -> NDArray[np.uint64]:
    """The terms that add a multiple of these elements."""
    terms = elements.astype(np.uint64)
    grouping.multiply(parameters.field.arithmetic, terms, operand)
    return terms


def as_terms(parameters: Parameters, lists: Lists, sign: int = 1) -> Lists:
    """Lists of elements as the terms that add or subtract them."""
    operand = parameters.field.operand(sign)[0]
    return lists._replace(numbers=terms_of(parameters, lists.numbers, operand))


def listed(pieces: Sequence[Loose], count: int) -> Lists:
    """Terms sorted into `count` lists."""
    starts = np.zeros(count + 2, np.int64)
    for piece in pieces:
        grouping.partition(*piece, starts[2:], NO_TERMS.cells, NO_TERMS.numbers)
    np.cumsum(starts, out=starts)
    cells, terms = np.empty(starts[-1], np.uint32), np.empty(starts[-1], np.uint64)
    for piece in pieces:  # Each cursor moves from its list's start to the next one's.
        grouping.partition(*piece, starts[1:], cells, terms)
    return Lists(starts[:-1], cells, terms)


def combined(
    parameters: Parameters, lists: Lists, rows: Rows, terms: Lists, term_rows: Rows
) -> Lists:
    """List i is lists[rows[i]] + terms[term_rows[i]]. A row out of range stands for zeros.

    No row may be named twice.
    """
    size, room = parameters.m * parameters.levels, len(lists.cells) + len(terms.cells)
    room = min(room, len(rows) * size + 1)
    marks, summary = (np.zeros((size >> bits) + 1, np.uint64) for bits in (6, 12))
    starts = np.zeros(len(rows) + 1, np.int64)
    cells, elements = np.empty(room, np.uint32), np.empty(room, lists.numbers.dtype)
    scratch = parameters.field.arithmetic, _zeros(parameters), marks, summary
    grouping.combine(*scratch, *lists, rows, *terms, term_rows, starts, cells, elements)
    cells.resize(starts[-1], refcheck=False)
    elements.resize(starts[-1], refcheck=False)
    return Lists(starts, cells, elements)


def rows_from(numbers: NDArray[np.uint32], count: int) -> Rows:
    """The rows with which `combined` sends list i to list numbers[i]."""
    rows = np.full(count, -1)
    rows[numbers] = np.arange(len(numbers))
    return rows


def running_totals(parameters: Parameters, lists: Lists, origins: Rows) -> Lists:
    """List i is the sum of lists origins[i] to i. Each pass doubles how far back a sum reaches."""
    rows, reach = np.arange(len(origins)), 1
    while (earlier := np.where(rows - reach >= origins, rows - reach, -1)).max(initial=-1) >= 0:
        lists = combined(parameters, lists, rows, as_terms(parameters, lists), earlier)
        reach *= 2
    return lists


def running_signs(
    parameters: Parameters, lists: Lists, fresh: NDArray[np.bool_]
) -> NDArray[np.int8]:
    """Whether each cell fills (1) or empties (-1) in totals that start at each `fresh` list."""
    bounds = np.append(lists.starts[:-1][fresh], lists.starts[-1])
    signs, field = np.empty(len(lists.cells), np.int8), parameters.field.arithmetic
    grouping.follow(field, _zeros(parameters), bounds, lists.cells, lists.numbers, signs)
    return signs


def _zeros(parameters: Parameters) -> NDArray[Any]:
    return np.zeros(parameters.m * parameters.levels, parameters.field.cell_type)
