"""Delimited text and one key per line, as people really save them."""

import csv
import gzip
import io
import lzma
import random
import sys
import zipfile

import pyarrow as pa
import pytest

from fpcsa_np.sources.column_names import match_column
from fpcsa_np.sources.io import streams
from fpcsa_np.sources.opening import open_table
from tests.support import batches_of, everything

CLEAN = "id,city,n\n1,Zürich,5\n2,Köln,6\n3,Oslo,7\n"
EXPECTED = {"id": ["1", "2", "3"], "city": ["Zürich", "Köln", "Oslo"], "n": ["5", "6", "7"]}


def zipped(**files):
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return out.getvalue()


SAVED = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "excel's hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "space after separator": CLEAN.replace(",", ", ").replace("Köln", '"Köln"'),
    "separator at line end": CLEAN.replace("\n", ",\n"),
    "empty rows": "\n" + CLEAN.replace("\n", "\n\n  \n,,\n"),
    "gzip": gzip.compress(CLEAN.encode()),
    "gzip members": gzip.compress(CLEAN[:12].encode()) + gzip.compress(CLEAN[12:].encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zip": zipped(**{"d/": "", "d/t.csv": CLEAN, "__MACOSX/d/._t.csv": "\0"}),
    "separator after the rows only": CLEAN.replace("\n", ",\n").replace(",\n", "\n", 1),
    "separator after some rows": CLEAN.replace("6\n", "6,,\n"),
    "ctrl-z": CLEAN + "\x1a",
    "ctrl-z in the last line": CLEAN.rstrip() + "\x1a",
    "zstd": pa.compress(CLEAN.encode(), "zstd", asbytes=True),
}


@pytest.mark.parametrize("way", SAVED)
@pytest.mark.parametrize("block", [5, streams.BLOCK_BYTES])
def test_every_way_of_saving_gives_the_clean_table(read, monkeypatch, way, block):
    monkeypatch.setattr(streams, "BLOCK_BYTES", block)
    assert read(SAVED[way]) == EXPECTED


@pytest.mark.parametrize("way", ["utf-16", "gzip", "zstd", "semicolons"])
def test_standard_input_is_read_like_a_file_but_once(monkeypatch, way):
    content = SAVED[way] if isinstance(SAVED[way], bytes) else SAVED[way].encode()
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(content)))
    monkeypatch.setattr(streams, "HEAD_BYTES", 64)
    table = open_table("-")
    assert everything(table) == EXPECTED
    with pytest.raises(ValueError, match="only once"):
        table.parts(["id"])


@pytest.mark.parametrize(
    "title", ["Sales report\n", "Sales\n\n", "Sales,,\n,,\n", "By,me\nOn,Monday\n\n", "# a\n# b\n"]
)
def test_a_title_is_skipped_with_a_warning(read, title):
    with pytest.warns(UserWarning, match="skip_rows="):
        assert read(title + CLEAN) == EXPECTED


def test_skip_rows_says_where_the_header_is(read):
    assert read("a,b,c\n" + CLEAN, skip_rows=1) == EXPECTED


def test_values_are_text_and_only_an_unquoted_empty_one_is_null(read):
    assert read('a,b\n007,\nNA,""\nnull, x\n') == {
        "a": ["007", "NA", "null"],
        "b": [None, "", " x"],
    }


def test_a_header_alone_is_a_table_of_no_rows(read):
    assert read("a,b") == read("a,b\r\n") == {"a": [], "b": []}


def test_one_column_may_hold_other_separators(read):
    assert read('tags\na|b\n  \nc|d\n" "\n') == {"tags": ["a|b", "c|d", " "]}


def test_an_unnamed_index_column_is_not_a_title(read):
    assert read(",a\n0,x\n1,y\n") == {"column 1": ["0", "1"], "a": ["x", "y"]}


def test_stray_quotes_keep_their_text(read):
    content = 'a,b\n5" nail,"x\ny"\n"Big" Joe,"z" \n'
    assert read(content) == {"a": ['5" nail', '"Big" Joe'], "b": ["x\ny", "z"]}


@pytest.mark.parametrize("block", [1, 2, 3, 7, 64, 1000])
@pytest.mark.parametrize("stray", ["", '5",x\n'])
@pytest.mark.filterwarnings("ignore:.*look like a row")
@pytest.mark.filterwarnings("ignore:.*starts with a byte-order mark")
def test_rows_do_not_depend_on_where_a_block_ends(read, monkeypatch, block, stray):
    chance = random.Random(block)
    pieces = ["a", "é", ",", '"', "\n", "\r\n", "\r", " ", "\ufeff", "\n,\n"]
    text = io.StringIO()
    for _ in range(60):
        cells = ["".join(chance.choices(pieces, k=chance.randint(1, 4))) for _ in range(2)]
        csv.writer(text).writerow(cells)
        text.write(stray)
    rows = list(csv.reader(io.StringIO(text.getvalue(), newline="")))
    monkeypatch.setattr(streams, "BLOCK_BYTES", block)
    found = read("a,b\n" + text.getvalue(), delimiter=",")
    assert [list(row) for row in zip(found["a"], found["b"], strict=True)] == rows


def test_a_word_after_megabytes_of_integers_is_read(read):
    keys = [*map(str, range(800_000)), "word"]
    assert read("id\n" + "\n".join(keys))["id"] == keys


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.encode("cp1252"), r"data row 1, column 'city'.*encoding="),
        ("é,b\n1,2\n".encode("cp1252"), "header.*encoding="),
        ("a,b;c\n1,2;3\n", "delimiter="),
        (CLEAN + " \n4,Rome\n", r"data row 4: found 2 values where the header has 3"),
        (CLEAN.encode() + b"4,\xe9\n", "data row 4: found 2"),
        (CLEAN + '4,Rome,"8\n5,Bern,9\n', "data row 4.*not closed"),
        (CLEAN + '4,Rome,"8\n5,Bern,"9"\n', "data row 4.*not closed"),
        ("a,a\n1,2\n", "2 columns named 'a'"),
        ("", "is empty"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], "t.csv cannot be read"),
        (lzma.compress(CLEAN.encode())[:-20], "t.csv cannot be read"),
        (zipped(t=CLEAN)[:-20], "t.csv cannot be read"),
        (zipped(t=CLEAN)[:35] + b"?" + zipped(t=CLEAN)[36:], "t.csv cannot be read"),
        (zipped(a=CLEAN, b=CLEAN), r"archive of 2 files \('a', 'b'\)"),
        (CLEAN.encode("utf-16")[:-1], "not valid utf-16"),
        (bytes(range(256)), "neither text nor"),
    ],
)
def test_an_unclear_file_is_refused_with_the_cause(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_options_settle_an_unclear_file(read):
    assert read(CLEAN.encode("cp1252"), encoding="cp1252") == EXPECTED
    assert read("a,b;c\n1,2;3\n", delimiter=";") == {"a,b": ["1,2"], "c": ["3"]}


@pytest.mark.parametrize(
    ("content", "message"), [(CLEAN + "Total,,18\n", "totals"), ("a,b,\n1,2,3\n", "not read")]
)
def test_likely_mistakes_get_a_warning(read, content, message):
    with pytest.warns(UserWarning, match=message):
        read(content)


def test_repeated_names_matter_only_when_asked_for(tmp_path):
    (tmp_path / "t.csv").write_text("a,a,b\n1,2,3\n")
    (batch,) = batches_of(open_table(tmp_path / "t.csv"), ["b"])
    assert batch.to_pydict() == {"b": ["3"]}


def test_lines_are_keys_as_they_stand(read):
    assert read('a,b\r\n\n"c\r  \n d', "t.txt", wanted=[]) == {"key": ["a,b", '"c', " d"]}
    assert read("a\nb\n", "t.txt") == read("x\na\nb", format="lines", skip_rows=1)
    with pytest.raises(ValueError, match=r"line 2.*encoding="):
        read(b"a\n\xe9\n", "t.txt")


def test_an_exact_column_name_beats_a_loose_one():
    assert match_column("id", ["ID", "id"]) == "id"
    assert match_column("id", [" ID ", "x"]) == " ID "
    assert match_column("id", ["x"]) is None
    with pytest.raises(ValueError, match="ambiguous"):
        match_column("id", ["ID", "Id"])
