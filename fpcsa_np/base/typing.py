"""Type aliases for what the public functions accept. docs/keys.md has the rules for keys."""

import datetime
import os
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from typing import Any, Protocol, SupportsFloat, TypeAlias
from uuid import UUID


class ArrowStream(Protocol):
    """An Arrow, pandas, Polars or DuckDB column or table."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any: ...


class NumPyLike(Protocol):
    """A NumPy array or scalar, or anything that NumPy can convert to one."""

    def __array__(self) -> Any: ...


StrPath: TypeAlias = str | os.PathLike[str]

Moment: TypeAlias = datetime.date | datetime.time | datetime.timedelta
Key: TypeAlias = int | float | Decimal | str | bytes | UUID | Moment | None
ColumnLike: TypeAlias = Iterable[Any] | ArrowStream | NumPyLike

KeysLike: TypeAlias = Key | ColumnLike
"""One key, a column of keys, or several columns as a tuple, a dict or a table."""

ValuesLike: TypeAlias = SupportsFloat | ColumnLike
"""One whole number, or a column with one for each key."""

FieldLike: TypeAlias = int | type
"""A prime power, or a galois class."""

FrameLike: TypeAlias = Mapping[str, ColumnLike] | ArrowStream | NumPyLike
"""A table in memory."""

ColumnNames: TypeAlias = str | Sequence[str]
"""One column's name, or several."""
