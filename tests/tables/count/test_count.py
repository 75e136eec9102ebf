"""`sketch_table` against the same updates made by hand."""

import datetime as dt
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
import pytest

import fpcsa_np as fp
from tests.support import sketch_of

IDS = np.arange(3000) % 700
AMOUNTS = np.arange(3000) % 5 - 1
TABLE = pa.table({"id": IDS, "n": AMOUNTS, "op": np.array(["del", "nop", "add"])[IDS % 3]})


@pytest.mark.parametrize("threads", [1, 5])
def test_files_and_tables_in_a_list_are_one_stream(threads, tmp_path):
    pq.write_table(TABLE[:1000], tmp_path / "a.parquet", row_group_size=70)
    pyarrow.csv.write_csv(TABLE[1000:2000], tmp_path / "b.csv")
    tables = [tmp_path / "a.parquet", tmp_path / "b.csv", TABLE[2000:]]
    assert fp.sketch_table(tables, "id", "n", threads=threads) == sketch_of(IDS, AMOUNTS)
    named = fp.KeySketch(800)
    named.update(IDS, IDS % 3 - 1)
    words = {"op": "op", "insert": "add", "delete": "del", "ignore": "nop"}
    assert fp.sketch_table(tables, "id", capacity=800, threads=threads, **words) == named


def test_the_key_s_columns_are_taken_in_the_order_given():
    assert fp.sketch_table(TABLE, ["n", "id"], field=2**8, m=64) == sketch_of(
        (AMOUNTS, IDS), 1, 2**8, m=64
    )


def test_an_error_chooses_the_rows():
    assert fp.sketch_table(TABLE, "id", error=0.05).m == fp.Sketch.for_error(0.05).m


@pytest.mark.parametrize("threads", [1, 5])
def test_the_first_bad_row_is_named(threads, tmp_path):
    values = pa.array(AMOUNTS, mask=np.isin(np.arange(3000), [1234, 1300, 2999]))
    pq.write_table(pa.table({"id": IDS, "n": values}), tmp_path / "a.parquet", row_group_size=70)
    with pytest.raises(ValueError, match="data row 1235, column 'n'"):
        fp.sketch_table(tmp_path / "a.parquet", "id", "n", threads=threads)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"m": 64, "error": 0.1}, "`m=` or `error=`"),
        ({"by": "op", "capacity": 5}, "`by=` or `capacity=`"),
        ({"capacity": 5, "field": 2}, "does not take `field=`"),
        ({"encoding": "cp1252"}, "no argument `encoding=`"),
        ({"threads": 0}, "threads"),
        ({"by": "tags"}, "cannot group by 'tags'"),
        ({"by": "n:day"}, "does not say its unit"),
    ],
)
def test_a_mistake_names_its_argument(options, message):
    table = {"id": [1], "n": [1], "op": ["add"], "tags": pa.array([["a"]])}
    with pytest.raises((ValueError, TypeError), match=message):
        fp.sketch_table(table, "id", **options)


@pytest.mark.parametrize("zone", ["America/New_York", "Australia/Lord_Howe"])
def test_days_follow_daylight_saving_after_2037(zone):
    seconds = np.arange(2**31 - 10**7, 2**31 + 10**8, 100_003)
    table = {"id": seconds, "at": pa.array(seconds, pa.timestamp("s", zone))}
    days = [dt.datetime.fromtimestamp(s, ZoneInfo(zone)).date() for s in seconds.tolist()]
    assert fp.sketch_table(table, "id", by="at:day") == fp.sketch_by(days, seconds)
