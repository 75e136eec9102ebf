"""Scans a table more than once: to fill an IBLT with every row, and then to fetch a few rows.

An IBLT is an invertible Bloom lookup table. Each pass also adds up the rows' hashes, so that a
table that changes between passes is noticed. `exact` says why no change can give a wrong list.
"""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from fpcsa_np.arrow.arrays import Positions, take
from fpcsa_np.base.parts import RowError
from fpcsa_np.engine.iblt import KeyRegisters, Peeled, PeeledBytes, add_optional
from fpcsa_np.engine.parameters import Parameters
from fpcsa_np.engine.scan import BatchPosition
from fpcsa_np.engine.sieve import Sieve
from fpcsa_np.keys.primitives import Keys
from fpcsa_np.keys.rows import hash_rows, sum_of_rows, weights
from fpcsa_np.keys.serializer import Serialized
from fpcsa_np.sources.table import Table
from fpcsa_np.tables.compare.row_hash import Columns, RowHasher, columns_of
from fpcsa_np.tables.compare.sides import SnapshotSide
from fpcsa_np.tables.compare.sketches import ONE, EarlyKeys, longest_key
from fpcsa_np.tables.diff import selective
from fpcsa_np.tables.diff.join import Fetched, concatenate_rows, ranks
from fpcsa_np.tables.scan import scan_table
from fpcsa_np.tables.snapshot import as_side, take_snapshot

Runner = Callable[[Callable[[Table, int], Any]], Any]
"""Calls a job with each partition of a table and a number of threads, and adds up the results."""

_SPARE_ROWS = 2**16  # copies that a worker may hold before it counts them instead


@dataclass(frozen=True)
class IbltPlan:
    """The IBLT that a pass fills. A row adds its weight under its key, or 1 if there is no key.

    Attributes:
        share, shares: Keys are split by hash into `shares` equal shares, and only those of the
            share with this index are added.
        salt: Chooses the function from a row to its weight. Snapshots use 0.
        key_bytes: If given, the IBLT also holds the keys themselves, up to this size. Not with
            more than one share.
    """

    parameters: Parameters
    capacity: int
    share: int = 0
    shares: int = 1
    salt: int = 0
    key_bytes: int | None = None


@dataclass
class PassResult:
    """The row count, checksums, IBLT and fetched rows of one scan.

    Attributes:
        key_sum: The sum of the keys' hashes. Like the other sums, it counts modulo 2^64.
        row_sum: The sum of the whole rows' hashes, if an IBLT was filled.
        share_sum: The part of `row_sum` that comes from the rows in the IBLT.
        repeats: A key came twice in the first rows, if they were searched.
        held: The number of rows in a worker's `fetched`.
        distinct: That number when copies were last counted.
    """

    rows: int = 0
    key_sum: int = 0
    row_sum: int = 0
    share_sum: int = 0
    iblt: KeyRegisters | None = None
    fetched: list[Fetched] = field(default_factory=list)
    repeats: bool = False
    held: int = 0
    distinct: int = 0

    def __add__(self, other: "PassResult") -> "PassResult":
        return PassResult(
            self.rows + other.rows,
            self.key_sum + other.key_sum,
            self.row_sum + other.row_sum,
            self.share_sum + other.share_sum,
            add_optional(self.iblt, other.iblt),
            self.fetched + other.fetched,
            self.repeats or other.repeats,
        )


class Passes:
    """Runs the passes over one side's table, and checks that they all see the same rows.

    Attributes:
        repeats: Whether a key comes twice in the first rows, if they were searched.
    """

    def __init__(self, table: Table, hasher: RowHasher, run: Runner) -> None:
        self.name, self.hasher, self._run = table.name, hasher, run
        self.repeats = False
        self._first_sums: dict[str, int] = {}
        self._table, self._file_versions = table, table.file_versions()

    @property
    def rows(self) -> int:
        """The table's number of rows, once it has been read."""
        return self._first_sums["rows"]

    @property
    def useful_key_bytes(self) -> int | None:
        """The `key_bytes` with which a first pass spares `fetch` a scan of the keys, if any."""
        return selective.useful_key_bytes(self._table, self.hasher)

    def snapshot(self, parameters: Parameters, blank: KeyRegisters | None = None) -> SnapshotSide:
        """Scan the table and return its snapshot, with an IBLT like `blank` if that is given."""
        job = partial(take_snapshot, hasher=self.hasher, parameters=parameters, blank=blank)
        result = as_side(self._run(job))
        self._require_same_sums(rows=result.rows)
        return result

    def longest_key(self) -> int:
        """Scan the key's columns, and return the least `key_bytes` that holds every key."""
        return int(max(self._run(partial(longest_key, hasher=self.hasher))))

    def read(
        self, plan: IbltPlan | None, wanted: Keys | None = None, find_repeats: bool = False
    ) -> PassResult:
        """Scan the table to fill an IBLT, to fetch the rows of some sorted key hashes, or both.

        A fetched row may stand for many that are equal. With `find_repeats`, a first pass also
        searches the first rows for a key that comes twice.
        """
        self._require_same_files()
        find_repeats &= bool(self.hasher.key) and not self._first_sums
        job = partial(_run_pass, self.hasher, plan, wanted, find_repeats)
        result: PassResult = self._run(job)
        self.repeats |= result.repeats
        self._require_same_files()
        self._require_same_sums(rows=result.rows, key_sum=result.key_sum)
        if plan:
            self._require_same_sums(row_sum=result.row_sum)
        return result

    def fetch(
        self, wanted: Keys, read_all: bool = False, serialized: NDArray[np.uint8] | None = None
    ) -> Fetched:
        """Return the rows of these sorted key hashes; without a key, at least one copy of each.

        Unless `read_all`, a table that can leave out the other rows is asked to. `serialized` has
        the same keys' bytes, if the first pass kept those.
        """
        if not len(wanted):
            return concatenate_rows([], self.hasher)
        table, has_bytes = self._table, serialized is not None
        if not read_all and selective.pays(table, self.hasher, len(wanted), self.rows, has_bytes):
            # A value may need its neighbours to be parsed, or a server may refuse the query. If
            # the fault is the table's, reading all of it raises again, and with the true row.
            with contextlib.suppress(ValueError, selective.TooManyRowsError):
                return concatenate_rows(self._read_selectively(wanted, serialized), self.hasher)
        return concatenate_rows(self.read(None, wanted).fetched, self.hasher)

    def changed_error(self) -> ValueError:
        """Return the error for a table that changed between passes."""
        return ValueError(
            f"{self.name} changed while it was being read; an exact diff reads it more than once"
        )

    def _read_selectively(
        self, wanted: Keys, serialized: NDArray[np.uint8] | None
    ) -> list[Fetched]:
        """Fetch the rows of these sorted key hashes, and read as little else as the table can."""
        table, hasher = self._table, self.hasher
        self._require_same_files()
        by_value = table.finds_by_value(hasher.key)
        keys = selective.known_keys(table, hasher, wanted, serialized) if by_value else None
        if keys is None:
            found: selective.Found = self._run(partial(selective.find, hasher, wanted))
            self._require_same_sums(rows=found.rows, key_sum=found.key_sum)
            if not by_value or not found.keys:
                fetched: list[Fetched] = self._run(partial(selective.complete, hasher, found))
                self._require_same_files()
                return fetched
            keys = pa.concat_tables(map(pa.table, found.keys))
        result: PassResult = self._run(partial(_run_pass, hasher, None, wanted, False, only=keys))
        return result.fetched

    def _require_same_sums(self, **sums: int) -> None:
        """Record each sum the first time, and raise if a later pass gives another."""
        residues = {name: total % 2**64 for name, total in sums.items()}
        if any(self._first_sums.setdefault(name, n) != n for name, n in residues.items()):
            raise self.changed_error()

    def _require_same_files(self) -> None:
        if self._table.file_versions() != self._file_versions:
            raise self.changed_error()


def checksum(rows: Fetched) -> int:
    """Return the sum, modulo 2^64, of the whole rows' hashes."""
    return int((rows.row_hashes() * rows.copies.view(np.uint64)).sum())


def peel_sorted(iblt: KeyRegisters) -> tuple[Peeled, PeeledBytes | None]:
    """Peel an IBLT, with the keys' bytes if it holds those, and sort by hash as a pass needs."""
    peeled, extra = (iblt.peel(), None) if iblt.key_bytes is None else iblt.peel_bytes()
    order = np.argsort(peeled.keys)
    if extra is not None:
        rows = extra.rows[order] if iblt.counts_rows else extra.rows
        extra = PeeledBytes(extra.serialized[order], rows)
    return Peeled(peeled.keys[order], peeled.totals[order], peeled.complete), extra


def _run_pass(
    hasher: RowHasher,
    plan: IbltPlan | None,
    wanted: Keys | None,
    find_repeats: bool,
    table: Table,
    threads: int,
    only: pa.Table | None = None,
) -> PassResult:
    """Do the work of `Passes.read` on a table, or on one partition of it.

    With `only`, a database is asked for the rows that have these keys, and the sums are of those.
    """
    sieve = None if wanted is None else Sieve(wanted)
    early, expected = EarlyKeys(), 0 if wanted is None else len(wanted)

    def start() -> PassResult:
        if plan is None:
            return PassResult()
        return PassResult(iblt=KeyRegisters(plan.parameters, plan.capacity, plan.key_bytes))

    def add(result: PassResult, batch: pa.RecordBatch, position: BatchPosition) -> None:
        origin, length, columns = position.origin, len(batch), columns_of(batch)
        needed = columns
        if hasher.key and not plan:  # the key alone tells which rows to fetch
            needed = {name: columns[name] for name in hasher.key}
        cast = hasher.cast(needed, origin)
        hashes = hasher.hash_values(cast, origin)
        keys = hasher.hash_keys(hashes, length)
        result.rows += length
        result.key_sum += int(keys.sum())
        if find_repeats:
            early.add(keys, position)
        if plan:
            rests = hasher.hash_rests(hashes, length)
            serialized = hasher.serialize_keys(cast, plan.key_bytes)[0] if plan.key_bytes else None
            _add_to_iblt(result, plan, keys, rests, bool(hasher.key), serialized)
        if sieve and len(rows := sieve.find(keys)[0]):
            if not hasher.key:  # One copy of a row will do, however many there are.
                rows = rows[ranks(keys[rows]) == 0]
            selected = _cast_rows(hasher, columns, rows, origin)
            result.fetched.append(Fetched.of(selected, hasher, origin))
            result.held += len(rows)
            # Waiting for the rows to double keeps the work in proportion to them.
            if result.held > max(expected, 2 * result.distinct) + _SPARE_ROWS:
                result.fetched = [concatenate_rows(result.fetched, hasher).distinct()]
                result.held = result.distinct = len(result.fetched[0])

    first, *others = scan_table(table, list(hasher.casts), start, add, threads, keys=only)
    first.repeats = early.repeat()
    return sum(others, first)


def _add_to_iblt(
    result: PassResult,
    plan: IbltPlan,
    keys: Keys,
    rests: Keys,
    has_key: bool,
    serialized: Serialized | None,
) -> None:
    """Add a batch's rows to the checksums, and those of the plan's share to the IBLT."""
    assert result.iblt is not None
    total = sum_of_rows(keys, rests)
    result.row_sum += total
    if plan.shares > 1:
        in_share = hash_rows([keys, keys], len(keys)) % np.uint64(plan.shares) == plan.share
        keys, rests = keys[in_share], rests[in_share]
        total = sum_of_rows(keys, rests)
    result.share_sum += total
    salted = rests + np.uint64(plan.salt) if plan.salt else rests
    result.iblt.scatter(keys, weights(salted) if has_key else ONE, serialized)


def _cast_rows(hasher: RowHasher, columns: Columns, rows: Positions, table: Table) -> Columns:
    """Return these rows of a batch, cast. The batch's other rows are cast only if need be."""

    def select(whole: Columns) -> Columns:
        return {name: take(array, rows) for name, array in whole.items()}

    try:
        return hasher.cast(select(columns), table)
    except RowError:
        # A value's neighbours may settle how it is parsed. If not, the error gets its true row.
        return select(hasher.cast(columns, table))
