"""Messages name flags in place of Python's arguments, and leave the user's own text alone."""

import re
import shlex
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import fpcsa_np
from fpcsa_np.cli import main
from fpcsa_np.cli.flag_names import FLAGS, with_flags

LOOKALIKES = [
    "`x=1`",
    "`key=1`",
    "`key={[]: 1}`",
    "`source(header=False)`",
    "it's `by='a'`",
    "a'b\" `m=3` \\",
    "`",
    "m must be 3",
]
PIECES = ["`", "'", '"', "\\", " ", "key=", "source(", ")", "{", "[]", ":", "}", "1", ",", "\0"]
texts = st.lists(st.sampled_from([*PIECES, *LOOKALIKES])).map("".join)


def test_every_known_argument_has_its_flag():
    options = [option for command in main.commands.values() for option in command.params]
    assert set(FLAGS.values()) <= {flag for option in options for flag in option.opts}


def test_every_argument_that_the_package_names_is_known_if_it_has_a_flag():
    code = "".join(path.read_text("utf-8") for path in Path(fpcsa_np.__path__[0]).rglob("*.py"))
    named = set(re.findall(r"`(?:source\()?([a-z_]+)=", code))
    options = {option.name for command in main.commands.values() for option in command.params}
    assert named & options <= FLAGS.keys()


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        ("the file's `key=` and the other's `m=`", "the file's --key and the other's -m"),
        ("a quote (') is open; `source(quote='')`", "a quote (') is open; --quote ''"),
        ("as in 'a, b; `source(decimal=',')`", "as in 'a, b; --decimal ,"),
        ("""as in 'a; `source(quote="'")`""", "as in 'a; --quote " + shlex.quote("'")),
        ("`tolerance={'a`b': 0}`", "--tolerance 'a`b=0'"),
        ("`source(header=False)`", "--no-header"),
    ],
)
def test_stray_quotes_and_backticks_do_not_hide_an_argument(message, expected):
    assert with_flags(message) == expected


@pytest.mark.parametrize("message", ["`x=1`", "`key={[]: 1}`", "`key=a b`", f"`m={'(' * 999}`"])
def test_what_is_no_known_argument_stays(message):
    assert with_flags(message) == message


@given(texts)
def test_any_quoted_text_stays_and_any_text_is_safe(text):
    with_flags(text)
    message = f"the file's column {text!r} (`key=`); give `source(null={text!r})`"
    expected = f"the file's column {text!r} (--key); give --null {shlex.quote(text)}"
    assert with_flags(message) == expected


@pytest.mark.parametrize("text", LOOKALIKES)
def test_values_and_column_names_are_shown_as_they_are(fpcsa, text):
    quoted = '"' + text.replace('"', '""') + '"'
    Path("t.csv").write_text(f"k,o,{quoted}\n1,{quoted},2\n")
    error = fpcsa("count t.csv --key k --op o --insert i", status=2).stderr
    assert f"unknown operation {text!r}; name it with --insert, --delete or --ignore" in error
    error = fpcsa("count t.csv --key z", status=2).stderr
    assert f"(--key); it has 'k', 'o', {text!r}" in error


@pytest.mark.parametrize("text", LOOKALIKES)
def test_file_names_are_shown_as_they_are(fpcsa, text):
    name = f"{text}.csv"
    line = f"count {shlex.quote(name)}"
    assert f"error: {name}: No " in fpcsa(line, status=2).stderr
    Path(name).write_text("k,v\n7.0,1\n")
    assert f"error: {name} has no column 'z' (--key)" in fpcsa(f"{line} --key z", status=2).stderr
    assert f"warning: {name}, column 'k'" in fpcsa(f"{line} --key k --threads 2").stderr


@pytest.mark.parametrize("name", ["`key=1`.csv", "`m=2`", "a`by=`", "`rows=True`/p.csv"])
def test_files_in_a_folder_are_shown_as_they_are(fpcsa, name):
    path = Path("parts", name)
    path.parent.mkdir(parents=True)
    path.write_text("k,v\n1,2\n3,x\n")
    assert f"error: {path}, data row 2" in fpcsa("count parts --key k --value v", 2).stderr
