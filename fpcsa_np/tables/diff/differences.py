"""The rows that differ between two tables, paired by key: to be counted, cut short and listed."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from fpcsa_np.arrow.arrays import Positions
from fpcsa_np.arrow.buffers import Mask
from fpcsa_np.tables.compare.row_hash import RowHasher
from fpcsa_np.tables.diff.align import Alignment
from fpcsa_np.tables.diff.join import (
    Fetched,
    Tolerances,
    check_listable,
    concatenate_rows,
    differing_values,
    pair_by_key,
    split_copies,
)
from fpcsa_np.tables.diff.result import ADDED, OLD, REMOVED, Entries, key_order, rows_table


@dataclass(frozen=True)
class Differences:
    """Each side's rows that did not cancel. Those in no pair were removed or added.

    Attributes:
        old_rows, new_rows: The pairs, whose two rows stand for equally many copies.
        differ: Which values differ in each pair, shape (columns, pairs).
    """

    old: Fetched
    new: Fetched
    old_rows: Positions
    new_rows: Positions
    differ: Mask

    @classmethod
    def of(cls, old: Fetched, new: Fetched, tolerances: Tolerances) -> "Differences":
        """Pair rows, none of which is equal or close to one of the other side."""
        old, new = split_copies(old, new)
        old_rows, new_rows = pair_by_key(old, new)
        differ = differing_values(old, old_rows, new, new_rows, tolerances)
        return cls(old, new, old_rows, new_rows, differ)

    def counts(self) -> tuple[int, int, int, NDArray[np.int64]]:
        """Return the numbers of rows added, removed and changed, and changed in each column."""
        copies = self.old.copies[self.old_rows]
        changed = int(copies.sum())
        by_column = np.array([copies[differ].sum() for differ in self.differ], np.int64)
        added, removed = (int(side.copies.sum()) - changed for side in (self.new, self.old))
        return added, removed, changed, by_column

    def first(self, limit: int, alignment: Alignment) -> "Differences":
        """Keep the first `limit` differences in key order. Each copy counts as one."""
        entries, copies = self._entries(), np.concatenate([self.old.copies, self.new.copies])
        if copies[entries.rows].sum() <= limit:
            return self
        order = key_order([self.old, self.new], entries, alignment)[:limit]
        rows = entries.rows[order]
        kept = np.zeros(len(copies), np.int64)
        kept[rows] = np.diff(np.minimum(np.cumsum(copies[rows]), limit), prepend=0)
        old_kept, new_kept = np.split(kept, [len(self.old)])
        new_kept[self.new_rows] = old_kept[self.old_rows]
        pairs = np.flatnonzero(old_kept[self.old_rows])
        return Differences(
            self.old.with_copies(old_kept),
            self.new.with_copies(new_kept),
            np.searchsorted(np.flatnonzero(old_kept), self.old_rows[pairs]),
            np.searchsorted(np.flatnonzero(new_kept), self.new_rows[pairs]),
            self.differ[:, pairs],
        )

    def table(self, alignment: Alignment) -> pa.Table:
        """Return `TableDiff.rows`, with every copy."""
        entries = self._entries()
        if max(self.old.copies.max(initial=1), self.new.copies.max(initial=1)) > 1:
            copies = np.concatenate([self.old.copies, self.new.copies])[entries.rows]
            check_listable(copies)
            changes, rows, new_versions = (array.repeat(copies) for array in entries[:3])
            differ = self.differ[:, np.argsort(self.old_rows)]
            differ = differ.repeat(copies[entries.changes == OLD], axis=1)
            entries = Entries(changes, rows, new_versions, np.flatnonzero(changes == OLD), differ)
        return rows_table([self.old, self.new], entries, alignment)

    def _entries(self) -> Entries:
        """Make an entry for each old row, and for each new row that is paired with none."""
        old_count = len(self.old)
        added_rows = np.delete(np.arange(len(self.new)), self.new_rows) + old_count
        rows = np.concatenate([np.arange(old_count), added_rows])
        changes, new_versions = np.where(rows < old_count, REMOVED, ADDED), np.full(len(rows), -1)
        changes[self.old_rows], new_versions[self.old_rows] = OLD, self.new_rows + old_count
        return Entries(changes, rows, new_versions, self.old_rows, self.differ)


def concatenate_differences(
    parts: Sequence[Differences], old_hasher: RowHasher, new_hasher: RowHasher
) -> Differences:
    """Join the differences of different keys. There must be at least one part."""
    if len(parts) == 1:
        return parts[0]
    old_rows, new_rows, old_count, new_count = [], [], 0, 0
    for part in parts:
        old_rows.append(part.old_rows + old_count)
        new_rows.append(part.new_rows + new_count)
        old_count, new_count = old_count + len(part.old), new_count + len(part.new)
    return Differences(
        concatenate_rows([part.old for part in parts], old_hasher),
        concatenate_rows([part.new for part in parts], new_hasher),
        np.concatenate(old_rows),
        np.concatenate(new_rows),
        np.hstack([part.differ for part in parts]),
    )
