"""Gathers one worker's groups in a scan, and merges the workers' groups afterwards.

A list of cells is compact but slow to add to. So once a group has had enough updates, the worker
gives it a *block*: the first few levels of a plain register matrix, in which nearly all keys land.
The rest of its updates, and all those of other groups, go to a private `GroupStore`.
"""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fpcsa_np.engine.groups import labels, sparse
from fpcsa_np.engine.groups.numbering import Numbering
from fpcsa_np.engine.groups.sparse import CellLists, UnsortedTerms
from fpcsa_np.engine.groups.store import FrozenGroups, GroupStore
from fpcsa_np.engine.parameters import Parameters
from fpcsa_np.kernels import blocks as block_kernels
from fpcsa_np.keys.columns import Column
from fpcsa_np.keys.primitives import Keys

_BLOCK_LEVELS = 4  # in which 95% of keys land
_MAX_BLOCK_BYTES = 2**27  # for all of one worker's blocks: 1,024 at the defaults
_MAX_SCAN_BYTES = 2**28  # for those of all workers together
_MIN_UPDATES = 2**16  # in a worker, before it makes any block
_SAMPLE = 2**12  # rows of a batch, from which to judge whether it has few groups


class _Blocks:
    """One worker's blocks, which lie end to end in one array. Untouched pages take no memory."""

    def __init__(self, parameters: Parameters, workers: int) -> None:
        self._parameters, self.size = parameters, _block_size(parameters)
        cell_type = np.dtype(parameters.field.cell_type)
        budget = min(_MAX_BLOCK_BYTES, _MAX_SCAN_BYTES // workers)
        count = budget // (self.size * cell_type.itemsize)
        self._cells, self._used = np.zeros(count * self.size, cell_type), 0
        self._starts = np.empty(0, np.int32)  # by group, as `add_to_blocks` describes

    def add(self, terms: UnsortedTerms, groups: int) -> UnsortedTerms:
        """Add the terms that land in a block, and return the others. `groups` is their count."""
        if len(self._starts) < groups:
            # A block costs about as much to make and to read as it saves on this many updates.
            wait = max(1, self._parameters.m // 2)
            more = 2 * groups - len(self._starts)
            self._starts = np.pad(self._starts, (0, more), constant_values=-wait)
        numbers = np.empty_like(terms.matrices)
        state = self._parameters.field.arithmetic, self._cells, self.size, self._used, self._starts
        left, self._used = block_kernels.add_to_blocks(*state, *terms, numbers)
        # These are copies, since a view would keep the whole batch in memory.
        return UnsortedTerms._make(x[:left].copy() for x in (numbers, terms.cells, terms.terms))

    def addresses(self, groups: int) -> NDArray[np.uint64]:
        """Return the address of each group's block, or 0 if it has none."""
        starts = np.full(groups, -1)
        starts[: len(self._starts)] = self._starts[:groups]
        found = self._cells.ctypes.data + starts * self._cells.itemsize
        return np.where(starts < 0, 0, found).astype(np.uint64)


def _block_size(parameters: Parameters) -> int:
    return parameters.m * min(parameters.levels, _BLOCK_LEVELS)


def _has_few_groups(numbers: NDArray[np.uint32]) -> bool:
    """Whether most of a batch's rows are in so few groups that those can all have blocks.

    If many rows miss the blocks, sorting them out costs more than the blocks save.
    """
    sample = np.sort(numbers[:: max(1, len(numbers) // _SAMPLE)])
    return bool(np.count_nonzero(np.diff(sample)) < 0.4 * _SAMPLE)


class WorkerGroups:
    """One worker's groups, with the part of the scan in which each first appeared.

    `workers` is how many the scan may have. They share a budget of memory.
    """

    def __init__(self, parameters: Parameters, workers: int) -> None:
        self._workers = workers
        self.groups = GroupStore(parameters)
        self.blocks: _Blocks | None = None
        self._updates = 0
        # How many groups there were after each part, by the part's index.
        self._count_after_part: dict[int, int] = {-1: 0}

    def add(
        self, groups: Column, keys: Keys, operands: NDArray[np.int64], part: int
    ) -> NDArray[np.uint32]:
        """Add updates from the part with this index, and return their groups' numbers."""
        numbers, parameters = self.groups.number(groups), self.groups.parameters
        terms = sparse.locate_updates(parameters, numbers, keys, operands)
        self._updates += len(keys)
        if self._updates >= _MIN_UPDATES and _has_few_groups(numbers):
            self.blocks = self.blocks or _Blocks(parameters, self._workers)
            terms = self.blocks.add(terms, len(self.groups))
        self.groups.add_pending(terms)
        self._count_after_part[part] = len(self.groups)
        return numbers

    @property
    def first_parts(self) -> NDArray[np.int64]:
        """For each group, the index of the part in which this worker first saw it."""
        parts, counts = list(self._count_after_part), list(self._count_after_part.values())
        return np.repeat(parts[1:], np.diff(counts))


def merge_workers(workers: Sequence[WorkerGroups]) -> tuple[FrozenGroups, list[NDArray[np.uint32]]]:
    """Merge the workers' groups, with the order and labels that a single worker would give.

    Returns:
        The merged groups, and for each worker the numbers that its groups have among them.
    """
    merged, renumbered = _merge_stores(workers)
    return merged._replace(lists=_with_blocks(merged, workers, renumbered)), renumbered


def _with_blocks(
    merged: FrozenGroups, workers: Sequence[WorkerGroups], renumbered: list[NDArray[np.uint32]]
) -> CellLists:
    """Add all the workers' blocks to the merged groups' lists."""
    owners, addresses = [], []
    for worker, numbers in zip(workers, renumbered, strict=True):
        if worker.blocks:
            found = worker.blocks.addresses(len(numbers))
            owners.append(numbers[found > 0])
            addresses.append(found[found > 0])
    if not sum(map(len, owners)):
        return merged.lists
    parameters, lists, owner = merged.parameters, merged.lists, np.concatenate(owners)
    order, size = np.argsort(owner), _block_size(parameters)
    most_cells = len(lists.cells) + size * len(np.unique(owner)) + 1
    starts, cells = np.zeros(len(lists.starts), np.int64), np.empty(most_cells, np.uint32)
    elements = np.empty(most_cells, lists.numbers.dtype)
    matrix: NDArray[Any] = np.empty(size, parameters.field.cell_type)
    scratch = parameters.field.arithmetic, matrix
    blocks = owner[order], np.concatenate(addresses)[order]
    block_kernels.merge_blocks(*scratch, *lists, *blocks, starts, cells, elements)
    cells.resize(starts[-1], refcheck=False)
    elements.resize(starts[-1], refcheck=False)
    return CellLists(starts, cells, elements)


def _merge_stores(workers: Sequence[WorkerGroups]) -> tuple[FrozenGroups, list[NDArray[np.uint32]]]:
    """Do what `merge_workers` does, but leave out the blocks."""
    if len(workers) == 1:
        return workers[0].groups.frozen(), [np.arange(len(workers[0].groups), dtype=np.uint32)]
    with ThreadPoolExecutor(len(workers)) as pool:
        results = list(pool.map(GroupStore.frozen, [worker.groups for worker in workers]))
    parameters = results[0].parameters
    keys = np.concatenate([result.keys for result in results])
    edges = np.cumsum([len(result.keys) for result in results])[:-1]  # between workers, in `keys`

    # Each part was read by one worker, so a stable sort by part restores the order of the rows.
    order = np.argsort(np.concatenate([w.first_parts for w in workers]), kind="stable")
    numbering, numbers = Numbering(), np.empty(len(order), np.uint32)
    numbers[order], first_rows = numbering.add(keys[order])

    # A group takes its label from the worker that saw it earliest in the input.
    is_first = np.zeros(len(order), bool)
    is_first[order[first_rows]] = True
    first_labels = [
        labels.take(result.labels, np.flatnonzero(saw_first))
        for result, saw_first in zip(results, np.split(is_first, edges), strict=True)
    ]
    merged_labels = labels.concatenate(first_labels)
    merged_labels = labels.take(merged_labels, np.argsort(numbers[is_first]))

    count, renumbered = len(numbering), np.split(numbers, edges)
    lists, indices = results[0].lists, sparse.inverse_indices(renumbered[0], count)
    for result, new_numbers in zip(results[1:], renumbered[1:], strict=True):
        terms = sparse.as_terms(parameters, result.lists)
        term_indices = sparse.inverse_indices(new_numbers, count)
        lists = sparse.add_lists(parameters, lists, indices, terms, term_indices)
        indices = np.arange(count)
    return FrozenGroups(parameters, numbering.keys, merged_labels, lists), renumbered
