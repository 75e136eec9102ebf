"""Fetches the rows of a few keys without reading all of a table.

Only the keys' hashes are known, so `find` reads the key's columns alone. Parquet then gives the
other columns at the positions that were found, and a database is asked for the keys that were
found. A database is asked at once for an integer, which is its own hash, and for a UUID, whose
bytes the first pass keeps.
"""

import contextlib
from collections import Counter, deque
from dataclasses import dataclass, field
from itertools import accumulate
from typing import NamedTuple
from uuid import UUID

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from fpcsa_np.arrow.arrays import Positions, take
from fpcsa_np.arrow.build import from_buffers, numbers_array
from fpcsa_np.engine.key_values import read_values
from fpcsa_np.engine.scan import BatchPosition
from fpcsa_np.engine.sieve import Sieve
from fpcsa_np.kernels import compound
from fpcsa_np.keys.primitives import Keys
from fpcsa_np.sources.table import Table
from fpcsa_np.tables.compare.row_hash import Columns, RowHasher, columns_of
from fpcsa_np.tables.diff.join import Fetched
from fpcsa_np.tables.scan import scan_table

_MIN_ROWS = 2**14  # a shorter table is read as quickly as one more scan is set up
_MIN_ROWS_PER_KEY = 16  # if more of the keys are wanted, reading every row is as quick
_MIN_ROWS_PER_FOUND_KEY = 256  # the same for a database that `find` must scan first
_MAX_KEYS = 2**19  # a database holds them all in memory
_UUID_BYTES = 36  # it is serialized as its text
# A worker in `find` gives up once it holds _COPIES rows for each wanted key, plus _SPARE_ROWS.
_COPIES, _SPARE_ROWS = 4, 2**16


class TooManyRowsError(Exception):
    """The wanted keys have too many rows to hold. A full read keeps equal rows only once."""


class Found(NamedTuple):
    """What a scan of the key's columns found.

    Attributes:
        rows, key_sum: The number of all rows, and the sum of their keys' hashes.
        positions: The sorted indices of the wanted rows.
        keys: Those rows' key columns as they were read, in batches.
    """

    rows: int
    key_sum: int
    positions: Positions
    keys: list[Columns]


@dataclass
class _Search:
    """One worker's share of `find`. Each hit is a batch's position, its wanted rows and keys."""

    rows_by_part: Counter[int] = field(default_factory=Counter)
    key_sum: int = 0
    hits: list[tuple[BatchPosition, Positions, Columns]] = field(default_factory=list)
    held: int = 0


def pays(table: Table, hasher: RowHasher, keys: int, rows: int, has_bytes: bool) -> bool:
    """Whether a selective fetch of this many keys is possible, and quicker than a full read."""
    if not hasher.key or not hasher.rest:  # the key's columns are all that there is to read
        return False
    if rows < _MIN_ROWS or keys > _MAX_KEYS or keys * _MIN_ROWS_PER_KEY > rows:
        return False
    if table.finds_by_value(hasher.key):
        is_known = _has_integer_key(table, hasher) or (has_bytes and _has_uuid_key(table, hasher))
        return is_known or keys * _MIN_ROWS_PER_FOUND_KEY <= rows
    return table.reads_by_position(hasher.non_key)


def _has_integer_key(table: Table, hasher: RowHasher) -> bool:
    """Whether the key is one column of signed integers. No cast changes such a column."""
    name, *others = hasher.key
    is_integer = pa.types.is_signed_integer(table.schema.field(name).type)
    return is_integer and not others and name not in hasher.tolerances


def _has_uuid_key(table: Table, hasher: RowHasher) -> bool:
    return [table.schema.field(name).type for name in hasher.key] == [pa.uuid()]


def useful_key_bytes(table: Table, hasher: RowHasher) -> int | None:
    """Return the `key_bytes` with which an IBLT names the keys to ask for, if there is one."""
    is_useful = hasher.rest and _has_uuid_key(table, hasher) and table.finds_by_value(hasher.key)
    return _UUID_BYTES if is_useful else None


def known_keys(
    table: Table, hasher: RowHasher, wanted: Keys, serialized: NDArray[np.uint8] | None
) -> pa.Table | None:
    """Return the keys that have these hashes and bytes, or None if only `find` can tell."""
    if serialized is not None and _has_uuid_key(table, hasher):
        return pa.Table.from_arrays([_uuids(serialized)], list(hasher.key))
    if not _has_integer_key(table, hasher):
        return None
    chunks = [numbers_array(wanted.view(np.int64))]
    if np.uint64(compound.NULL) in wanted:
        chunks.append(pa.nulls(1, pa.int64()))
    return pa.Table.from_arrays([pa.concat_arrays(chunks)], list(hasher.key))


def _uuids(serialized: NDArray[np.uint8]) -> pa.Array:
    """Read UUIDs and nulls from their bytes. Any other key is the other side's, and is left out."""
    stored, uuids = read_values(serialized), list[bytes | None]()
    for value in stored.values[stored.found]:
        with contextlib.suppress(ValueError):
            uuids.append(value if value is None else UUID(str(value)).bytes)
    data = b"".join(uuid or bytes(16) for uuid in uuids)
    valid = np.array([uuid is not None for uuid in uuids], bool)
    return from_buffers(pa.binary(16), len(uuids), [data], valid).view(pa.uuid())


def find(hasher: RowHasher, wanted: Keys, table: Table, threads: int) -> Found:
    """Scan the key's columns, and return the rows whose keys have these sorted hashes."""
    sieve = Sieve(wanted)

    def add(search: _Search, batch: pa.RecordBatch, position: BatchPosition) -> None:
        origin, columns = position.origin, columns_of(batch)
        hashes = hasher.hash_values(hasher.cast(columns, origin), origin)
        keys = hasher.hash_keys(hashes, len(batch))
        search.rows_by_part[position.part] += len(batch)
        search.key_sum += int(keys.sum())
        if len(rows := sieve.find(keys)[0]):
            search.hits.append((position, rows, _take(columns, rows)))
            search.held += len(rows)
            if search.held > _COPIES * len(wanted) + _SPARE_ROWS:
                raise TooManyRowsError

    searches = scan_table(table, hasher.key, _Search, add, threads)
    lengths = dict(sorted(item for search in searches for item in search.rows_by_part.items()))
    starts = dict(zip(lengths, accumulate(lengths.values(), initial=0), strict=False))
    hits = sorted((hit for search in searches for hit in search.hits), key=lambda x: x[0].sort_key)
    positions = [starts[position.part] + position.row + rows for position, rows, _ in hits]
    return Found(
        sum(lengths.values()),
        sum(search.key_sum for search in searches),
        np.concatenate([np.empty(0, np.int64), *positions]),
        [keys for _, _, keys in hits],
    )


def complete(hasher: RowHasher, found: Found, table: Table, threads: int) -> list[Fetched]:
    """Read the other columns of the rows that were found, and return the whole rows in order."""
    if not found.keys:
        return []

    def add(
        held: list[tuple[BatchPosition, Columns]], batch: pa.RecordBatch, position: BatchPosition
    ) -> None:
        # A copy, since a view of one text would keep its whole page in memory.
        columns = _take(columns_of(batch), np.arange(len(batch)))
        held.append((position, hasher.cast(columns, position.origin)))

    workers = scan_table(table, hasher.non_key, list, add, threads, positions=found.positions)
    batches = sorted((batch for held in workers for batch in held), key=lambda x: x[0].sort_key)
    if sum(_length(rest) for _, rest in batches) != len(found.positions):
        raise ValueError(f"{table.name} has lost rows since its keys were read")
    # The two scans end their batches at different rows, and batches may differ in their types.
    keys, fetched = deque(found.keys), []
    for position, rest in batches:
        while _length(rest):
            key = keys.popleft()
            length = min(_length(key), _length(rest))
            (key, later_keys), (row, rest) = _split(key, length), _split(rest, length)
            if _length(later_keys):
                keys.appendleft(later_keys)
            row |= hasher.cast(key, position.origin)
            columns = {name: row[name] for name in hasher.casts}
            fetched.append(Fetched.of(columns, hasher, position.origin))
    return fetched


def _take(columns: Columns, rows: Positions) -> Columns:
    return {name: take(array, rows) for name, array in columns.items()}


def _length(columns: Columns) -> int:
    return len(next(iter(columns.values())))


def _split(columns: Columns, length: int) -> tuple[Columns, Columns]:
    """Return the first `length` rows, and the others."""
    first = {name: array[:length] for name, array in columns.items()}
    return first, {name: array[length:] for name, array in columns.items()}
