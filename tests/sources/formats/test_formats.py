"""JSON Lines, the binary formats, and tables in memory."""

import datetime as dt
import gzip
import io
import lzma
import sys

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from fpcsa_np.sources.formats import parquet
from fpcsa_np.sources.opening import open_table
from fpcsa_np.sources.table import BATCH_ROWS
from tests.support import batches_of, everything

DATA = {"id": [1, 2, 3], "name": ["a", "b\0c", "é"]}


def saved(format_):
    out, table = io.BytesIO(), pa.table(DATA)
    if format_ == "parquet":
        pq.write_table(table, out, row_group_size=2)
    elif format_ in ("file", "stream"):
        with getattr(pa.ipc, f"new_{format_}")(out, table.schema) as writer:
            writer.write_table(table, max_chunksize=2)
    elif format_ == "npy":
        np.save(
            out, np.array(list(zip(*DATA.values(), strict=True)), [("id", ">i4"), ("name", "U3")])
        )
    elif format_ == "npz":
        np.savez_compressed(out, **DATA)
    else:
        pl.DataFrame(DATA).write_ndjson(out)
    return out.getvalue()


FORMATS = ["parquet", "file", "stream", "npy", "npz", "jsonl"]


@pytest.mark.parametrize("format_", FORMATS)
@pytest.mark.parametrize("pack", [bytes, gzip.compress, lzma.compress])
def test_formats_are_known_by_content_in_files_and_pipes(tmp_path, monkeypatch, format_, pack):
    content = pack(saved(format_))
    (tmp_path / "data").write_bytes(content)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(content)))
    assert everything(tmp_path / "data") == everything("-") == DATA
    assert batches_of(open_table(tmp_path / "data"), ["name", "id"])[0].schema.names == [
        "name",
        "id",
    ]


@pytest.mark.parametrize("format_", FORMATS)
def test_a_cut_off_file_is_refused_by_name(tmp_path, format_):
    (tmp_path / "data").write_bytes(saved(format_)[:-13])
    with pytest.raises(ValueError, match="data"):
        everything(tmp_path / "data")


def test_pickled_arrays_are_never_loaded(tmp_path):
    objects = np.array([1, "a"], dtype=object)
    np.save(tmp_path / "a.npy", objects)
    np.savez(tmp_path / "a.npz", key=objects)
    for name in ("a.npy", "a.npz"):
        with pytest.raises(ValueError, match="pickled"):
            open_table(tmp_path / name)


def test_a_vector_is_one_column_and_a_matrix_several(tmp_path):
    np.save(tmp_path / "v.npy", np.arange(BATCH_ROWS + 1))
    np.save(tmp_path / "m.npy", np.asfortranarray([[1, 2], [3, 4]]))
    assert everything(tmp_path / "v.npy") == {"key": list(range(BATCH_ROWS + 1))}
    assert everything(tmp_path / "m.npy") == {"0": [1, 3], "1": [2, 4]}


def test_npz_arrays_must_be_of_one_length(tmp_path):
    np.savez(tmp_path / "a.npz", a=[1], b=[1, 2])
    with pytest.raises(ValueError, match="one length"):
        open_table(tmp_path / "a.npz")


@pytest.mark.parametrize("make", [dict, pd.DataFrame, pl.DataFrame, pa.table, pa.record_batch])
def test_tables_in_memory_can_be_read_again(make):
    table = open_table(make(DATA))
    assert everything(table) == everything(table) == DATA


def test_a_pandas_index_is_a_column_only_if_named(tmp_path):
    shuffled = pd.DataFrame(DATA, index=[9, 4, 7])
    shuffled.to_parquet(tmp_path / "t.parquet")
    assert everything(shuffled) == everything(tmp_path / "t.parquet") == DATA
    assert everything(shuffled.set_index("id")) == DATA


def test_an_arrow_stream_is_not_read_as_empty_the_second_time():
    table = open_table(pa.table(DATA).to_reader())
    assert everything(table) == DATA
    with pytest.raises(ValueError, match="only once"):
        everything(table)


def test_what_is_no_table_is_refused():
    with pytest.raises(TypeError, match="not int"):
        open_table([1, 2])
    with pytest.raises(ValueError, match="differ in length"):
        open_table({"a": [1], "b": [1, 2]})
    with pytest.raises(ValueError, match="column 'a'"):
        open_table({"a": [1, object()]})


@pytest.mark.parametrize("group_rows", [1000, BATCH_ROWS + 1, 3 * BATCH_ROWS])
def test_parquet_decoded_on_threads_keeps_its_rows_in_order(tmp_path, monkeypatch, group_rows):
    monkeypatch.setattr(parquet, "_BATCH_BYTES", 2**16)
    table = pa.table({"id": np.arange(4 * BATCH_ROWS + 7)})
    pq.write_table(table, tmp_path / "t.parquet", row_group_size=group_rows)
    assert pa.Table.from_batches(batches_of(open_table(tmp_path / "t.parquet"), ["id"])) == table


def test_parquet_batches_are_sized_by_their_decoded_width(tmp_path, monkeypatch):
    monkeypatch.setattr(parquet, "_BATCH_BYTES", 2**20)
    pq.write_table(pa.table({"text": ["x" * 1000] * 10_000}), tmp_path / "t.parquet")
    sizes = [batch.nbytes for batch in batches_of(open_table(tmp_path / "t.parquet"), ["text"])]
    assert 10**7 < sum(sizes) < 2**20 * len(sizes)


def test_parquet_int96_timestamps_reach_the_year_9999(tmp_path):
    data, path = {"until": [dt.datetime(9999, 12, 31), dt.datetime(2020, 1, 1)]}, tmp_path / "t"
    pq.write_table(pa.table(data), path, use_deprecated_int96_timestamps=True, store_schema=False)
    assert everything(path) == data


def test_parquet_with_categories_inside_lists_is_read_across_row_groups(tmp_path):
    data = {"tags": [[f"t{row % 7}"] for row in range(3000)]}
    frame = pl.DataFrame(data, {"tags": pl.List(pl.Categorical)})
    frame.write_parquet(tmp_path / "t.parquet", row_group_size=1000)
    assert everything(tmp_path / "t.parquet") == data


def test_a_named_range_index_is_a_column_of_its_parquet_file(tmp_path):
    rows = BATCH_ROWS + 3
    frame = pd.DataFrame({"v": np.arange(rows)}, pd.RangeIndex(5, 5 + 2 * rows, 2, name="id"))
    frame.to_parquet(tmp_path / "t.parquet")
    assert everything(tmp_path / "t.parquet") == frame.reset_index().to_dict("list")
    assert batches_of(open_table(tmp_path / "t.parquet"), ["id"])[0]["id"][1].as_py() == 7
