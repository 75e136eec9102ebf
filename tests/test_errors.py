"""Every warning points at the line of the user's code that led to it."""

import warnings

import numpy as np
import pyarrow as pa
import pytest

import fpcsa_np as fp

ROWS = pa.table({"id": [1], "at": ["2024-01-31"]})
DATED = ROWS.cast(pa.schema({"id": pa.int64(), "at": pa.date32()}))
CALLS = {
    "while a file is opened": lambda: fp.sketch_table(["ids.csv", "empty.jsonl"], "id"),
    "on a worker thread": lambda: fp.sketch_table("twice.csv", "id", threads=2),
    "on the calling thread": lambda: fp.sketch_table("twice.csv", "id", threads=1),
    "under a context manager": lambda: fp.diff_tables(fp.source("ids.npy", null="NA"), "ids.npy"),
    "between two inputs": lambda: fp.sketch_table([ROWS, DATED], "at"),
    "in a sum": lambda: (
        fp.sketch_table(ROWS, "id", by="at") + fp.sketch_table(DATED, "id", by="at")
    ),
}


@pytest.mark.parametrize("where", CALLS)
def test_a_warning_names_the_user_s_line(where, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ids.csv").write_text("id,n\n1,2\n")
    (tmp_path / "empty.jsonl").write_text("")
    (tmp_path / "twice.csv").write_text("id,n\n1,2\nid,n\n3,4\n")
    np.save("ids.npy", np.arange(3))
    with warnings.catch_warnings(record=True, action="always") as caught:
        CALLS[where]()
    lines = {line for *_, line in CALLS[where].__code__.co_lines()}
    assert caught
    assert all(each.filename == __file__ and each.lineno in lines for each in caught)
    assert {each.category for each in caught} == {UserWarning}
