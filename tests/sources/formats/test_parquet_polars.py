"""When Polars is given a Parquet file to decode."""

import os

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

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
