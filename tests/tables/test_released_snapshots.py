"""Tables whose reading has changed, against the snapshots that 0.1.0 took of them."""

import datetime as dt
from decimal import Decimal
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pytest

import fpcsa_np as fp

GOLDEN = Path(__file__).parents[1] / "golden" / "0.1.0" / "snapshots"
NESTED = '{"v": {"b": [1.0, "é"], "a": null}, "mixed": 1.5}\n{"v": [], "mixed": "a"}\n'


def written(folder, name, text):
    (folder / name).write_text(text, "utf-8")
    return folder / name


# Each has the bytes that it had.
KEPT = {
    "nested-json": lambda folder: written(folder, "t.jsonl", NESTED),
    "json-type": lambda _: {"v": pa.array(['{"b": 1.0, "a": null}'], pa.json_())},
    "infinity": lambda _: {"v": pa.array([2**63 - 1], pa.timestamp("ms"))},
    "objects": lambda _: {
        "numbers": [1, 2.5],
        "long": [2**70, None],
        "decimals": [Decimal("1.10"), 2],
        "days": [dt.date(2024, 1, 31), float("nan")],
        "fine": [pd.Timestamp(1, tz="Asia/Tokyo"), pd.NaT],
        "nested": [{"a": (1, 2)}, {"b": {}}],
    },
}
# Each was stored wrongly: with an index of row numbers, without a named one, or rounded.
MET = {
    "unnamed-index": lambda _: pa.table(pd.DataFrame({"v": [1, 2, 3]}, [9, 4, 7])),
    "named-range": lambda _: pa.table(pd.DataFrame({"v": [1]}, pd.RangeIndex(1, name="id"))),
    "long-numeral": lambda folder: written(folder, "t.jsonl", '{"v": 0.12345678901234567890123}'),
}


@pytest.mark.parametrize("name", KEPT | MET)
def test_a_table_still_equals_its_snapshot(name, tmp_path):
    table, stored = (KEPT | MET)[name](tmp_path), fp.Snapshot.load(GOLDEN / name)
    assert fp.diff_tables(stored, table).equal
    assert (fp.snapshot(table, m=16) == stored) == (name in KEPT)
