"""An output never replaces a file that an input reads, however either is named."""

import contextlib
import os
import sqlite3
import sys
from pathlib import Path

import pyarrow as pa
import pytest

from fpcsa_np.cli import main
from fpcsa_np.sources.local_files import files_behind
from fpcsa_np.sources.opening import open_table, source
from fpcsa_np.tables import scan

ROWS = "id,v\n1,a\n2,b\n"
COMMANDS = [
    "count {} --key id --save {}",
    "count a.csv {} --key id --by v -o {}",
    "count a.csv --initial {} --key id --save {}",
    "snapshot {} -o {}",
    "snapshot a.csv --like {} -o {}",
    "diff a.csv {} -o {}",
    "diff {} a.csv -o {}",
    "keys k.fpcsa --among a.csv --among {} --key id -o {}",
]
# Each input's name, and a name for a file that it reads.
OVERLAPS = [
    ("new", "new/day=1/p.csv"),
    ("new/", "./new/../new/day=1/p.csv"),
    ("new/*/*.csv", "new/day=1/p.csv"),
    ("**/p.csv", "new/day=1/p.csv"),
    ("file://HERE/new", "new/day=1/p.csv"),
    ("file://HERE/new/*/p.csv", "new/day=1/p.csv"),
    ("file://HERE/new/day%3D1/p.csv", "new/day=1/p.csv"),
    ("new", "soft.csv"),
    ("new", "hard.csv"),
    ("new", "roundabout.csv"),
    ("links", "new/day=1/p.csv"),
    ("deep/..", "new/day=1/p.csv"),
    ("sqlite:///db.csv", "db.csv"),
    ("sqlite:///HERE/db.csv", "db.csv"),
    ("sqlite+pysqlite:///db.csv", "db.csv"),
]


@pytest.fixture
def files(fpcsa, tmp_path):
    Path("new/day=1").mkdir(parents=True)
    Path("links").mkdir()
    for name in ("a.csv", "new/day=1/p.csv"):
        Path(name).write_text(ROWS)
    os.link("new/day=1/p.csv", "hard.csv")
    os.symlink("new/day=1/p.csv", "soft.csv")
    os.symlink("absent/../new/day=1/p.csv", "roundabout.csv")
    os.symlink("../new/day=1/p.csv", "links/q.csv")
    os.symlink("new/day=1", "deep")
    with contextlib.closing(sqlite3.connect("db.csv")) as database:  # a name that -o accepts
        database.executescript("CREATE TABLE t (id, v); INSERT INTO t VALUES (3, 'c')")
    fpcsa("count a.csv db.csv --table t --key id --capacity 5 --save k.fpcsa")
    return tmp_path


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.mark.parametrize("command", COMMANDS)
def test_an_output_that_an_input_reads_is_refused_before_any_is_opened(
    fpcsa, files, monkeypatch, command
):
    monkeypatch.setattr(scan, "open_table", None)
    before = contents()
    for given, output in OVERLAPS:
        line = command.format(given.replace("HERE", str(files)), output)
        assert f"cannot write {output}: it is also an input" in fpcsa(line, 2).stderr, line
    assert contents() == before


def test_the_files_that_are_protected_are_those_that_are_read(files):
    for given in {given.replace("HERE", str(files)) for given, _ in OVERLAPS}:
        options = {"table": "t"} if given.startswith("sqlite") else {}
        with contextlib.closing(open_table(source(given, **options))) as table:
            assert table.paths
            assert set(table.paths) <= set(files_behind(given))


@pytest.mark.parametrize("command", COMMANDS)
def test_redirected_standard_input_is_not_replaced(files, monkeypatch, capsys, command):
    with open("hard.csv") as redirected:
        monkeypatch.setattr(sys, "stdin", redirected)
        assert main(command.format("-", "soft.csv").split(), standalone_mode=False) == 2
    assert "also an input, read through standard input" in capsys.readouterr().err
    assert Path("soft.csv").read_text() == ROWS


@pytest.mark.parametrize("given", ["db.csv", "sqlite:///db.csv", "link.db"])
def test_sqlites_journals_are_part_of_the_database(fpcsa, files, given):
    os.symlink("db.csv", "link.db")
    with contextlib.closing(sqlite3.connect("db.csv")) as writer:
        writer.executescript("PRAGMA journal_mode = wal; INSERT INTO t VALUES (4, 'd')")
        for suffix in ("wal", "shm", "journal"):
            refused = fpcsa(f"snapshot {given} --table t -o db.csv-{suffix}", 2)
            assert "also an input" in refused.stderr


def test_every_file_of_a_delta_table_is_part_of_it(fpcsa, files):
    deltalake = pytest.importorskip("deltalake")
    for _ in range(2):
        deltalake.write_deltalake("lake", pa.table({"id": [1]}), mode="overwrite")
    inside = [path for path in Path("lake").rglob("*") if path.is_file()]
    assert len(inside) >= 4
    for given in ("lake", f"file://{files}/lake"):
        for path in inside:
            assert "also an input" in fpcsa(f"snapshot {given} -o {path}", 2).stderr


def test_a_file_beside_the_inputs_is_written_again_and_again(fpcsa, files):
    for _ in range(2):
        fpcsa("count new/*/*.csv --key id --save new/day=1/p.fpcsa")
        fpcsa("count links --key id --by v -o links/_counts.csv")
        fpcsa("snapshot sqlite:///db.csv --table t -o db.csv-snapshot")
        fpcsa("merge k.fpcsa k.fpcsa -o k.fpcsa")
        assert "No file matches" in fpcsa("count absent/*.csv --save k.fpcsa", 2).stderr


def test_a_table_flag_goes_to_the_database_among_other_files(fpcsa, files):
    listed = fpcsa("keys k.fpcsa --among db.csv --among a.csv --table t --key id --json")
    assert sorted(key["id"] for key in listed.json["keys"]) in ([1, 2, 3], ["1", "2", "3"])
    assert not listed.stderr
