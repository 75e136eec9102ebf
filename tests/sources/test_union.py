import contextlib
import datetime as dt
import itertools
import json
import os
import warnings
from decimal import Decimal

import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.dataset as ds
import pyarrow.parquet as pq
import pytest

import fpcsa_np as fp
from fpcsa_np.sources.formats import parquet_polars
from fpcsa_np.sources.opening import open_table
from tests.support import everything, sketch_of

ORDERS = pa.table(
    {
        "id": range(60),
        "year": [2020 + n % 3 for n in range(60)],
        "city": ["a/b", "São Paulo", None, "x=1"] * 15,
        "price": [n / 4 for n in range(60)],
    }
)


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(path, content):
    os.makedirs(os.path.dirname(path) or ".", exist_ok=True)
    if isinstance(content, str):
        with open(path, "w", encoding="utf-8") as file:
            file.write(content)
    else:
        pq.write_table(pa.table(content), path)


@pytest.mark.parametrize("format", ["parquet", "csv", "ipc"])
def test_partition_values_are_columns_that_meet_any_type(format):
    by = {"partitioning": ["year", "city"], "partitioning_flavor": "hive"}
    ds.write_dataset(ORDERS, "out", format=format, **by)
    for marker in ("_SUCCESS", ".part.crc", "year=2020/p.crc", "_temporary/0/p", ".git/HEAD"):
        write(f"out/{marker}", "not a part")
    for where in ("out", "out/", "out/*", f"out/**/*.{format.replace('ipc', 'arrow')}"):
        assert fp.diff_tables(ORDERS, where, "id").equal
    assert not fp.diff_tables(ORDERS.set_column(1, "year", [[2020] * 60]), "out", "id").equal
    assert fp.sketch_table("out", "year") == sketch_of(ORDERS["year"])
    assert fp.snapshot("out", "id").rows == 60


def test_a_glob_takes_what_it_matches_and_a_file_of_that_name_wins():
    for number, name in enumerate(["a1.csv", "a2.csv", "b.csv", "_a3.csv", "d[1]/a4.csv"]):
        write(name, f"id\n{number}\n")

    def ids(where):
        return everything(where)["id"]

    assert ids("a?.csv") == ids("a[12].csv") == ["0", "1"]
    assert ids("*.csv") == ["0", "1", "2"]
    assert ids("**/a*.csv") == ["0", "1", "4"]
    assert ids("_*.csv") == ids("_a3.csv") == ["3"]
    assert ids("d[1]") == ids("d[1]/*.csv") == ["4"]
    write("a[12].csv", "id\n9\n")
    assert ids("a[12].csv") == ["9"]
    with pytest.raises(FileNotFoundError, match=r"No file matches: 'z\*'"):
        fp.sketch_table("z*", "id")
    with pytest.raises(FileNotFoundError, match="nowhere"):
        fp.snapshot("nowhere")
    os.mkdir("empty")
    with pytest.raises(ValueError, match="empty is a folder with no files"):
        fp.snapshot("empty")


def test_parts_are_unified_by_name():
    write("t/0.parquet", {"id": pa.array([1], pa.int8()), "note": pa.nulls(1)})
    write("t/1.parquet", {"note": ["b"], "ID": [2**40], "n": [0.5]})
    write("t/2.csv", "n;id\n1.25;3\n")
    write("t/3.csv", "")
    write("t/4.jsonl", '{"id": 4, "n": 2}\n')
    whole = {"id": [1, 2**40, 3, 4], "note": [None, "b", None, None], "n": [None, 0.5, 1.25, 2.0]}
    assert everything("t") == whole
    assert fp.diff_tables(whole, ["t/[01].parquet", "t/2.csv", "t/4.jsonl"], "id").equal
    assert fp.sketch_table("t", "id") == sketch_of(whole["id"])


@pytest.mark.parametrize(
    ("second", "key", "message"),
    [
        ({"id": [2], "x": ["b"]}, "id", "'x' is double in t/0.parquet but string in t/1.parquet"),
        ({"key": [2], "x": [1.0]}, "id", "t/1.parquet has no column 'id', as other parts of t do"),
        ({"other": [2]}, None, "t/1.parquet shares no column with t/0.parquet"),
        ({"id": [2], "x": [2**53 + 1]}, "id", "t/1.parquet, column 'x': it cannot be read as"),
        ("", "id", "t/1.parquet"),
        ("PAR1\0 cut short", "id", "t/1.parquet cannot be read"),
    ],
)
def test_a_part_that_does_not_fit_is_refused_by_name(second, key, message):
    write("t/0.parquet", {"id": [1], "x": [0.5]})
    write("t/1.parquet", second)
    with pytest.raises(ValueError, match=message):
        fp.snapshot("t", key)


def test_a_broken_link_is_a_missing_part():
    write("t/a.csv", "id\n1\n")
    os.symlink("gone.csv", "t/b.csv")
    with pytest.raises(FileNotFoundError, match=r"t/b\.csv"):
        fp.snapshot("t")


@pytest.mark.parametrize("decoder", ["polars", "arrow"])
def test_files_that_are_decoded_together_stay_apart(decoder, parquet_decoders, monkeypatch):
    monkeypatch.setattr(parquet_polars, "SMALLEST", 0 if decoder == "polars" else 2**40)
    for number, ids in enumerate([[1, 2], [], [3], [4, 5, 6]]):
        values = pa.array([None if id == 5 else 1 for id in ids], pa.int64())
        write(f"t/day={number}/0.parquet", {"id": pa.array(ids, pa.int64()), "n": values})
    days = {"id": range(1, 7), "day": [0, 0, 2, 3, 3, 3], "n": [1, 1, 1, 1, None, 1]}
    assert fp.diff_tables("t", days, "id").equal
    assert parquet_decoders == {decoder}
    parquet_decoders.clear()
    with pytest.raises(ValueError, match=r"t/day=3/0\.parquet, data row 2, column 'n'"):
        fp.sketch_table("t", "id", "n")
    assert parquet_decoders == {decoder}


def test_a_bad_value_is_located_within_its_own_file():
    write("t/a.csv", "id,n\n1,1\n2,1\n3,1\n")
    write("t/b.csv", "n;id\n1;4\nx;5\n")
    with pytest.raises(ValueError, match=r"t/b\.csv, data row 2, column 'n'"):
        fp.sketch_table("t", "id", "n")


def test_each_source_in_a_list_keeps_its_options():
    write("a.csv", "id\n1\n2\n")
    listed = fp.source(["a.csv", fp.source("a.csv", null="2")], null="1")
    assert everything(listed) == {"id": [None, "2", "1", None]}


@pytest.mark.skipif(not os.path.isdir("/proc/self/fd"), reason="needs /proc")
def test_an_open_folder_holds_no_descriptors():
    for number in range(20):
        write(f"t/{number}.parquet", {"id": [number]})
        write(f"t/{number}.csv", f"id\n{number}\n")
    before = len(os.listdir("/proc/self/fd"))
    table = open_table("t")
    assert len(os.listdir("/proc/self/fd")) <= before
    assert len(everything(table)["id"]) == 40


@pytest.mark.parametrize(
    ("log", "kind"),
    [
        ("_delta_log/0.json", "a Delta"),
        ("metadata/v1.metadata.json", "an Iceberg"),
        (".hoodie/hoodie.properties", "a Hudi"),
    ],
)
def test_a_folder_that_may_hold_dead_files_is_never_read_raw(log, kind):
    write("lake/t/data/day=1/0.parquet", {"id": [1]})
    write(f"lake/t/{log}", json.dumps({}))
    globs = ["lake/**/*.parquet", "lake/*/data/*/*", "lake/t/*/*/*.parquet", "lake/t/data/*"]
    for where in ["lake", "lake/t/data", "lake/t/data/day=1", *globs]:
        with pytest.raises(ValueError, match=f"lake/t is {kind} table"):
            fp.sketch_table(where, "id")
    with pytest.raises(ValueError, match=r"lake/t (is a|cannot be read)"):
        fp.sketch_table("lake/t", "id")
    with pytest.warns(UserWarning, match=f"lake/t is {kind} table"):
        fp.sketch_table(["lake/t/data/day=1/0.parquet"], "id")


@pytest.mark.parametrize(
    "make",
    [
        lambda table: pl.from_arrow(table).lazy(),
        lambda table: duckdb.connect().from_arrow(table),
        ds.dataset,
        lambda table: ds.dataset(table).scanner(),
    ],
    ids=["polars", "duckdb", "dataset", "scanner"],
)
def test_a_lazy_frame_is_read_by_column_and_again(make):
    table = ORDERS.rename_columns(["id", "^y.*$", 'a "b".c', "*"])
    opened = open_table(make(table))
    assert everything(opened) == everything(opened) == table.to_pydict()
    assert fp.sketch_table(make(table), "^y.*$") == sketch_of(ORDERS["year"])
    assert fp.diff_tables(make(table), table, "id").equal


def test_a_lazy_frame_computes_only_the_columns_that_are_needed():
    frame = pl.LazyFrame({"id": [1, 2], "x": ["a", "b"]}).with_columns(pl.col("x").cast(int))
    assert fp.sketch_table(frame, "id") == sketch_of([1, 2])
    with pytest.raises(ValueError, match="the LazyFrame cannot be read"):
        fp.sketch_table(frame, "x")


def test_a_lazy_table_that_changes_between_passes_is_refused():
    connection = duckdb.connect()
    connection.execute("CREATE TABLE t AS FROM range(3)")
    table = open_table(connection.table("t"))
    everything(table)
    connection.execute("INSERT INTO t VALUES (3)")
    with pytest.raises(ValueError, match="gave 3 rows and then 4"):
        everything(table)


DAY, MORNING = dt.date(2024, 1, 2), dt.datetime(2024, 1, 2, 10, 30)


@pytest.mark.parametrize(
    ("typed", "text", "value", "rounded"),
    [
        (pa.array([DAY]), str(MORNING), MORNING, DAY),
        (pa.array([DAY], pa.date64()), str(MORNING), MORNING, DAY),
        (pa.array([0.5], pa.float32()), "0.123456789012", 0.123456789012, 0.123456789012),
        (pa.array([0.5], pa.float32()), "1e300", 1e300, 1e300),
        (pa.array([1], pa.int8()), "300", 300, 44),
        (pa.array([Decimal("1.5")]), "1.25", Decimal("1.25"), Decimal("1.2")),
        (
            pa.array([dt.time(1)], pa.time32("ms")),
            "01:00:00.0005",
            dt.time(1, 0, 0, 500),
            dt.time(1),
        ),
    ],
)
@pytest.mark.parametrize("place", ["file", "partition"])
def test_text_that_is_finer_than_the_other_parts_keeps_its_value(
    typed, text, value, rounded, place
):
    write("t/0.parquet", {"id": [1], "x": typed})
    if place == "file":
        write("t/z.csv", f"id,x\n2,{text}\n")
    else:
        write(f"t/x={text}/0.parquet", {"id": [2]})
    assert everything("t")["x"] == [typed[0].as_py(), value]
    cut = {"id": [1, 2], "x": pa.concat_arrays([typed, pa.array([rounded], typed.type)])}
    for folder in ("t", fp.snapshot("t", "id")):
        assert not fp.diff_tables(folder, cut, "id").equal
    assert len(fp.diff_tables("t", cut, "id", rows=True).rows) > 0
    write("whole.csv", f"id,x\n1,{typed[0]}\n2,{text}\n")
    assert fp.diff_tables("t", "whole.csv", "id", rows=True).equal
    with pytest.raises(ValueError, match="column 'x': an Arrow stream has one type"):
        pa.table(fp.source("t"))


def test_a_count_tells_a_time_of_day_from_its_date():
    write("t/0.parquet", {"x": [DAY]})
    write("t/1.csv", f"x\n{DAY}\n{MORNING}\n")
    assert fp.sketch_table("t", "x") == sketch_of([DAY, DAY, MORNING])
    live = fp.KeySketch()
    live.insert([MORNING])
    assert pd.Timestamp(live.recover(among=fp.source("t")).keys[0]) == MORNING


@pytest.mark.parametrize("type_", [pa.float32(), pa.float64(), pa.decimal128(5, 2)])
def test_a_numeral_is_the_number_that_is_written_so(type_):
    tenths = pa.array(["0.1", "0.1"]).cast(type_)
    write("t/0.parquet", {"x": tenths[:1]})
    write("t/1.csv", "x\n0.1\n")
    assert pa.table(fp.source("t")) == pa.table({"x": tenths})


def test_decimals_in_a_list_meet_floats_only_if_they_are_written_alike():
    write("t/0.parquet", {"x": [[0.5]]})
    write("t/1.parquet", {"x": [[Decimal("0.1")]]})
    assert everything("t") == {"x": [[0.5], [0.1]]}
    write("t/1.parquet", {"x": [[Decimal("0.10000000000000000001")]]})
    with pytest.raises(ValueError, match=r"t/1\.parquet, column 'x'"):
        everything("t")


def test_no_pair_of_types_changes_a_value():
    columns = [
        pa.array([-1], pa.int8()),
        pa.array([2**24 + 1], pa.int32()),
        pa.array([2**53 + 1]),
        pa.array([2**64 - 1], pa.uint64()),
        pa.array([0.1], pa.float32()),
        pa.array([0.1]),
        pa.array([Decimal("0.001")]),
        pa.array([Decimal(10**37)]),
        pa.array([DAY]),
        pa.array([dt.datetime(9999, 1, 1)], pa.timestamp("ms")),
        pa.array([MORNING], pa.timestamp("ns")),
        pa.array([MORNING], pa.timestamp("us", "UTC")),
        pa.array([dt.timedelta(days=10**6)], pa.duration("s")),
        pa.array([1000], pa.duration("ns")),
        pa.array([[2**53 + 1]]),
        pa.array([[0.1]], pa.list_(pa.float32())),
    ]
    read = 0
    for a, b in itertools.permutations(columns, 2):
        with contextlib.suppress(ValueError):
            found = everything([pa.table({"x": a}), pa.table({"x": b})])["x"]
            assert found == a.to_pylist() + b.to_pylist()
            read += 1
    assert read >= 30


def test_a_word_for_null_applies_to_partition_values():
    write("t/n=1/0.parquet", {"id": [1]})
    write("t/n=NULL/0.parquet", {"id": [2]})
    whole = {"id": [1, 2], "n": [1, None]}
    with pytest.raises(ValueError, match="null='NULL'"):
        fp.diff_tables("t", whole, "id")
    with warnings.catch_warnings(action="error"):
        assert fp.diff_tables(fp.source("t", null="NULL"), whole, "id").equal
    with pytest.warns(UserWarning, match="`null=` was not used"):
        everything(fp.source("t", null="NA"))


def test_a_bad_row_among_the_candidates_is_located():
    write("t/a.csv", "id,n\n1,1\n")
    write("t/ragged.csv", "id,n\n2,1\n3,1\n4\n")
    live = fp.KeySketch()
    live.insert([9])
    for where in ("t", "t/ragged.csv"):
        with pytest.raises(
            ValueError, match=r"^t/ragged\.csv, data row 3: found 1 value"
        ) as caught:
            live.recover(among=fp.source(where))
        assert "Traceback" not in str(caught.value)


def test_the_output_of_a_spark_stream_is_read_with_a_warning():
    write("lake/t/day=1/part-0.csv", "id\n1\n")
    write("lake/t/_spark_metadata/0", "v1\n")
    for where in ("lake", "lake/t", "lake/t/day=1", "lake/*/*/*.csv", "lake/t/day=1/part-0.csv"):
        with pytest.warns(UserWarning, match="lake/t was written by a Spark stream") as caught:
            assert fp.sketch_table(where, "id") == sketch_of([1])
        assert len(caught) == 1


@pytest.mark.parametrize("wrap", ["folder", "list", "nested key"])
def test_a_wrapper_gives_a_snapshot_the_index_that_it_holds(wrap):
    stored = pa.table(pd.DataFrame({"s": [{"id": 1}, {"id": 2}, {"id": 3}]}, [9, 4, 7]))
    write("t/0.parquet", stored)
    where = {"folder": "t", "list": [stored[:1], stored[1:]], "nested key": "t/0.parquet"}[wrap]
    table = open_table(where, ["s.id"] if wrap == "nested key" else None)
    index = "__index_level_0__"
    assert index not in table.schema.names
    assert table.with_index_as_in(table.schema.names) is table
    adapted = table.with_index_as_in([*table.schema.names, index])
    assert everything(adapted) == everything(table) | {index: [9, 4, 7]}


def test_json_strings_keep_their_text_beside_a_part_of_another_format(tmp_path):
    lines = '{"x": "1.10"}\n{"x": "null"}\n{"x": "\\"hi\\""}\n{"x": 7}\n'
    (tmp_path / "a.jsonl").write_text(lines)
    (tmp_path / "b.csv").write_text("x,y\nz,\n")
    (tmp_path / "all.jsonl").write_text(lines + '{"x": "z", "y": null}\n')
    assert fp.diff_tables([tmp_path / "a.jsonl", tmp_path / "b.csv"], tmp_path / "all.jsonl").equal
