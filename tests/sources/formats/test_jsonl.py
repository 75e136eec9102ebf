"""JSON records, against Python's own parser."""

import io
import json
import random
import sys

import pytest

import fpcsa_np as fp
from fpcsa_np.arrow.types import Tag, tag_of
from fpcsa_np.sources.formats import json_fields, jsonl
from fpcsa_np.sources.io import streams
from fpcsa_np.sources.opening import open_table
from tests.support import batches_of, everything, sketch_of

INTEGERS = ["0", "-0", "7", "-12", "9007199254740991"]
LONG = ["9007199254740993", "9223372036854775807", "-9223372036854775808"]
FLOATS = ["1.5", "1e3", "7.0", "-2.5E-7", "0.30000000000000004", "1e22", "Infinity", "1e400"]
STRINGS = ['"a"', '""', '"7"', '"1.5"', r'"é\u00e9\u20ac\ud83d\ude00\n\"\\\/\u0000"', '"true"']
NESTED = ["[]", "{}", '{"b": [1.0, {"x": null}], "a": "\\u00e9]}"}', "[[1, 2], 1e3]"]
HUGE = ["9223372036854775808", "-9223372036854775809", "123456789012345678901234567890"]
KINDS = [INTEGERS, LONG, FLOATS, STRINGS, NESTED, HUGE, ["true", "false"], ["null"]]


def typed(values):
    """A field's values by the documented rules."""
    types = {type(value) for value in values if value is not None}
    whole = [value for value in values if type(value) is int]
    if types <= {bool} or (types == {int} and all(-(2**63) <= n < 2**63 for n in whole)):
        return values
    if types <= {int, float} and all(abs(n) < 2**53 for n in whole):
        return values

    def text(value):
        value = int(value) if isinstance(value, float) and value.is_integer() else value
        return json.dumps(value, sort_keys=True, ensure_ascii=False, separators=(",", ":"))

    return [value if value is None or isinstance(value, str) else text(value) for value in values]


def random_lines(chance):
    names = ['"id"', '"é"', r'"\u00fc"', '"a b"', '""', '"idd"']
    kinds = {name: chance.choices(KINDS, k=chance.randint(1, 2)) for name in names}
    lines = []
    for row in range(20):
        # The second kind comes late, where the first records cannot foretell it.
        members = [
            f"{name}{chance.choice([':', ' : '])}{chance.choice(chance.choice(k[: 1 + row // 15]))}"
            for name, k in chance.sample(list(kinds.items()), chance.randint(row == 0, 6))
        ]
        lines.append("{" + chance.choice([",", ", "]).join(members) + "}")
    return lines


def check_random_records(path, monkeypatch, seed):
    chance = random.Random(seed)
    monkeypatch.setattr(streams, "BLOCK_BYTES", chance.choice([1, 200, 1 << 20]))
    monkeypatch.setattr(jsonl, "_SAMPLE_BYTES", chance.choice([1, 300]))
    monkeypatch.setattr(json_fields, "_ROWS", chance.choice([2, 100]))
    lines = random_lines(chance)
    path.write_text(chance.choice(["\n", "\r\n", " \n\n"]).join(lines), "utf-8")
    records = list(map(json.loads, lines))
    names = list(dict.fromkeys(name for record in records for name in record))
    columns = {name: typed([record.get(name) for record in records]) for name in names}
    assert list(everything(path).items()) == list(columns.items())
    for name, values in columns.items():
        counted = fp.Sketch()
        for batch in batches_of(open_table(path, [name], only=True), [name]):
            counted.insert(batch[name])
        assert counted == sketch_of(values), name


@pytest.mark.filterwarnings("ignore:.*were rounded to floats")  # 1e400
@pytest.mark.parametrize("seed", range(25))
def test_one_pass_and_two_give_the_keys_of_the_whole_file(tmp_path, monkeypatch, seed):
    check_random_records(tmp_path / "t.jsonl", monkeypatch, seed)


def check_damaged_lines(path, seed):
    chance = random.Random(seed)
    for line in random_lines(chance):
        at = chance.randrange(len(line))
        line = (
            line[:at] + chance.choice(["", *'{}[]",:\\0-.e\tu']) + line[at + chance.randrange(2) :]
        )
        path.write_text('{"key": 1}\n' + line, "utf-8")
        try:
            valid = isinstance(json.loads(line), dict)
        except ValueError:
            valid = False
        try:
            batches_of(open_table(path, ["key"], only=True), ["key"])
            said = ""
        except ValueError as error:
            said = str(error)
        assert (not said or "twice" in said or "surrogate" in said) if valid else "line 2" in said


@pytest.mark.parametrize("seed", range(10))
def test_a_damaged_line_is_refused_when_python_refuses_it(tmp_path, seed):
    check_damaged_lines(tmp_path / "t.jsonl", seed)


@pytest.mark.parametrize("piped", [False, True])
@pytest.mark.parametrize(
    "line",
    ["[1]", '{"a": 1', '{"a": 1, "a": 2}', '{"a":1}{"a":2}', r'{"a": "\ud800"}', '{"a": "\udce9"}',
     '{"a": {"b": 1, "b": 2}}', r'{"\udc00": 1}', '{"a":' + "[" * 20_000 + "]" * 20_000 + "}"],
    ids=range(9),
)  # fmt: skip
def test_a_bad_line_is_named(tmp_path, monkeypatch, line, piped):
    monkeypatch.setattr(streams, "BLOCK_BYTES", 12)
    content = ('{"a": 0}\r\n\r\n' * 3 + line + "\n").encode(errors="surrogateescape")
    (tmp_path / "t.jsonl").write_bytes(content)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(content)))
    with pytest.raises(ValueError, match="line 7: "):
        everything("-" if piped else tmp_path / "t.jsonl")


def test_nesting_is_read_up_to_its_limit(read):
    deep = "[" * (json_fields.MAX_DEPTH - 1) + "]" * (json_fields.MAX_DEPTH - 1)
    assert read(f'{{"a": {deep}}}') == {"a": [deep]}
    with pytest.raises(ValueError, match="more than 500 deep"):
        read(f'{{"a": [{deep}]}}')


def test_a_numeral_that_a_float_would_round_is_kept_as_written(read, tmp_path):
    content = '{"a": 0.123456789012345678, "b": 4.99000000000000000000}\n{"a": 1.50, "b": 1e-20}'
    assert read(content) == {"a": ["0.123456789012345678", "1.5"], "b": [4.99, 1e-20]}
    assert {tag_of(field) for field in open_table(tmp_path / "t.csv").schema} == {Tag.JSON}


def test_elsewhere_a_long_numeral_is_rounded_as_snapshots_hold_it_and_reported(read):
    with pytest.warns(UserWarning, match="were rounded to floats"):
        found = read('{"a": [1.000000000000000001], "b": 1.000000000000000001}\n{"b": "x"}')
    assert found == {"a": ["[1.0]", None], "b": ["1", "x"]}


@pytest.mark.parametrize("block", [1, streams.BLOCK_BYTES])
def test_an_array_of_records_and_indented_records_are_read(read, monkeypatch, block):
    monkeypatch.setattr(streams, "BLOCK_BYTES", block)
    records = [{"a": '},\\"[', "b": [{"c": 1}, 2]}, {"a": "\\"}]
    right = {"a": ['},\\"[', "\\"], "b": ['[{"c":1},2]', None]}
    assert read(json.dumps(records)) == read(json.dumps(records, indent=1)) == right
    assert read("\r\n".join(json.dumps(record, indent=2) for record in records)) == right
    assert read("[ ]", "t.json") == {}
    with pytest.raises(ValueError, match="cut off"):
        read(json.dumps(records)[:-1])
    with pytest.raises(ValueError, match=r"record 3: .*not an object"):
        read(json.dumps([*records, 1], indent=1))


@pytest.mark.parametrize("only", [False, True])
def test_a_dotted_name_is_a_path_unless_a_field_has_that_very_name(tmp_path, only):
    (tmp_path / "t").write_text(
        'null\n{"a": {"b": {"c": 1}, "d": 2}, "a.d": 3}\n{"a": null}\n{"a": [{"b": 1}]}\n'
        '{"a": {"b": {"c": 4}, "d": 5}}\n'
    )
    table = open_table(tmp_path / "t", ["a.b.c", "a.d", "a.x"], only=only)
    assert "a.x" not in table.schema.names
    names = ["a.b.c", "a.d", "a.x", "a."]
    (batch,) = batches_of(table.with_fields(names), names)
    assert batch.to_pydict() == {
        "a.b.c": [None, 1, None, None, 4],
        "a.d": [None, 3, None, None, None],
        "a.x": [None] * 5,
        "a.": [None, True, None, None, True],
    }


def test_a_count_reads_once_and_knows_only_the_first_fields(tmp_path, monkeypatch):
    rows = (json.dumps({"id": n if n < 9000 else f"k{n}", f"f{n}": 1.5}) for n in range(12_000))
    (tmp_path / "t.jsonl").write_text("\n".join(rows))
    table = open_table(tmp_path / "t.jsonl", ["id"], only=True)
    assert len(table.schema) < 4000
    monkeypatch.setattr(jsonl, "_collect_types", None)
    assert sum(map(len, batches_of(table, ["id"]))) == 12_000


def test_a_file_without_records_has_the_key_that_is_asked_for(read):
    assert read("", "t.jsonl", wanted=["id"]) == {"id": []}


def test_too_many_fields_are_refused(read, monkeypatch):
    monkeypatch.setattr(jsonl, "MAX_COLUMNS", 10)
    with pytest.raises(ValueError, match="columns, which is the limit"):
        read("\n".join(json.dumps({f"f{n}": 1}) for n in range(11)))
