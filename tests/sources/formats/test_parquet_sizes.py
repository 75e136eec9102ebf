"""The size of a Parquet file's batches, where the first rows say nothing about the rest."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from fpcsa_np.sources.formats import parquet, parquet_sizes
from fpcsa_np.sources.opening import open_table

ROWS, WIDE = 6000, "x" * 2000
TEXT = pa.array([""] * 300 + [WIDE] * ROWS)
DELTA = {"use_dictionary": False, "column_encoding": {"x": "DELTA_BYTE_ARRAY"}}
LAYOUTS = {
    "dictionary": (TEXT, {}),
    "checksums": (TEXT, {"write_page_checksum": True}),
    "old format": (TEXT, {"version": "1.0"}),
    "plain": (TEXT, {"use_dictionary": False}),
    "prefixes": (TEXT, DELTA),
    "later group": (TEXT, {"row_group_size": 3000}),
    "nulls first": (pa.array([None] * 300 + [WIDE] * ROWS), {}),
    "one long entry": (pa.array([str(n % 40) for n in range(300)] + [WIDE] * ROWS), {}),
    "many entries": (pa.array([""] * 300 + [f"{n % 400}{WIDE}" for n in range(ROWS)]), {}),
    "struct": (pa.StructArray.from_arrays([TEXT], ["a.b"]), {}),
    "list": (pa.array([[]] * 300 + [np.zeros(250)] * ROWS), {}),
}


def batches(path):
    return [batch for part in open_table(path).parts(["x"]) for batch in part.batches]


@pytest.mark.parametrize("layout", LAYOUTS)
def test_wide_rows_after_empty_ones_come_in_small_batches(layout, tmp_path, monkeypatch):
    monkeypatch.setattr(parquet, "_MOST_BATCH_BYTES", 1 << 20)
    if layout == "one long entry":
        monkeypatch.setattr(parquet_sizes, "_MIN_VALUES", 0)
    column, options = LAYOUTS[layout]
    pq.write_table(pa.table({"id": range(len(column)), "x": column}), tmp_path / "t", **options)
    found = batches(tmp_path / "t")
    assert max(batch.nbytes for batch in found) < 1 << 21
    assert pa.concat_arrays([batch["x"] for batch in found]).equals(column)


@pytest.mark.parametrize("distinct", [3, 1000, 50_000])
def test_narrow_rows_come_in_one_batch(distinct, tmp_path):
    pq.write_table(pa.table({"x": [f"user {n % distinct}" for n in range(50_000)]}), tmp_path / "t")
    assert len(batches(tmp_path / "t")) == 1
