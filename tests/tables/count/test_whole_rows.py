"""A change log's whole nested row is no key, but a key of several columns may be nested."""

import json

import pyarrow as pa
import pytest

import fpcsa_np as fp

OLD, NEW, KEY = {"id": 1, "city": "Rome"}, {"id": 1, "city": "Oslo"}, {"shop": 1, "number": 2}
WORDS = {"op": "type", "insert": "insert", "delete": "delete", "ignore": "update"}
TABLE = {"database": "shop", "table": "users"}
COLUMNS = [{"name": "id", "value": 1}]


def events(name, rows, around=None, **in_update):
    steps = zip(("insert", "update", "delete"), rows, ({}, in_update, {}), strict=True)
    return [{**(around or {}), "type": op, name: row, **more} for op, row, more in steps]


@pytest.fixture(params=["JSON Lines", "structs"])
def as_table(request, tmp_path):
    def convert(rows):
        if request.param == "structs":
            return pa.Table.from_struct_array(pa.array(rows))
        (path := tmp_path / "log.jsonl").write_text("\n".join(map(json.dumps, rows)))
        return path

    return convert


@pytest.mark.parametrize(
    ("rows", "key", "words"),
    [
        (events("data", [OLD, NEW, NEW], TABLE, old={"city": "Rome"}), "data", WORDS),
        (events("data", [OLD, NEW, NEW], TABLE), "data", {}),
        (events("record", [OLD, NEW, NEW]), "record", WORDS),
        (events("user", [OLD, NEW, NEW], previous=OLD), "user", WORDS),
        (events("NewImage", [OLD, NEW, NEW], OldImage=OLD), "NewImage", {}),
        ([{"payload": event} for event in events("v", [OLD] * 3, TABLE)], "payload.v", {}),
    ],
)
def test_a_whole_row_as_the_key_is_warned_of(as_table, rows, key, words):
    with pytest.warns(UserWarning, match=f"'{key}' is a whole row.*such as '{key}.id'"):
        fp.sketch_table(as_table(rows), key, **words)
    fp.sketch_table(as_table(rows), f"{key}.id", **words)


def test_a_row_that_is_a_list_of_columns_and_a_list_of_events_are_warned_of(tmp_path):
    rows = [{"action": "I", "schema": "public", "table": "t", "columns": COLUMNS}]
    rows += [{"action": "D", "schema": "public", "table": "t", "identity": COLUMNS}]
    (path := tmp_path / "log.jsonl").write_text("\n".join(map(json.dumps, rows)))
    for key in ("columns", "identity"):
        with pytest.warns(UserWarning, match=f"'{key}' is a whole row"):
            fp.sketch_table(path, key, op="action", insert="I", delete="D", capacity=9)
    path.write_text("".join(json.dumps({"change": change}) + "\n" for change in ([], rows)))
    with pytest.warns(UserWarning, match="'change' holds whole events"):
        fp.sketch_table(path, "change")


@pytest.mark.parametrize(
    ("rows", "key", "words", "live"),
    [
        (events("key", [KEY] * 3, TABLE, data=NEW, old=OLD), "key", WORDS, 0),
        (events("order", [KEY] * 3, TABLE, data=NEW, old=OLD), "order", WORDS, 0),
        (events("order", [KEY] * 3), "order", WORDS, 0),
        (events("guest", [KEY] * 3, {"table": 4}), "guest", WORDS, 0),
        (events("billing", [KEY] * 3, shipping=KEY), "billing", WORDS, 0),
        (events("data", [OLD, NEW, NEW]), "data", {}, 2),
    ],
)
def test_an_ordinary_nested_key_gives_no_warning(as_table, rows, key, words, live):
    assert round(fp.sketch_table(as_table(rows), key, **words).estimate()) == live
