"""When Polars is given a Parquet file to decode."""

import os
import sys

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from fpcsa_np.sources.formats import parquet, parquet_polars
from fpcsa_np.sources.opening import open_table
from tests.support import run_python

# Polars gives text as string views and Arrow as plain strings, so the type names the decoder.
READ_BEFORE_AND_AFTER_A_FORK = """
import os, signal
from fpcsa_np.sources.formats import parquet, parquet_polars
from fpcsa_np.sources.opening import open_table

parquet_polars.SMALLEST = parquet._FEW_VALUES = 0

def read(who):
    parts = open_table(os.environ["TABLE"]).parts(["text"], threads=2**10)
    [batch] = [batch for part in parts for batch in part.batches]
    print(who, batch["text"].type, *batch["text"].to_pylist(), flush=True)

read("parent")
if os.fork() == 0:
    signal.alarm(20)  # ends a child that waits for threads which it does not have
    read("child")
    os._exit(0)
os.wait()
read("parent")
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_forked_child_decodes_with_arrow_if_its_parent_used_polars(tmp_path):
    pq.write_table(pa.table({"text": ["a", "b"]}), tmp_path / "t.parquet")
    printed = run_python(READ_BEFORE_AND_AFTER_A_FORK, TABLE=str(tmp_path / "t.parquet"))
    assert printed.splitlines() == [
        "parent string_view a b",
        "child string a b",
        "parent string_view a b",
    ]


FORK_BEFORE_THE_READER_IS_IMPORTED = """
import os, signal
{}
import polars as pl

pl.scan_parquet(os.environ["TABLE"]).collect()
if os.fork() == 0:
    signal.alarm(20)
    from fpcsa_np.sources.formats import parquet, parquet_polars
    from fpcsa_np.sources.opening import open_table

    parquet_polars.SMALLEST = parquet._FEW_VALUES = 0
    for part in open_table(os.environ["TABLE"]).parts(["text"], threads=2**10):
        print(*(batch["text"].to_pylist() for batch in part.batches), flush=True)
    os._exit(0)
os.wait()
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells a process that it is a fork")
@pytest.mark.parametrize("in_parent", ["import fpcsa_np", ""])
def test_a_forked_child_reads_whatever_its_parent_had_imported(tmp_path, in_parent):
    pq.write_table(pa.table({"text": ["a", "b"]}), tmp_path / "t.parquet")
    script = FORK_BEFORE_THE_READER_IS_IMPORTED.format(in_parent)
    assert run_python(script, TABLE=str(tmp_path / "t.parquet")) == "['a', 'b']"


@pytest.fixture
def read(tmp_path, monkeypatch):
    """Return a file's texts and their type, with any file large enough for Polars."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(parquet_polars, "SMALLEST", 0)
    monkeypatch.setattr(parquet, "_FEW_VALUES", 0)
    pq.write_table(pa.table({"text": ["a", "b"]}), "t.parquet")

    def texts_and_type(path):
        parts = open_table(path).parts(["text"], threads=2**10)
        arrays = [batch["text"] for part in parts for batch in part.batches]
        return [text for array in arrays for text in array.to_pylist()], arrays[-1].type

    return texts_and_type


def test_a_path_through_a_link_and_back_is_the_file_that_the_system_opens(read):
    os.makedirs("far/deep")
    os.symlink("far/deep", "link")
    pq.write_table(pa.table({"text": ["x", "y"]}), "far/t.parquet")
    assert read("link/../t.parquet") == (["x", "y"], pa.string_view())


def stops_halfway(frame, **options):
    yield frame.collect().head(1)
    raise RuntimeError("changed")


@pytest.mark.parametrize(
    "changed",
    [
        None,
        lambda frame, required, **options: [],
        lambda frame, **options: frame.collect(),
        lambda frame, **options: [frame.collect().to_arrow()],
        lambda frame, **options: [],
        stops_halfway,
    ],
)
def test_arrow_decodes_if_collect_batches_has_changed(read, monkeypatch, changed):
    monkeypatch.setattr("polars.LazyFrame.collect_batches", changed)
    assert read("t.parquet") == (["a", "b"], pa.string())


def test_arrow_decodes_if_polars_cannot_be_imported(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "polars", None)
    assert read("t.parquet") == (["a", "b"], pa.string())


def test_polars_is_used_if_it_was_imported_first_without_a_fork():
    code = "import polars, fpcsa_np.base.forks as forks; print(forks.polars_may_hang())"
    assert run_python(code) == "False"
