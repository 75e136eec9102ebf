"""Files that each start with a byte-order mark, and were joined end to end."""

import pytest

import fpcsa_np as fp
from tests.support import everything


def joined(tmp_path, name, pieces, encoding="utf-8"):
    (tmp_path / name).write_bytes(b"".join(f"\ufeff{x}".encode(encoding) for x in pieces))
    return tmp_path / name


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le"])
@pytest.mark.parametrize(
    ("name", "pieces"),
    [("t.txt", ["a\nb\n", "a\n"]), ("t.txt", ["a\r", "a\r"]), ("t.csv", ["id,n\na,1\n", "a,2\n"])],
)
def test_a_mark_that_joins_a_value_is_reported(tmp_path, name, pieces, encoding):
    with pytest.warns(UserWarning, match="starts with a byte-order mark"):
        everything(joined(tmp_path, name, pieces, encoding))


def test_a_mark_before_a_repeated_header_gets_one_warning(tmp_path):
    with pytest.warns(UserWarning, match="the header comes again") as caught:
        everything(joined(tmp_path, "t.csv", ["id,n\na,1\n"] * 2))
    assert len(caught) == 1


def test_the_same_character_inside_a_line_is_data(tmp_path):
    assert everything(joined(tmp_path, "t.txt", ["a\ufeffb\n"])) == {"key": ["a\ufeffb"]}


@pytest.mark.parametrize("record", ['{"id": "\ufeffa"}\n', '{\n"id": "\ufeffa"\n}\n'])
def test_marks_between_json_records_are_skipped(tmp_path, record):
    path = joined(tmp_path, "t.jsonl", [record] * 2)
    assert fp.diff_tables(path, {"id": ["\ufeffa"] * 2}).equal
