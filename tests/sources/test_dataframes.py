"""Tables of other libraries."""

import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import fpcsa_np as fp
from tests.support import everything, sketch_of


@pytest.mark.parametrize("series", [pd.Series, pl.Series])
def test_a_series_is_a_table_of_one_column(series):
    named = series([1, 2, 2]).rename("id")
    assert everything(series(["a", None])) == {"key": ["a", None]}
    assert fp.diff_tables(named, {"id": [2, 1, 2]}).equal
    assert fp.sketch_table(named, "id") == sketch_of([1, 2, 2])


def test_a_series_keeps_its_named_index():
    prices = pd.Series([0.5], pd.Index(["a"], name="id"), name="price")
    assert everything(prices) == {"id": ["a"], "price": [0.5]}


def test_a_series_of_structs_is_the_table_of_its_fields():
    rows = pa.array([{"id": 1, "n": 2}])
    in_arrow = pd.Series(pd.arrays.ArrowExtensionArray(rows))
    for series in (pl.Series(rows), pd.Series(rows.to_pylist()), in_arrow):
        assert everything(series) == {"id": [1], "n": [2]}


@pytest.mark.parametrize("options", [{}, {"table": "t"}, {"query": "FROM t"}])
def test_a_duckdb_file_is_refused_with_the_remedy(tmp_path, options):
    with duckdb.connect(tmp_path / "shop.db") as connection:
        connection.execute("CREATE TABLE t AS FROM range(3)")
    with pytest.raises(ValueError, match=r"is a DuckDB database.*pass a relation"):
        fp.snapshot(fp.source(tmp_path / "shop.db", **options))


@pytest.mark.parametrize(
    "changed", [None, lambda self, *, rows: iter(()), lambda self, **_: iter([object()])]
)
def test_a_lazy_frame_is_read_whatever_becomes_of_collect_batches(changed, monkeypatch):
    if changed is None:
        monkeypatch.delattr(pl.LazyFrame, "collect_batches")
    else:
        monkeypatch.setattr(pl.LazyFrame, "collect_batches", changed)
    assert everything(pl.LazyFrame({"id": [1, 2]})) == {"id": [1, 2]}
