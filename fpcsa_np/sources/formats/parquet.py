"""Reads Parquet files with Arrow, and hands large plain ones to `parquet_polars`."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa

from fpcsa_np.arrow import buffers
from fpcsa_np.arrow.arrays import Positions, map_leaves, replace_rows, take, true_mask
from fpcsa_np.arrow.types import contains
from fpcsa_np.base.forks import cached_property
from fpcsa_np.base.reading import ReadOptions
from fpcsa_np.sources.formats import parquet_polars
from fpcsa_np.sources.formats.parquet_sizes import row_bytes
from fpcsa_np.sources.io.streams import Input
from fpcsa_np.sources.pandas_index import IndexedTable
from fpcsa_np.sources.table import (
    BATCH_ROWS,
    Batches,
    PlainParquet,
    Request,
    join_positions,
    part_per_batch,
    split_positions,
)

_BATCH_BYTES = 1 << 25
_MOST_BATCH_BYTES = 1 << 26  # if every row is as wide as `row_bytes` allows
_READ_BUFFER_BYTES = 1 << 20
_SAMPLED_ROWS = 256
_YEAR_1 = -62_135_596_800 * 10**6  # in microseconds
_FEW_VALUES = 1 << 16  # below this many values, Polars is not considered


class ParquetTable(IndexedTable):
    """A Parquet file, decoded a few pages at a time however large its row groups are."""

    def __init__(self, source: Input, options: ReadOptions) -> None:
        self._source = source
        with source.seekable() as content, _open_parquet(content) as file:
            stored, self._metadata = file.schema_arrow, file.metadata
        # Some writers leave the footer's own total at 0.
        groups = map(self._metadata.row_group, range(self._metadata.num_row_groups))
        self._group_lengths = [group.num_rows for group in groups]
        super().__init__(
            source.name, stored, options, rows=sum(self._group_lengths), paths=source.paths
        )

    def plain_parquet(self, columns: list[str]) -> PlainParquet | None:
        if (path := self._source.local_file()) is None:
            return None
        size = parquet_polars.bytes_to_decode(path, self._metadata, self.schema, columns)
        return PlainParquet(path, size, self._group_lengths) if size else None

    def reads_by_position(self, columns: Sequence[str]) -> bool:
        return self._ranges.keys().isdisjoint(columns)

    def _parts(self, request: Request) -> Iterator[Batches]:
        few = sum(self._group_lengths) * len(request.columns) < _FEW_VALUES
        if few or request.union_rows or (plain := self.plain_parquet(request.columns)) is None:
            return self._by_arrow(request)
        return parquet_polars.parts([plain], request, self._by_arrow(request))

    def _by_arrow(self, request: Request) -> Iterator[Batches]:
        """Yield a part for each run of row groups.

        A file of one run gets a part for each batch instead, unless other files keep the workers
        busy.
        """
        runs = list(_runs_of_groups(self._group_lengths))
        if request.positions is not None:
            yield from self._at_positions(request, request.positions, [run for run, _ in runs])
        elif len(runs) > 1:
            length = self._batch_length(request, *runs[0])
            yield from (self._decode(request, *run, length) for run in runs)
        elif runs:
            batches = self._decode(request, *runs[0])
            yield from [batches] if request.union_rows else part_per_batch(batches)

    def _at_positions(
        self, request: Request, positions: Positions, runs: list[list[int]]
    ) -> Iterator[Batches]:
        """Yield a part for each run, which decodes only the row groups that hold a wanted row."""
        by_group, length = split_positions(positions, self._group_lengths), None
        for run in runs:
            if groups := [group for group in run if len(by_group[group])]:
                if length is None and len(runs) > 1:
                    length = self._batch_length(request, groups, 0)
                lengths = [self._group_lengths[group] for group in groups]
                rows = join_positions([by_group[group] for group in groups], lengths)
                # 0 will do for the first row's index: only a pandas range index needs it, and
                # `reads_by_position` refuses those.
                yield _take_rows(self._decode(request, groups, 0, length), rows)

    def _batch_length(self, request: Request, groups: list[int], row: int) -> int:
        """Return the rows per batch, which are fewer if the rows are wide.

        Sizes on disk say little, so the first rows are decoded if the types do not give the width.
        """
        types = [self._stored.field(name).type for name in self._stored_columns(request.columns)]
        if sum(self._group_lengths) <= _SAMPLED_ROWS:
            return _SAMPLED_ROWS
        if all(map(pa.types.is_primitive, types)):
            fitting = 8 * _BATCH_BYTES // max(sum(_bit_width(type_) for type_ in types), 1)
        else:
            sample = next(self._decode(request, groups, row, _SAMPLED_ROWS))
            fitting = _BATCH_BYTES * len(sample) // max(sample.nbytes, 1)
        return min(BATCH_ROWS, max(_SAMPLED_ROWS, fitting))

    def _decode(
        self, request: Request, groups: list[int], row: int, length: int | None = None
    ) -> Iterator[pa.RecordBatch]:
        """Yield batches of `length` rows from these row groups, which start at row `row`."""
        length = length or self._batch_length(request, groups, row)
        columns = self._stored_columns(request.columns)
        types = {name: self._stored.field(name).type for name in columns}
        dictionary_columns = [
            name for name in request.dictionary_columns if types.get(name) == pa.string()
        ]
        int96 = [
            name
            for name in columns
            if contains(types[name], _is_microseconds) and name in self._int96_columns
        ]
        # Arrow cannot read a nested dictionary across the end of a row group.
        nested = any(map(pa.types.is_nested, types.values()))
        with self._source.seekable() as content:
            if length > _SAMPLED_ROWS:
                length = min(length, self._safe_length(content, groups, columns))
            file = _open_parquet(content, dictionary_columns, self._metadata)
            nanosecond_file = _open_parquet(content, None, self._metadata, "ns") if int96 else file
            for run in [[group] for group in groups] if nested else [groups]:
                in_nanoseconds = nanosecond_file.iter_batches(length, run, int96, use_threads=False)
                for batch in file.iter_batches(length, run, columns, use_threads=False):
                    if int96:
                        batch = _with_exact_int96(batch, next(in_nanoseconds), int96)
                    yield self._with_ranges(batch, row, request.columns)
                    row += len(batch)

    def _safe_length(self, content: pa.NativeFile, groups: list[int], columns: list[str]) -> int:
        """Return the rows per batch that fit in memory even if the first rows are not typical."""
        leaves = [leaf for name in columns for leaf in self._varying_leaves.get(name, ())]
        widest = max(row_bytes(content, self._metadata, group, leaves) for group in groups)
        return max(_SAMPLED_ROWS, _MOST_BATCH_BYTES // max(widest, 1))

    @cached_property
    def _varying_leaves(self) -> dict[str, list[int]]:
        """For each column, the indices of its leaves whose size varies from row to row."""
        names, leaves = set(self._stored.names), defaultdict(list)
        for index in range(self._metadata.num_columns):
            leaf = self._metadata.schema.column(index)
            if leaf.physical_type == "BYTE_ARRAY" or leaf.max_repetition_level:
                name = leaf.path
                while name not in names and "." in name:
                    name = name.rpartition(".")[0]
                leaves[name].append(index)
        return leaves

    @cached_property
    def _int96_columns(self) -> set[str]:
        """The columns that hold INT96, the legacy timestamp type, at any depth."""
        leaves = map(self._metadata.schema.column, range(self._metadata.num_columns))
        paths = [leaf.path + "." for leaf in leaves if leaf.physical_type == "INT96"]
        return {
            name for path in paths for name in self._stored.names if path.startswith(name + ".")
        }


def _take_rows(batches: Batches, rows: Positions) -> Batches:
    """Yield the rows at these sorted indices, counted across batches, and stop at the last."""
    for batch in batches:
        if count := np.searchsorted(rows, len(batch)):
            columns = [take(column, rows[:count]) for column in batch.columns]
            yield pa.RecordBatch.from_arrays(columns, batch.schema.names)
        if not len(rows := rows[count:] - len(batch)):
            return


def _bit_width(type_: pa.DataType) -> int:
    return 0 if pa.types.is_null(type_) else type_.bit_width


def _with_exact_int96(
    batch: pa.RecordBatch, in_nanoseconds: pa.RecordBatch, columns: list[str]
) -> pa.RecordBatch:
    """Combine the INT96 columns as read in microseconds (`batch`) and in nanoseconds.

    Microseconds reach every year but drop digits. Nanoseconds keep the digits but overflow.
    """
    leaves: list[pa.Array] = []

    def collect(leaf: pa.Array, _: object) -> pa.Array:
        leaves.append(leaf)
        return leaf

    for name in columns:
        map_leaves(in_nanoseconds[name], collect)
        exact = map_leaves(batch[name], lambda leaf, _: _exact_timestamps(leaf, leaves.pop(0)))
        batch = batch.set_column(batch.schema.get_field_index(name), name, exact)
    return batch


def _exact_timestamps(coarse: pa.Array, fine: pa.Array) -> pa.Array:
    """Return exact timestamps from one array read in microseconds and in nanoseconds.

    If neither unit holds every value, the result is a union of the two.
    """
    if coarse.type == fine.type:
        return coarse
    micros, nanos = buffers.numbers(coarse, np.int64), buffers.numbers(fine, np.int64)
    dropped = np.where(true_mask(coarse.is_valid()), nanos - micros * 1000, 0)
    if not dropped.any():
        return coarse
    # Arrow 21 and earlier wrote a time before 1970 so that it reads 2^64 ns late in microseconds.
    # Where nanoseconds do not wrap they are right all the same; beyond that, the digits tell.
    wrap, wrap_remainder = divmod(2**64, 1000)
    needs_nanos = (dropped != 0) & (micros > -(2**63) // 1000) & (micros <= wrap)
    wrapped = (dropped == wrap_remainder) & (micros >= _YEAR_1) & (micros <= -(2**63) // 1000)
    corrected = np.where(wrapped, micros - wrap, micros)
    coarse = pa.array(corrected, coarse.type, mask=true_mask(coarse.is_null()))
    if (needs_nanos | (micros == nanos // 1000) | true_mask(coarse.is_null())).all():
        return fine
    return replace_rows(coarse, needs_nanos, fine.filter(needs_nanos))


def _runs_of_groups(lengths: list[int]) -> Iterator[tuple[list[int], int]]:
    """Yield runs of consecutive row groups that fill a batch, each with its first row's index."""
    run, start, rows = [], 0, 0
    for index, length in enumerate(lengths):
        run.append(index)
        rows += length
        if rows >= BATCH_ROWS or (rows and index == len(lengths) - 1):
            yield run, start
            run, start, rows = [], start + rows, 0


def _open_parquet(
    content: pa.NativeFile,
    dictionary_columns: list[str] | None = None,
    metadata: pa.parquet.FileMetaData | None = None,
    int96_unit: str = "us",
) -> pa.parquet.ParquetFile:
    import pyarrow.parquet

    # Pre-buffering keeps every row group read so far in memory.
    return pyarrow.parquet.ParquetFile(
        content,
        metadata=metadata,
        read_dictionary=dictionary_columns,
        pre_buffer=False,
        buffer_size=_READ_BUFFER_BYTES,
        coerce_int96_timestamp_unit=int96_unit,
        page_checksum_verification=True,
    )


def _is_microseconds(type_: pa.DataType) -> bool:
    return pa.types.is_timestamp(type_) and type_.unit == "us"
