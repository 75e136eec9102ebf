"""What Polars and DuckDB would garble on the way to Arrow, and how it is kept whole."""

import re
import sys
from typing import Any

# Arrow gets no offset for the first, and a private layout or a wrapped number for the others.
_DUCKDB_LOSSY = re.compile(
    r"""("[^"]*"|'[^']*')|\b(?:TIME WITH TIME ZONE|UHUGEINT|BIGNUM|VARINT)(?=[,)\[]|$)"""
)


def polars_would_garble(dtype: Any) -> bool:
    """Polars gives Arrow the addresses of its objects, and 128-bit integers in a private type."""
    return str(dtype) == "Object" or _spelled_in_polars(dtype) != dtype


def exportable_series(series: Any) -> Any:
    """A Polars series that Arrow can take, or else a list of its values."""
    if not polars_would_garble(series.dtype):
        return series
    if not series.dtype.is_nested():
        return series.to_list()
    return series.cast(_spelled_in_polars(series.dtype))  # an integer's digits are the same key


def _spelled_in_polars(dtype: Any) -> Any:
    import polars as pl

    if isinstance(dtype, pl.Struct):
        return pl.Struct({field.name: _spelled_in_polars(field.dtype) for field in dtype.fields})
    if isinstance(dtype, pl.List):
        return pl.List(_spelled_in_polars(dtype.inner))
    if isinstance(dtype, pl.Array):
        return pl.Array(_spelled_in_polars(dtype.inner), dtype.size)
    return pl.String if str(dtype) in ("Int128", "UInt128") else dtype


def exportable_relation(relation: Any) -> Any:
    """A DuckDB relation with text in place of each type that Arrow would not get whole."""
    types = list(map(str, relation.types))
    spelled = [_DUCKDB_LOSSY.sub(lambda match: match[1] or "VARCHAR", type_) for type_ in types]
    if spelled == types:
        return relation
    names = [name.replace('"', '""') for name in relation.columns]
    columns = [
        f'#{number} AS "{name}"' if new == old else f'CAST(#{number} AS {new}) AS "{name}"'
        for number, (name, old, new) in enumerate(zip(names, types, spelled, strict=True), 1)
    ]
    return relation.project(", ".join(columns))


def is_instance(data: Any, module: str, *classes: str) -> bool:
    """isinstance, for classes of a library that need not be installed or imported."""
    library = sys.modules.get(module)
    return isinstance(data, tuple(getattr(library, name, ()) for name in classes))
