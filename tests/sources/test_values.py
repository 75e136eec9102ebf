"""No value changes on its way in, whatever its type, container or encoding."""

import datetime as dt
import io
import random
from decimal import Decimal
from uuid import UUID

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import fpcsa_np as fp
from fpcsa_np.casting.from_python import MAX_DEPTH
from fpcsa_np.keys import encode, with_nulls
from fpcsa_np.keys.rows import hash_values
from fpcsa_np.sources.formats import parquet, parquet_polars
from fpcsa_np.sources.opening import open_table
from tests.support import batches_of, everything

START = dt.datetime(2024, 1, 1)
# Each turns neighbouring integers into values that are distinct, but only just.
TYPES = {
    "int64": (pa.int64(), lambda n: 2**60 + n),
    "uint64": (pa.uint64(), lambda n: 2**64 - 1 - n),
    "float64": (pa.float64(), lambda n: 1 + n * 2.0**-52),
    "float32": (pa.float32(), lambda n: 1 + n * 2.0**-23),
    "decimal": (pa.decimal128(38, 20), lambda n: Decimal(10**20 + n).scaleb(-20)),
    "long integer": (pa.decimal128(38, 0), lambda n: 2**100 + n),
    "text": (pa.string(), lambda n: "é" + "\0" * (n % 9) + " " * (n // 9)),
    "bytes": (pa.binary(), lambda n: b"\xff" + bytes(n)),
    "uuid": (pa.uuid(), lambda n: UUID(int=2**127 + n)),
    "date": (pa.date32(), lambda n: dt.date.max - dt.timedelta(n)),
    "microseconds": (pa.timestamp("us"), lambda n: dt.datetime.max - dt.timedelta(0, 0, n)),
    "nanoseconds": (pa.timestamp("ns"), lambda n: pd.Timestamp(-(10**18) + n)),
    "zoned": (pa.timestamp("ns", "Europe/Oslo"), lambda n: pd.Timestamp(n, tz="Europe/Oslo")),
    "duration": (pa.duration("ns"), lambda n: pd.Timedelta(10**18 + n)),
    "time": (pa.time64("us"), lambda n: dt.time(23, 59, 59, n)),
    "list": (pa.list_(pa.int64()), lambda n: [2**60 + n, None]),
    "struct": (
        pa.struct({"at": pa.timestamp("ns"), "n": pa.int64()}),
        lambda n: {"at": pd.Timestamp(n // 2), "n": 2**60 + n % 2},
    ),
}


def objects(values):
    return np.fromiter(values, object, len(values))


def coded(array):
    order = np.arange(len(array))[::-1].copy()
    return pa.DictionaryArray.from_arrays(pa.array(order, pa.int16()), array.take(order))


def in_runs(array):
    doubled = pa.RunEndEncodedArray.from_arrays(np.r_[3, 4 : len(array) + 3], array)
    return doubled[2:]


def in_a_union(array):
    which = np.arange(len(array) + 1) % 2
    longer = pa.concat_arrays([array[:1], array])
    return pa.UnionArray.from_sparse(pa.array(which, pa.int8()), [longer, longer])[1:]


def through(write, read):
    def copy(array):
        write(pa.table({"v": array}), file := io.BytesIO())
        return read(io.BytesIO(file.getvalue()))["v"]

    return copy


def containers(values, array):
    yield "list", values
    yield "objects", objects(values)
    yield "Series of objects", pd.Series(objects(values), dtype=object)
    yield "Series backed by Arrow", pd.Series(pd.arrays.ArrowExtensionArray(array))
    yield "slice", pa.concat_arrays([array[:3], array])[3:]
    yield "chunks", pa.chunked_array([array[:5], array[:0], array[5:]])
    yield "dictionary", coded(array)
    yield "runs", in_runs(array)
    yield "union", in_a_union(array)
    yield "Parquet", through(pq.write_table, pq.read_table)(array)
    yield "Polars objects", pl.Series(values, dtype=pl.Object)
    if array.type != pa.uuid():
        yield "Polars", pl.from_arrow(array)
    if not pa.types.is_nested(array.type):
        categories = pd.Index([value for value in values if value is not None], dtype=object)
        yield "Categorical", pd.Categorical(objects(values), categories)


def hashes(table, name="v"):
    return np.concatenate([hash_values(batch[name]) for batch in batches_of(open_table(table))])


@pytest.mark.parametrize("name", TYPES)
def test_distinct_values_stay_distinct_and_equal_ones_cancel(name):
    type_, make = TYPES[name]
    values = [*map(make, range(80)), None]
    random.Random(name).shuffle(values)
    array = pa.array(values, type_)
    expected = hashes({"v": array})
    assert len(set(expected)) == len(values)
    for label, container in containers(values, array):
        assert (hashes({"v": container}) == expected).all(), label
        if name != "list":
            assert (with_nulls(encode(container)) == with_nulls(encode(array))).all(), label


def test_any_mixture_of_objects_keeps_each_value():
    rng = random.Random(0)
    plain = [make for name, (_, make) in TYPES.items() if name not in ("list", "struct")]
    plain += [np.int8, np.uint64, lambda n: np.float32(n / 7), lambda n: n % 2 == 0, lambda n: None]
    plain += [lambda n: START + dt.timedelta(hours=n), lambda n: START.date(), lambda n: 10**90 + n]
    plain += [lambda n: Decimal(n).scaleb(-60), lambda n: Decimal(10**60), lambda n: Decimal("Inf")]
    plain += [lambda n: np.datetime64(n, "ns"), lambda n: np.datetime64(n, "D"), lambda n: pd.NaT]
    for _ in range(300):
        makers = rng.sample(plain, rng.randint(1, 3))
        values = [rng.choice(makers)(rng.randrange(80)) for _ in range(6)]
        assert (hashes({"v": values}) == with_nulls(encode(values))).all(), values
        one_by_one = [hashes({"v": [[{"x": value}]]})[0] for value in values]
        assert list(hashes({"v": [[{"x": value}] for value in values]})) == one_by_one, values


def differing(old, new):
    return round(fp.diff_tables(old, new).differing.estimate)


def test_integers_beside_a_null_are_not_made_floats():
    ids = [*range(2**60, 2**60 + 100), None]
    index = pd.MultiIndex.from_arrays([objects(ids), [0] * 101], names=["id", "n"])
    index = index.set_levels(index.levels[0].astype("int64"), level=0)
    sparse = pd.arrays.SparseArray(objects([*ids[1:-1], np.nan])).astype(
        pd.SparseDtype(int, np.nan)
    )
    assert (fp.exact_l0(index), fp.exact_l0(sparse)) == (101, 99)
    assert differing(pd.DataFrame(index=index), {"id": ids, "n": [0] * 101}) == 0
    assert differing({"id": pd.Series(sparse)}, {"id": ids[1:]}) == 0


@pytest.mark.parametrize("hold", [objects, pd.Categorical, list])
def test_a_date_and_two_times_of_that_day_are_three(hold):
    values = [START.date(), START.replace(hour=1), START.replace(hour=2)]
    assert fp.exact_l0(hold(values)) == len(set(hashes({"v": hold(values)}))) == 3
    assert len(fp.sketch_by(hold(values), [1, 2, 3])) == 3


def test_arrays_as_values_keep_their_masks_and_their_types():
    arrays = [np.ma.array([1, 2], mask=[False, True]), np.array([2**60 + 1]), np.array([0.5])]
    assert list(hashes({"v": arrays})) == list(hashes({"v": [[1, None], [2**60 + 1], [0.5]]}))
    assert hashes({"v": arrays[:1]}) == hashes({"v": [[1, None]]})


def test_a_set_has_no_order():
    assert differing({"v": [{0, 8}, None]}, {"v": [{8, 0}, None]}) == 0
    with pytest.raises(ValueError, match=r"column 'v'.*make it a list"):
        open_table({"v": [{1, "a"}]})


def test_dicts_of_any_names_are_compared_by_content():
    many = [{f"name {n}": n, "gone": None} for n in range(300)]
    assert list(hashes({"v": many})) == [hashes({"v": [value]})[0] for value in many]
    assert differing({"v": [{1: "a", 2: "b"}, {}]}, {"v": [{2: "b", 1: "a"}, {}]}) == 0


def test_nesting_has_a_limit():
    cell = 1
    for _ in range(MAX_DEPTH):
        cell = [cell]
    assert differing({"v": [cell]}, {"v": [cell]}) == 0
    with pytest.raises(ValueError, match=f"more than {MAX_DEPTH} levels"):
        open_table({"v": [[cell]]})


@pytest.mark.parametrize(
    "template",
    [
        "('12:00:00+0' || n)::TIMETZ",
        "{'TIME WITH TIME ZONE': ('12:00:00+0' || n)::TIMETZ}",
        "(340282366920938463463374607431768211455 - n::UHUGEINT)::UHUGEINT",
        "to_months(n::INT) + to_days(1)",
    ],
)
def test_what_duckdb_would_garble_is_kept(template):
    relation = duckdb.connect().sql(f"SELECT {template} AS v FROM range(1, 6) t(n)")
    assert fp.exact_l0(relation) == len(set(hashes(relation))) == 5
    assert differing(relation, {"v": [None]}) == 6


def test_wide_integers_of_duckdb_and_polars_are_their_values():
    large = 2**127 - 1
    relation = duckdb.connect().sql(f"SELECT {2 * large}::UHUGEINT AS u, {large}::HUGEINT AS h")
    assert differing(relation, {"u": [2 * large], "h": [large]}) == 0
    data = {"l": [[large, None]], "s": [{"a": large, "b": 1}]}
    schema = {"l": pl.List(pl.Int128), "s": pl.Struct({"a": pl.Int128, "b": pl.Int8})}
    assert differing(pl.DataFrame(data, schema), data) == 0
    assert (encode(pl.DataFrame(data, schema)["s"])[0] == encode([(large, 1)])[0]).all()


def test_an_interval_without_months_is_its_duration():
    intervals = pa.array([(0, 1, -5000), (1, 0, 0), (0, 30, 0)], pa.month_day_nano_interval())
    assert fp.exact_l0(intervals) == 3
    assert encode(intervals)[0][0] == encode([dt.timedelta(1, 0, -5)])[0][0]


@pytest.mark.parametrize(
    "column",
    [
        pd.period_range("2020-01", periods=3, freq="M"),
        pd.interval_range(0, 3),
        pd.cut([0.5, 1.5, 7], [0, 1, 2]),
        pd.arrays.SparseArray([0, 0.5, np.nan]),
        objects([1, "a", 0.1]),
    ],
    ids=["period", "interval", "cut", "sparse", "mixed"],
)
def test_the_columns_that_only_pandas_has_are_read(column, tmp_path):
    frame = pd.DataFrame({"n": [1, 2, 3], "v": column})
    frame.to_csv(tmp_path / "t.csv", index=False)
    assert differing(frame, tmp_path / "t.csv") == differing(frame, frame.astype(object)) == 0
    assert differing(frame, frame.assign(n=[2, 1, 3])) == 4
    assert fp.exact_l0(frame.v) == fp.exact_l0(list(frame.v)) == frame.v.nunique()


def test_periods_of_two_frequencies_differ():
    month, day = ({"v": pd.PeriodIndex.from_ordinals([600], freq=freq)} for freq in "MD")
    assert differing(month, day) == 2


def test_values_may_be_in_runs_or_postgresql_numerics():
    numeric = pa.opaque(pa.string(), "numeric", "PostgreSQL")
    texts = ["2.00", "-1", "0.10", "nan", "-inf", None]
    spelled = pa.ExtensionArray.from_storage(numeric, pa.array(texts))
    expected = with_nulls(encode([text and Decimal(text) for text in texts]))
    assert (with_nulls(encode(spelled)) == expected).all()
    assert fp.exact_l0([1, 1, 1], pa.concat_arrays([spelled[:2], spelled[1:2]])) == 0
    assert fp.exact_l0([1, 1], in_runs(pa.array([1, -1]))) == 0


def pandas_copies(frame, folder):
    table = pa.table(frame)
    frame.to_parquet(folder / "t.parquet")
    frame.to_feather(folder / "t.feather")
    with pa.ipc.new_stream(folder / "t.stream", table.schema) as writer:
        writer.write_table(table, max_chunksize=1)
    files = [folder / name for name in ("t.parquet", "t.feather", "t.stream")]
    return [frame, table, pq.read_table(files[0]), *files]


@pytest.mark.parametrize(
    ("index", "columns"),
    [
        (pd.RangeIndex(5, 9, 2, name="id"), {"id": [5, 7]}),
        (pd.Index(["a", "b"], name="id"), {"id": ["a", "b"]}),
        (pd.Index([9, 4]), {}),
        (pd.Index([0.5, 1.5], name="qty"), {}),
        (pd.MultiIndex.from_tuples([("a", 1), ("b", 0)], names=["id", None]), {"id": ["a", "b"]}),
    ],
)
def test_every_reader_has_one_rule_for_a_pandas_index(index, columns, tmp_path):
    frame = pd.DataFrame({"qty": [10, 20]}, index)
    for copy in pandas_copies(frame, tmp_path):
        assert fp.diff_tables(copy, {"qty": [10, 20], **columns}).equal


def test_a_diff_says_that_it_left_an_index_out(tmp_path):
    for copy in pandas_copies(pd.DataFrame({"qty": [10, 20]}, ["bolt", "nut"]), tmp_path):
        with pytest.warns(UserWarning, match="index without a name"):
            assert fp.diff_tables(copy, {"qty": [20, 10]}).equal


def test_a_stream_that_has_been_read_says_so():
    reader = pa.table({"a": [1]}).to_reader()
    with pytest.raises(ValueError, match="only once"):
        fp.diff_tables(reader, reader)
    (reader := pa.table({"a": [1]}).to_reader()).read_all()
    with pytest.warns(UserWarning, match="read already"):
        fp.diff_tables(reader, {"a": [1]})


def test_arrow_streams_from_before_0_15_are_read(tmp_path):
    table, options = pa.table({"a": [1, 2]}), pa.ipc.IpcWriteOptions(use_legacy_format=True)
    with pa.ipc.new_stream(tmp_path / "old", table.schema, options=options) as writer:
        writer.write_table(table)
    assert everything(tmp_path / "old") == {"a": [1, 2]}


@pytest.mark.parametrize("wrap", [lambda x: x, lambda x: [x, None], lambda x: {"at": x, "n": 1}])
@pytest.mark.parametrize(
    "timestamps",
    [
        [dt.datetime(1965, 3, 4, 12, 30), dt.datetime(9999, 12, 31), None, dt.datetime(2500, 1, 1)],
        [pd.Timestamp(1), pd.Timestamp(2), None, pd.Timestamp(-1), pd.Timestamp(616)],
    ],
)
def test_int96_keeps_both_its_years_and_its_nanoseconds(timestamps, wrap, tmp_path):
    data = {"v": list(map(wrap, timestamps))}
    table = pa.Table.from_batches(batches_of(open_table(data)))
    pq.write_table(table, tmp_path / "t", use_deprecated_int96_timestamps=True, store_schema=False)
    assert (hashes(tmp_path / "t") == hashes(data)).all()


@pytest.fixture
def by_polars(monkeypatch):
    """Call it to give Polars every file that it may have, however small."""

    def switch():
        monkeypatch.setattr(parquet_polars, "SMALLEST", 0)
        monkeypatch.setattr(parquet, "_FEW_VALUES", 0)

    return switch


def test_polars_decodes_parquet_as_arrow_does(by_polars, parquet_decoders, tmp_path):
    plain = "int64 uint64 float64 float32 decimal text date microseconds nanoseconds zoned"
    columns = {n: pa.array([*map(TYPES[n][1], range(3)), None], TYPES[n][0]) for n in plain.split()}
    for type_ in "int8", "int16", "int32", "int64", "uint8", "uint16", "uint32":
        columns[f"^{type_}$"] = pa.array([np.iinfo(type_).min, np.iinfo(type_).max, 0, None], type_)
    columns["odd"], columns["flag"] = [np.nan, -0.0, -np.inf, None], [True, False, None, True]
    columns["seconds"] = pa.array([-(10**11), 10**11, 0, None], pa.timestamp("s", "Asia/Kolkata"))
    pq.write_table(pa.table(columns), tmp_path / "t[0].parquet", row_group_size=3)
    by_arrow = fp.snapshot(tmp_path / "t[0].parquet")
    assert parquet_decoders == {"arrow"}
    parquet_decoders.clear()
    by_polars()
    assert fp.snapshot(tmp_path / "t[0].parquet") == by_arrow
    assert parquet_decoders == {"polars"}


def test_arrow_gives_the_rows_that_polars_stops_short_of(
    by_polars, parquet_decoders, monkeypatch, tmp_path
):
    pq.write_table(pa.table({"n": range(9)}), tmp_path / "t")
    by_polars()
    monkeypatch.setattr(pl.LazyFrame, "collect_batches", lambda lazy, **_: [lazy.head(4).collect()])
    parts = open_table(tmp_path / "t").parts(["n"], threads=2**10)
    assert [len(batch) for part in parts for batch in part.batches] == [4, 5]
    assert parquet_decoders == {"polars", "arrow"}


def test_a_file_with_page_checksums_is_left_to_arrow_which_refuses_a_damaged_page(
    by_polars, parquet_decoders, tmp_path
):
    by_polars()
    table, options = pa.table({"n": range(1000)}), {"compression": None, "use_dictionary": False}
    pq.write_table(table, tmp_path / "unchecked", **options)
    fp.snapshot(tmp_path / "unchecked")
    assert parquet_decoders == {"polars"}
    parquet_decoders.clear()
    pq.write_table(table, tmp_path / "t", write_page_checksum=True, **options)
    content = bytearray((tmp_path / "t").read_bytes())
    content[4000] ^= 1
    (tmp_path / "t").write_bytes(content)
    with pytest.raises(ValueError, match="checksum"):
        fp.snapshot(tmp_path / "t")
    assert parquet_decoders == {"arrow"}
