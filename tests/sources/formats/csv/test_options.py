"""Each warning or error about a text file names an option, and that option settles it."""

import csv
import gzip
import io
import random
import warnings

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import fpcsa_np as fp
from fpcsa_np.sources.formats.csv import fast
from fpcsa_np.sources.io import encoding, streams

ROWS = "".join(f"{row},item {row}\n" for row in range(3, 9000))
assert len(ROWS) > fast.SHORTEST
SEEDS = range(60)


@pytest.mark.parametrize(
    ("content", "right"),
    [
        ("101\n102\n103\n", {"0": ["101", "102", "103"]}),
        ("I,bolt\nI,nut\nI,cog\n", {"0": ["I"] * 3, "1": ["bolt", "nut", "cog"]}),
        ("u1\nu2\nu30\n", {"0": ["u1", "u2", "u30"]}),
        ("a@b.org; x\nc@d.org; y\n", {"0": ["a@b.org", "c@d.org"], "1": [" x", " y"]}),
        ("x,2024-01-31\n", {"0": ["x"], "1": ["2024-01-31"]}),
    ],
)
def test_a_first_row_that_looks_like_data_gives_a_warning(read, content, right):
    with pytest.warns(UserWarning, match="header=False"):
        with_header = read(content)
    assert read(content, header=True) == with_header
    assert read(content, header=False) == right


@pytest.mark.parametrize(
    "content", [",0,1\n0,5,6\n1,7,8\n", "q1,q2\n1,2\n3,4\n", "a,b\na,1\nb,2\n"]
)
def test_an_odd_header_gives_no_warning(read, content):
    assert len(read(content)) == content.partition("\n")[0].count(",") + 1


@pytest.mark.parametrize("content", ["id,name\n1,a\n1,b\n", "id\n1\n2\n"])
def test_a_table_read_as_lines_gives_a_warning(read, content):
    with pytest.warns(UserWarning, match="key=.*format='lines'"):
        assert read(content, "t.txt", wanted=[]) == {"key": content.split()}
    assert read(content, "t.txt", wanted=[], format="lines") == {"key": content.split()}
    assert read(content, format="lines", header=True) == {"key": content.split()[1:]}


@pytest.mark.parametrize("rows", ["1,a\n", ROWS], ids=["short", "long"])
@pytest.mark.parametrize("header", ["id,name\n", "\ufeffid,name\r\n", '"id","name"\n'])
def test_a_header_that_comes_again_is_reported(read, fast_blocks, rows, header):
    with pytest.warns(UserWarning, match="header comes again"):
        read((header + rows) * 2)
    assert bool(fast_blocks) == (rows == ROWS)
    assert read(header + rows + "id,other\n")["id"][-1] == "id"


@pytest.mark.parametrize("block", [4096, streams.BLOCK_BYTES])
@pytest.mark.parametrize(
    "content",
    [
        'id\tname\n1\t"Heroes\n2\tb\n3\tsize 12"\n4\td\n',
        'id,name\r\n1,"Heroes\r\n2,size 12"\r\n',
        f'id,name\n2,"pipe\n{ROWS}9000,pipe 5"\n',
    ],
    ids=["tabs", "two lines", "far apart"],
)
def test_rows_between_two_stray_quotes_are_reported(read, monkeypatch, content, block):
    monkeypatch.setattr(streams, "BLOCK_BYTES", block)
    with pytest.warns(UserWarning, match="read as one.*quote=''"):
        read(content)
    assert len(read(content, quote="")["id"]) == content.count("\n") - 1


def test_an_address_of_two_lines_is_one_value(read):
    assert read('id,at\n1,"1 High St\nBath, UK"\n')["at"] == ["1 High St\nBath, UK"]


@pytest.mark.parametrize("block", [3, streams.BLOCK_BYTES])
@pytest.mark.parametrize("encoding", ["cp1252", "latin-1", "cp850"])
def test_a_stated_code_page_does_not_garble_utf8(read, monkeypatch, block, encoding):
    monkeypatch.setattr(streams, "BLOCK_BYTES", block)
    monkeypatch.setattr(streams, "HEAD_BYTES", 16)
    content = "name\nAnn\nBob\nCy\nDee\nJosé\n"
    with pytest.warns(UserWarning, match="is UTF-8"):
        columns = read(content, encoding=encoding)
    assert columns == read(content.encode(encoding), encoding=encoding) == read(content)


@pytest.mark.parametrize("rows", ["", ROWS], ids=["short", "long"])
def test_null_texts_are_null_unless_quoted(read, fast_blocks, rows):
    columns = read(f'a,b\nNA,"NA"\nn/a,\nNA,NA\n,\n{rows}', null=["NA", "n/a"])
    assert (columns["a"][:3], columns["b"][:3]) == ([None] * 3, ["NA", None, None])
    assert len(columns["a"]) == 3 + rows.count("\n")
    assert read(f"a,b\n1,NULL\n{rows}", null="NULL")["b"][0] is None
    assert bool(fast_blocks) == bool(rows)  # a long block is split, and then found to hold a null
    assert read("x\nNA\n", format="lines", null="NA") == {"key": ["x", None]}


def test_null_texts_apply_to_json_strings_and_not_to_typed_files(read):
    assert read('{"a": "NA"}\n{"a": 1}', null="NA") == {"a": [None, "1"]}
    saved = io.BytesIO()
    pq.write_table(pa.table({"a": ["NA"]}), saved)
    with pytest.warns(UserWarning, match="null=` was not used"):
        assert read(saved.getvalue(), null="NA") == {"a": ["NA"]}


def test_a_dump_in_postgresql_text_format_is_read(read):
    dump = '1\ta\\tb\\nc\\\\d\n2\t\\N\n3\t\n4\t"\\\\N\n\t\n'
    with pytest.warns(UserWarning) as caught:  # noqa: PT030
        read(dump, "t.tsv", header=False, quote="")
    said = " ".join(str(warning.message) for warning in caught)
    assert r"null='\\N'" in said
    assert r"escape='\\'" in said
    assert read(dump, "t.tsv", header=False, quote="", escape="\\", null="\\N") == {
        "0": ["1", "2", "3", "4", ""],
        "1": ["a\tb\nc\\d", None, "", '"\\N', ""],
    }
    assert read("a\nx\n\n\\N\n y\n", null="\\N") == {"a": ["x", "", None, " y"]}


def test_escaped_quotes_give_a_warning_and_paths_do_not(read):
    content = 'a,b\n1,"x \\"y\\" z"\n'
    with pytest.warns(UserWarning, match="escape="):
        as_written = read(content)
    assert read(content, escape="") == as_written
    assert read(content, escape="\\")["b"] == ['x "y" z']
    assert read('a\tb\n"C:\\"\tC:\\new\\old\n') == {"a": ["C:\\"], "b": ["C:\\new\\old"]}


def test_single_quotes_give_a_warning(read):
    with pytest.warns(UserWarning, match="single quotes"):
        read("id,name\n1,'Ann'\n2,'Bob'\n")
    assert read("id,name\n1,'A, ''B'''\n", quote="'")["name"] == ["A, 'B'"]
    assert read("id,name\n1,'t Hooft\n2,O'Neil\n")["name"] == ["'t Hooft", "O'Neil"]


def test_values_that_are_left_off_are_null_on_request(read):
    content = 'a,b,c\n1,x,y\n2,"x,\ny"\n3\n4,x,y\n'
    with pytest.raises(ValueError, match=r"data row 2: found 2.*null=''"):
        read(content)
    assert read(content, null="")["c"] == ["y", None, None, "y"]
    assert read("1\n2,x\n", null="", header=False) == {"0": ["1", "2"], "1": [None, "x"]}


def test_one_column_with_commas_names_its_remedy(read):
    content = "name\nSmith, Ann\nJones, Bob\nLee, Cy\n"
    with pytest.warns(UserWarning, match=r"delimiter='\|'"):
        read(content)
    assert read(content, delimiter="|") == {"name": content.split("\n")[1:-1]}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"quote": "''"}, "one ASCII character"),
        ({"delimiter": "'", "quote": "'"}, "cannot both"),
        ({"header": 0}, "True or False"),
        ({"null": [None]}, "must be text"),
        ({"date_format": "dd/mm/yyyy"}, "strptime"),
        ({"table": "t", "query": "select 1"}, "not both"),
        ({"query": "select 1"}, "not a database"),
        ({"sheet": "one"}, "not a workbook"),
    ],
)
def test_an_option_that_is_wrong_or_cannot_apply_is_refused(read, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        read("a\n1\n", **options)


@pytest.mark.parametrize(
    ("name", "start"),
    [("t.csv", "a\nb\n"), ("t.txt", "a\n"), ("t.jsonl", '{"a":1}\n'), ("t.json", '[{"a":"')],
)
def test_an_endless_line_is_refused(read, monkeypatch, name, start):
    monkeypatch.setattr(streams, "BLOCK_BYTES", 1 << 12)
    monkeypatch.setattr(encoding, "LONGEST_LINE", 1 << 14)
    with pytest.raises(ValueError, match=r"has a line of over .* the limit"):
        read(gzip.compress(start.encode() + b"x" * (1 << 15)), name)


def test_an_endless_quote_is_refused(read, monkeypatch):
    monkeypatch.setattr(streams, "BLOCK_BYTES", 1 << 12)
    monkeypatch.setattr(encoding, "LONGEST_LINE", 1 << 14)
    with pytest.raises(ValueError, match=r"data row 2: .*not closed"):
        read(f'a,b\n1,x\n2,"{ROWS}"\n')


def test_a_header_of_white_space_is_an_unnamed_column(read):
    assert read("\xa0\nx\n") == {"column 1": ["x"]}


def test_a_header_of_many_long_names_is_read(read):
    names = [f"measurement number {n}" for n in range(7000)]
    assert list(read(";".join(names) + "\n")) == names


def test_a_header_past_the_limits_is_refused(read):
    with pytest.raises(ValueError, match="more than 100,000 columns"):
        read("a," * 100_000 + "a\n")
    with pytest.raises(ValueError, match="first row must end within"):
        read("column name," * 99_000 + "a\n")


def test_a_deletion_cancels_across_encodings(tmp_path):
    (tmp_path / "a.csv").write_text("name,n\nJosé,1\n", "utf-8")
    (tmp_path / "b.csv").write_text("name,n\nJosé,-1\n", "cp1252")
    both = fp.source([tmp_path / "a.csv", tmp_path / "b.csv"], encoding="cp1252")
    with pytest.warns(UserWarning, match="a.csv is UTF-8"):
        assert fp.sketch_table(both, "name", "n").is_empty


def check_written_rows(read, monkeypatch, seed):
    chance = random.Random(seed)
    delimiter, quote, escape = (chance.choice(c) for c in (",;\t|", "\"'", [None, None, "\\"]))
    dialect = {"delimiter": delimiter, "quotechar": quote, "escapechar": escape}
    dialect |= {"doublequote": not escape, "quoting": chance.choice([0, 0, csv.QUOTE_ALL])}
    if escape and chance.random() < 0.5:
        quote, dialect = "", dialect | {"quotechar": None, "quoting": csv.QUOTE_NONE}
    pieces = [*"an7é,;\t|\"'\\\n\r \ufeff", "\r\n", '""']
    width, text = chance.randint(1, 4), io.StringIO()
    rows = [
        [
            "x" * (i == 0) + "".join(chance.choices(pieces, k=chance.randrange(4)))
            for i in range(width)
        ]
        for _ in range(chance.randint(1, 30))
    ]
    header = chance.random() < 0.5
    csv.writer(text, **dialect).writerows([list("0123"[:width])] * header + rows)
    monkeypatch.setattr(streams, "BLOCK_BYTES", chance.choice([1, 5, 40, 1 << 20]))
    monkeypatch.setattr(fast, "SHORTEST", chance.choice([1, 1 << 16]))
    options = {"delimiter": delimiter, "quote": quote, "escape": escape, "header": header}
    with warnings.catch_warnings(action="ignore"):
        columns = read(text.getvalue(), skip_rows=0, **options)
    assert [[cell or "" for cell in row] for row in zip(*columns.values(), strict=True)] == rows


@pytest.mark.parametrize("seed", SEEDS)
def test_whatever_the_csv_module_writes_is_read_back(read, monkeypatch, seed):
    check_written_rows(read, monkeypatch, seed)


def check_any_text(read, monkeypatch, seed):
    chance = random.Random(seed)
    pieces = [*'ab1,,,""\n\n\r ', "\r\n", '","', '"\n', ',"']
    body = "".join(chance.choices(pieces, k=chance.randrange(25)))
    results = []
    for block, shortest in [(1, 1 << 16), (7, 1), (1 << 20, 1 << 16), (1 << 20, 1)]:
        monkeypatch.setattr(streams, "BLOCK_BYTES", block)
        monkeypatch.setattr(fast, "SHORTEST", shortest)
        try:
            with warnings.catch_warnings(action="ignore"):
                results.append(read("a,b\n" + body, delimiter=",", skip_rows=0, null=""))
        except ValueError as error:
            results.append(str(error))
    assert results == results[:1] * 4, body
    try:
        rows = list(csv.reader(io.StringIO(body, newline=""), strict=True))
    except csv.Error:
        return
    if not any(row[2:] for row in rows):
        columns = [(a or "", b or "") for a, b in zip(*results[0].values(), strict=True)]
        expected = [(*row, "", "")[:2] for row in rows]
        assert [r for r in columns if "".join(r).strip()] == [
            r for r in expected if "".join(r).strip()
        ]


@pytest.mark.parametrize("seed", SEEDS)
def test_any_text_is_read_as_the_csv_module_does_wherever_blocks_end(read, monkeypatch, seed):
    check_any_text(read, monkeypatch, seed)


@pytest.mark.parametrize("check", [check_written_rows, check_any_text])
def test_the_random_texts_reach_the_fast_path(read, monkeypatch, fast_blocks, check):
    for seed in SEEDS:
        check(read, monkeypatch, seed)
    assert fast_blocks


@pytest.mark.parametrize("format_", ["csv", "lines"])
def test_a_long_regular_file_is_read_on_the_fast_path(read, fast_blocks, format_):
    keys = [f"key {number}" for number in range(9000)]
    assert read("\n".join(["key", *keys, ""]), format=format_, header=format_ == "csv") == {
        "key": keys if format_ == "csv" else ["key", *keys]
    }
    assert len(fast_blocks) == 1
