"""Input that could be misread is read rightly or named, and ordinary input raises no warning."""

import json
import warnings

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import fpcsa_np as fp


@pytest.fixture
def file(tmp_path):
    def write(name, text):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        yield write


@pytest.mark.parametrize(
    "text",
    [
        "id,2019,2020\n1,5,6\n2,7,8\n",
        "id,2019,2020,2021\na,5,6,7\nb,7,8,9\n",
        "id,q1\n1,q2\n2,q3\n",
    ],
)
def test_a_header_with_numbers_among_its_names_raises_no_warning(text, file):
    assert round(fp.sketch_table(file("a.csv", text), "id").estimate()) == 2


@pytest.mark.parametrize("first", ["1,NA,4", "1,,4", "1,2019,2020"])
def test_a_first_row_with_a_null_or_years_still_looks_like_data(first, file):
    with pytest.warns(UserWarning, match="looks like data"):
        fp.sketch_table(file("a.csv", f"{first}\n2,5,6\n3,7,8\n"), "1")


@pytest.mark.parametrize(
    "numeral", ["1e400", "-1e-400", "[1e400]", "99999999999999.99", "9007199254740993.0"]
)
def test_a_json_number_that_no_float_holds_is_named(numeral, file):
    with pytest.warns(UserWarning, match="were rounded"):
        fp.snapshot(file("a.jsonl", '{"a":0.5}\n' * 100 + f'{{"a":{numeral}}}\n'))


@pytest.mark.parametrize("spelling", ["{!r}", "{:.17g}", "{:.16e}"])
def test_floats_in_json_are_not_taken_for_rounded_numbers(spelling, file):
    values = [0.0, 5e-324, 1e23, *(np.random.default_rng(0).random(12) * 1e14).tolist()]
    text = "".join(f'{{"a":{spelling.format(value)}}}\n' for value in values) + '{"a":-Infinity}'
    assert fp.diff_tables(file("a.jsonl", text), {"a": [*values, -np.inf]}).equal


def test_a_whole_table_in_one_json_object_is_named(file):
    columns = {"id": [1, 2], "n": ["a", "b"]}
    for text in pd.DataFrame(columns).to_json(), json.dumps(columns, indent=2):
        for read in fp.sketch_table, fp.snapshot:
            with pytest.warns(UserWarning, match="read as one row"):
                read(file("a.json", text), "id")


def test_a_point_that_may_separate_thousands_names_the_decimal_separator(file):
    path = file("a.tsv", "k\tv\na\t1.200\n")
    with pytest.raises(ValueError, match=r"row 1.*decimal=','"):
        fp.sketch_table(path, "k", "v")
    typed = {"k": ["a"], "v": [1200]}
    assert "decimal=','" in fp.diff_tables(path, typed, "k").hints[0]
    assert fp.diff_tables(fp.source(path, decimal=","), typed, "k").equal


def test_a_word_for_null_in_a_text_column_is_hinted_at(file):
    path, typed = file("a.csv", "id,n\n1,NULL\n2,b\n"), {"id": [1, 2], "n": [None, "b"]}
    assert "null=" in fp.diff_tables(path, typed, "id").hints[0]
    assert fp.diff_tables(fp.source(path, null="NULL"), typed, "id").equal


@pytest.mark.parametrize("rows", [False, True])
def test_a_field_of_a_struct_is_the_key_of_a_diff(rows, file, tmp_path):
    old = [{"data": {"id": i, "v": 0}} for i in (1, 2, 3)]
    new = pa.Table.from_pylist([*old[:1], {"data": {"id": 2, "v": 1}}])
    pq.write_table(pa.Table.from_pylist(old), tmp_path / "a.parquet")
    for side in tmp_path / "a.parquet", file("a.jsonl", "\n".join(map(json.dumps, old))):
        diff = fp.diff_tables(side, new, "data.id", rows=rows)
        assert [round(n.estimate) for n in (diff.added, diff.removed, diff.changed)] == [0, 1, 1]
        assert diff.only_in_old == diff.only_in_new == ()


def test_a_large_oid_does_not_wrap_round(postgres):
    table = fp.source(postgres, query="SELECT 4294967295::oid a, ARRAY[4294967295::oid] b")
    assert fp.diff_tables(table, {"a": [2**32 - 1], "b": [[2**32 - 1]]}).equal
