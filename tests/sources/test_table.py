"""What a reader knows about its source is the same through every wrapper."""

import contextlib
import os
import pickle
import sqlite3

import pandas as pd
import pytest

import fpcsa_np as fp
from fpcsa_np.sources.opening import open_table
from fpcsa_np.sources.spool import SpooledTable

WRAPPERS = {
    "file": lambda path: open_table(path),
    "folder": lambda path: open_table(path.parent),
    "list": lambda path: open_table([path]),
    "list of folders": lambda path: open_table([[path.parent]]),
    "nested key": lambda path: open_table(path, ["s.a"]),
    "nested key in a folder": lambda path: open_table(path.parent, ["s.a"]),
    "spool": lambda path: SpooledTable(open_table(path.parent)),
}


@pytest.mark.parametrize("wrapper", WRAPPERS)
@pytest.mark.parametrize("index", [[5, 9], ["x", "y"]])
def test_a_wrapper_knows_the_files_and_the_index_of_its_members(wrapper, index, tmp_path):
    pd.DataFrame({"s": [{"a": 1}, {"a": 2}]}, index=index).to_parquet(
        path := tmp_path / "t.parquet"
    )
    with contextlib.closing(WRAPPERS[wrapper](path)) as table:
        assert (table.paths, table.untyped, table.declares_columns) == ((str(path),), False, True)
        assert table.index_left_out == (index == ["x", "y"])
        assert [leaf.schema.names for leaf in table.leaves()] == [["s"]]
        before = table.file_versions()
        assert table.file_versions() == before
        os.utime(path, ns=(0, 0))
        assert table.file_versions() != before


@pytest.mark.parametrize("wrapper", ["file", "folder", "list", "list of folders", "spool"])
def test_a_wrapper_of_text_files_is_untyped(wrapper, tmp_path):
    (path := tmp_path / "t.csv").write_text("a,b\n1,2\n")
    with contextlib.closing(WRAPPERS[wrapper](path)) as table:
        assert (table.paths, table.untyped) == ((str(path),), True)


def test_a_database_named_by_its_url_knows_its_file(tmp_path):
    with contextlib.closing(sqlite3.connect(path := tmp_path / "shop.db")) as database:
        database.execute("create table t (id)")
    with contextlib.closing(open_table([fp.source(f"sqlite:///{path}", table="t")])) as table:
        assert table.paths == (str(path),)


def test_a_diff_of_folders_says_that_an_index_was_left_out(tmp_path):
    for name in ("old", "new"):
        (tmp_path / name).mkdir()
        pd.DataFrame({"n": [1]}, index=[name]).to_parquet(tmp_path / name / "t.parquet")
    with pytest.warns(fp.AccuracyWarning, match="index without a name"):
        fp.diff_tables(tmp_path / "old", tmp_path / "new")


def test_an_option_that_was_given_wins_over_the_list_s_even_if_it_is_the_default(tmp_path):
    (tmp_path / "a.csv").write_text('a,b\n"x,y",1\n')
    (tmp_path / "b.csv").write_text("a,b\n'x,y',1\n")
    both = fp.source([fp.source(tmp_path / "a.csv", quote='"'), tmp_path / "b.csv"], quote="'")
    for source in (both, pickle.loads(pickle.dumps(both))):
        assert fp.diff_tables(source, {"a": ["x,y"] * 2, "b": [1, 1]}).equal
    options = open_table(fp.source(tmp_path / "a.csv", null="NA")).options
    assert (options.delimiter, options.given) == (",", {"null"})


@pytest.mark.parametrize("wrap", [lambda table: table, lambda table: [table]], ids=["one", "list"])
def test_a_table_with_no_rows_and_no_types_keeps_its_columns_if_they_can_be_compared(wrap):
    new = {"id": [1, 2], "v": [3, 4]}
    for columns, only_in_new in ((["id"], ("v",)), (["z"], ()), (["v"], ())):
        diff = fp.diff_tables(wrap({name: [] for name in columns}), new, "id", rows=True)
        assert (diff.added.estimate, diff.only_in_new) == (2, only_in_new)
