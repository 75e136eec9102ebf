"""Hands Polars' and DuckDB's data to Arrow without damage, and imports neither until needed."""

from __future__ import annotations

import sys
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import duckdb
    import polars as pl
    from duckdb.sqltypes import DuckDBPyType

# Arrow gets no offset for the first, and a private layout or a wrapped number for the others.
_LOSSY_IN_DUCKDB = ("time with time zone", "uhugeint", "bignum", "varint")


def is_instance(data: object, module: str, *classes: str) -> bool:
    """`isinstance`, for classes of a library that need not be installed or imported."""
    library = sys.modules.get(module)
    return isinstance(data, tuple(getattr(library, name, ()) for name in classes))


def polars_would_garble(dtype: pl.DataType) -> bool:
    """Whether Arrow would get the addresses of objects, or 128-bit integers in a private type."""
    import polars as pl

    return dtype == pl.Object or _exportable_in_polars(dtype) != dtype


def exportable_series(series: pl.Series) -> pl.Series | list[object]:
    """Return a Polars series that Arrow can take, or else a list of its values."""
    if not polars_would_garble(series.dtype):
        return series
    if not series.dtype.is_nested():
        return series.to_list()
    return series.cast(_exportable_in_polars(series.dtype))  # an integer's digits are the same key


def _exportable_in_polars(dtype: pl.DataType) -> pl.DataType:
    """Return the type with text in place of 128-bit integers, at any depth."""
    import polars as pl

    if isinstance(dtype, pl.Struct):
        return pl.Struct({field.name: _exportable_in_polars(field.dtype) for field in dtype.fields})
    if isinstance(dtype, pl.List):
        return pl.List(_exportable_in_polars(dtype.inner))
    if isinstance(dtype, pl.Array):
        return pl.Array(_exportable_in_polars(dtype.inner), dtype.size)
    return pl.String if dtype in (pl.Int128, pl.UInt128) else dtype


def exportable_relation(relation: duckdb.DuckDBPyRelation) -> duckdb.DuckDBPyRelation:
    """Return a DuckDB relation with text in place of each type that Arrow would not get whole."""
    casts = list(map(_exportable_in_duckdb, relation.types))
    if all(cast is None for cast in casts):
        return relation
    names = [name.replace('"', '""') for name in relation.columns]
    columns = [
        f'#{number} AS "{name}"' if cast is None else f'CAST(#{number} AS {cast}) AS "{name}"'
        for number, (name, cast) in enumerate(zip(names, casts, strict=True), 1)
    ]
    return relation.project(", ".join(columns))


def _exportable_in_duckdb(type_: DuckDBPyType) -> DuckDBPyType | None:
    """Return the type with text in place of the lossy types, or None if it contains none."""
    import duckdb

    if type_.id in _LOSSY_IN_DUCKDB:
        return duckdb.string_type()
    if type_.id not in ("list", "array", "map", "struct", "tuple", "union"):
        return None
    children = type_.children
    if type_.id == "array":
        children = children[:1]  # the second is the length
    elif type_.id == "union":
        children = children[1:]  # the first is the tag
    casts = [_exportable_in_duckdb(child) for _, child in children]
    if all(cast is None for cast in casts):
        return None
    types = [old if new is None else new for (_, old), new in zip(children, casts, strict=True)]
    inner = dict(zip((name for name, _ in children), types, strict=True))
    match type_.id:
        case "tuple":  # Its members have no names, and DuckDB has no function to make one.
            return duckdb.sqltype(f"TUPLE({', '.join(map(str, types))})")
        case "list":
            return duckdb.list_type(inner["child"])
        case "array":
            return duckdb.array_type(inner["child"], dict(type_.children)["size"])
        case "map":
            return duckdb.map_type(inner["key"], inner["value"])
        case "struct":
            return duckdb.struct_type(inner)
    return duckdb.union_type(inner)
