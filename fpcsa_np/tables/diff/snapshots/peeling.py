"""Peels the difference of two snapshots' IBLTs (invertible Bloom lookup tables)."""

from fpcsa_np.engine.iblt import KeyRegisters, Peeled, PeeledBytes
from fpcsa_np.engine.key_values import capacity_advice
from fpcsa_np.tables.compare.sides import SnapshotSide
from fpcsa_np.tables.diff.align import Alignment
from fpcsa_np.tables.diff.passes import peel_sorted
from fpcsa_np.tables.diff.table_diff import TableDiff


def stored_iblt(stored: SnapshotSide, alignment: Alignment) -> KeyRegisters:
    """Return a snapshot's IBLT, or raise if it has none that can list this diff's rows."""
    if stored.summary.iblt is None:
        raise ValueError(
            "this snapshot can only count rows; to list them, take it with a `capacity=`, and "
            "with `key_bytes=` unless its key is one integer"
        )
    if len(stored.columns) != len(alignment.names):
        raise ValueError(
            "a snapshot lists rows only if all of its columns are compared; "
            "take it with `exclude=` for the others"
        )
    return stored.summary.iblt


def peel_difference(first: KeyRegisters, second: KeyRegisters) -> tuple[Peeled, PeeledBytes | None]:
    """Peel `first` less `second`. The keys are sorted, and have their bytes if both hold those."""
    difference = first.blank()
    difference.merge(first)
    difference.merge(second, -1)
    return peel_sorted(difference)


def sample_hint(iblt: KeyRegisters, estimated: TableDiff) -> str:
    """Return the hint for a diff whose keys could not all be peeled."""
    return (
        f"more rows differ than the snapshot's capacity of {iblt.capacity:,}, so those listed are "
        f"a random sample; {capacity_advice(iblt, estimated.differing.high)}"
    )
