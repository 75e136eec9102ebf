"""A table that is read more than once: to weigh every row, and then to fetch a few.

Each pass adds up the rows' words, so that a table that changes meanwhile is found out.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from fpcsa_np.arrow.arrays import Positions, take
from fpcsa_np.base.parts import RowError
from fpcsa_np.engine.iblt import KeyRegisters, add_optional
from fpcsa_np.engine.parameters import Parameters
from fpcsa_np.engine.scan import BatchPosition
from fpcsa_np.engine.sieve import Sieve
from fpcsa_np.keys.primitives import Keys
from fpcsa_np.keys.rows import row_keys, weights
from fpcsa_np.sources.table import Table
from fpcsa_np.tables.compare.row_hash import Columns, RowHasher, columns_of
from fpcsa_np.tables.diff.join import Fetched, joined, ranks
from fpcsa_np.tables.scan import scan_table
from fpcsa_np.tables.snapshot import Snapshot, take_snapshot

Runner = Callable[[Callable[[Table, int], Any]], Any]
"""Gives a job each partition of a table and a number of threads, and adds up what it returns."""

_ONE = np.ones(1, np.int64)


@dataclass(frozen=True)
class Weighing:
    """Key registers that take each row's weight under its key, or without a key a 1."""

    parameters: Parameters
    capacity: int
    share: int = 0
    shares: int = 1
    """The keys are dealt by their hash into equal shares, and only one is weighed."""
    salt: int = 0
    """Chooses the weights. A snapshot's are those of 0."""


@dataclass
class PassResult:
    """What a pass gives. The sums are of words, and count modulo 2^64."""

    rows: int = 0
    key_sum: int = 0
    row_sum: int = 0
    share_sum: int = 0
    registers: KeyRegisters | None = None
    fetched: list[Fetched] = field(default_factory=list)

    def __add__(self, other: "PassResult") -> "PassResult":
        return PassResult(
            self.rows + other.rows,
            self.key_sum + other.key_sum,
            self.row_sum + other.row_sum,
            self.share_sum + other.share_sum,
            add_optional(self.registers, other.registers),
            self.fetched + other.fetched,
        )


class Passes:
    """One side's table, and what its passes have shown so far."""

    def __init__(self, table: Table, reading: RowHasher, run: Runner) -> None:
        self.name, self.reading, self._run = table.name, reading, run
        self._seen: dict[str, int] = {}
        self._table, self._file_versions = table, table.file_versions()

    @property
    def rows(self) -> int:
        """The table's number of rows, once it has been read."""
        return self._seen["rows"]

    def snapshot(self, parameters: Parameters, capacity: int | None = None) -> Snapshot:
        """A pass that takes the table's snapshot."""
        job = partial(take_snapshot, reading=self.reading, parameters=parameters, capacity=capacity)
        result: Snapshot = self._run(job)
        self._agree(rows=result.rows)
        return result

    def read(self, weighing: Weighing | None, wanted: Keys | None = None) -> PassResult:
        """A pass that weighs all rows, or fetches those of some keys in rising order, or both."""
        self._require_same_files()
        found: PassResult = self._run(partial(_run_pass, self.reading, weighing, wanted))
        self._require_same_files()
        self._agree(rows=found.rows, keys=found.key_sum)
        if weighing:
            self._agree(words=found.row_sum)
        return found

    def fetch(self, wanted: Keys) -> Fetched:
        """The rows of these keys, which are in rising order; without a key, some copies of each."""
        return joined(self.read(None, wanted).fetched if len(wanted) else [], self.reading)

    def changed(self) -> ValueError:
        """The error for a table that did not stay the same."""
        return ValueError(f"{self.name} changed while it was being read; rows take several passes")

    def _agree(self, **sums: int) -> None:
        if any(self._seen.setdefault(name, n % 2**64) != n % 2**64 for name, n in sums.items()):
            raise self.changed()

    def _require_same_files(self) -> None:
        if self._table.file_versions() != self._file_versions:
            raise self.changed()


def checksum(keys: Keys, rests: Keys) -> int:
    """The sum of whole rows' words."""
    return int(row_keys([keys, rests], len(keys)).sum())


def _run_pass(
    reading: RowHasher, weighing: Weighing | None, wanted: Keys | None, table: Table, threads: int
) -> PassResult:
    sieve = None if wanted is None else Sieve(wanted)

    def start() -> PassResult:
        if weighing is None:
            return PassResult()
        return PassResult(registers=KeyRegisters(weighing.parameters, weighing.capacity))

    def add(found: PassResult, batch: pa.RecordBatch, place: BatchPosition) -> None:
        origin, length, cells = place.origin, len(batch), columns_of(batch)
        needed = cells if weighing or not reading.key else {x: cells[x] for x in reading.key}
        words = reading.words(reading.typed(needed, origin), origin)
        keys = reading.key_words(words, length)
        found.rows += length
        found.key_sum += int(keys.sum())
        if weighing:
            _weigh(found, weighing, keys, reading.rest_words(words, length), bool(reading.key))
        if sieve and len(rows := sieve.find(keys)[0]):
            if not reading.key:  # One copy of a row will do, however many there are.
                rows = rows[ranks(keys[rows]) == 0]
            found.fetched.append(
                Fetched.of(_typed_rows(reading, cells, rows, origin), reading, origin)
            )

    first, *others = scan_table(table, list(reading.matches), start, add, threads)
    return sum(others, first)


def _weigh(found: PassResult, weighing: Weighing, keys: Keys, rests: Keys, keyed: bool) -> None:
    assert found.registers is not None
    found.row_sum += (total := checksum(keys, rests))
    if weighing.shares > 1:
        dealt = row_keys([keys, keys], len(keys)) % np.uint64(weighing.shares)
        keys, rests = keys[dealt == weighing.share], rests[dealt == weighing.share]
        total = checksum(keys, rests)
    found.share_sum += total
    salted = rests + np.uint64(weighing.salt) if weighing.salt else rests
    found.registers.scatter(keys, weights(salted) if keyed else _ONE)


def _typed_rows(reading: RowHasher, cells: Columns, rows: Positions, table: Table) -> Columns:
    def chosen(columns: Columns) -> Columns:
        return {name: take(array, rows) for name, array in columns.items()}

    try:
        return reading.typed(chosen(cells), table)
    except RowError:  # Its neighbours may settle how a cell is read, and they give its row.
        return chosen(reading.typed(cells, table))
