"""Decides which levels of a pandas index are columns, in a frame or in a file that pandas wrote.

A level with a name is a column. One without is left out, and a diff warns of that unless it holds
integers, which are row numbers however the rows have since been filtered or sorted.
"""

import copy
import re
from collections.abc import Collection, Sequence

import numpy as np
import pyarrow as pa

from fpcsa_np.base.reading import ReadOptions
from fpcsa_np.sources.table import Table

_UNNAMED = re.compile(r"__index_level_\d+__")


class IndexedTable(Table):
    """A table that pandas may have written, so that its `stored` schema may describe an index.

    `left_out` says that the caller has already dropped an index level, as `index_left_out` does.
    """

    def __init__(
        self,
        name: str,
        stored: pa.Schema,
        options: ReadOptions,
        *,
        rows: int | None = None,
        once: bool = False,
        paths: Sequence[str] = (),
        left_out: bool = False,
    ) -> None:
        self._stored, self._ranges, schema = stored, {}, stored
        unnamed = [field for field in stored if _UNNAMED.fullmatch(field.name)]
        if rows is not None:
            # Tools that drop rows often leave the metadata as it was.
            self._ranges = {n: r for n, r in named_ranges(stored).items() if len(r) == rows}
        if unnamed or self._ranges:
            kept = [field for field in stored if not _UNNAMED.fullmatch(field.name)]
            schema = pa.schema([*kept, *(pa.field(name, pa.int64()) for name in self._ranges)])
        copies = _copies_of_columns(stored) if unnamed else []
        left_out |= any(not pa.types.is_integer(f.type) for f in unnamed if f.name not in copies)
        super().__init__(
            name,
            schema,
            options,
            rows=rows,
            once=once,
            paths=paths,
            declares_columns=bool(len(schema)),
            index_left_out=left_out,
        )

    def with_index_as_in(self, columns: Collection[str]) -> Table:
        fields = [f for f in self.schema if f.name in columns or f.name not in self._ranges]
        fields += [f for f in self._stored if f.name in columns and _UNNAMED.fullmatch(f.name)]
        if [field.name for field in fields] == self.schema.names:
            return self
        table = copy.copy(self)
        # The snapshot decides which levels are compared, so there is nothing to warn of.
        vars(table).update(schema=pa.schema(fields), index_left_out=False)
        return table

    def _stored_columns(self, columns: Sequence[str]) -> list[str]:
        """Return the stored columns to read: at least one, so that the rows can be counted."""
        return [name for name in columns if name not in self._ranges] or self._stored.names[:1]

    def _with_ranges(
        self, batch: pa.RecordBatch, row: int, columns: Sequence[str]
    ) -> pa.RecordBatch:
        """Append the range indexes among `columns` to a batch whose first row is `row`."""
        for name, index in self._ranges.items():
            if name in columns:
                numbers = index[row : row + len(batch)]
                batch = batch.append_column(
                    name, np.arange(numbers.start, numbers.stop, numbers.step)
                )
        return batch


def named_ranges(schema: pa.Schema) -> dict[str, range]:
    """Return each RangeIndex that has a name. pandas stores these in the metadata alone."""
    try:
        return {
            str(index["name"]): range(index["start"], index["stop"], index["step"])[: 2**62]
            for index in (schema.pandas_metadata or {}).get("index_columns", ())
            if isinstance(index, dict) and index["name"] not in (None, *schema.names)
        }
    except (ValueError, TypeError, KeyError, AttributeError, OverflowError):
        return {}  # not what pandas writes


def _copies_of_columns(schema: pa.Schema) -> list[str]:
    """Return the stored names of the columns and index levels that had a name in pandas.

    pandas stores a level as if it had no name when a column has the same name.
    """
    try:
        return [c["field_name"] for c in schema.pandas_metadata["columns"] if c["name"] is not None]
    except (ValueError, TypeError, KeyError):
        return []
