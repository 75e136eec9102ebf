"""Public data with known answers. It is not part of the repository."""

import csv
import gzip
import json
from collections import defaultdict
from itertools import islice
from pathlib import Path

import pytest
from click.testing import CliRunner

from fpcsa_np.cli import main

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
ORDERS = DATA / "bitstamp-orders.csv.gz"
ACTIONS = ["--op", "action", "--insert", "created", "--delete", "deleted", "--ignore", "changed"]
SP500 = DATA / "sp500-2024-12-02.csv", DATA / "sp500-2026-08-08.csv"
SP500_CHANGES = {
    "Security": 13,
    "GICS Sector": 1,
    "GICS Sub-Industry": 4,
    "Headquarters Location": 12,
    "Date added": 5,
    "CIK": 1,
    "Founded": 0,
}

pytestmark = pytest.mark.skipif(not DATA.is_dir(), reason="the public data sets are not here")


def run(*arguments, status=0, stdin=None):
    result = CliRunner().invoke(main, [*map(str, arguments), "--json"], input=stdin)
    assert result.exit_code == status, result.output
    return json.loads(result.stdout)


def test_13_of_156_902_bitstamp_orders_are_left():
    assert round(run("count", ORDERS, "--key", "id", *ACTIONS)["estimate"]) == 13


def test_the_order_book_after_150_000_events_is_within_the_interval():
    with gzip.open(ORDERS) as events:
        start = b"".join(islice(events, 150_001))
    result = run("count", "-", "--key", "id", *ACTIONS, stdin=start)
    assert result["low"] <= 6529 <= result["high"]


def test_changes_to_the_sp_500_are_counted_within_2():
    result = run("diff", *SP500, "--key", "Symbol", status=1)
    counts = {**result, **result["columns"]}
    exact = {
        "added": 37,
        "removed": 37,
        "changed": 32,
        **SP500_CHANGES,
    }
    assert {name: counts[name]["estimate"] for name in exact} == pytest.approx(exact, abs=2)
    assert counts["Founded"]["estimate"] == 0


def test_two_snapshots_list_the_sp_500_symbols_that_differ(tmp_path):
    stored = [tmp_path / name for name in ("old", "new")]
    for table, path in zip(SP500, stored, strict=True):
        flags = ["--key", "Symbol", "--capacity", "200", "--key-bytes", "5", "-o", str(path)]
        assert CliRunner().invoke(main, ["snapshot", str(table), *flags]).exit_code == 0
    result, listed = run("diff", *stored, "--show", 200, status=1), defaultdict(set)
    for row in result["rows"]:
        listed[row["_change"]].add(row["Symbol"])
    old, new = (
        {row["Symbol"]: row for row in csv.DictReader(path.read_text("utf-8").splitlines())}
        for path in SP500
    )
    changed = {symbol for symbol in old.keys() & new.keys() if old[symbol] != new[symbol]}
    assert listed == {"added": new.keys() - old, "removed": old.keys() - new, "new": changed}
    assert [result[name]["low"] for name in ("added", "removed", "changed")] == [37, 37, 32]
    assert result["complete"]
