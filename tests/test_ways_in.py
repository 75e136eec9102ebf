"""One answer, and the same warnings, whichever way a table comes in and is compared."""

import datetime as dt
import json
import os
import re
import threading
import warnings
from decimal import Decimal
from typing import NamedTuple

import pandas as pd
import pyarrow as pa
import pytest
from click.testing import CliRunner

import fpcsa_np as fp
from fpcsa_np.cli import main
from fpcsa_np.cli.flag_names import with_flags
from tests.support import sketch_of


class Case(NamedTuple):
    old: pd.DataFrame
    new: pd.DataFrame
    counts: tuple[int, int, int] | None
    """Added, removed and changed. None where a repeated key leaves them open."""
    says: str | None = None
    """What every way must warn or hint of. If None, none may say anything."""
    old_as_csv: bool = False


def frame(ids, index=None, **columns):
    return pd.DataFrame({"id": ids, **columns}, index=index)


EMPTY_STRUCTS = pd.ArrowDtype(pa.struct({"id": pa.int64()}))
DAY, NOON = dt.date(2024, 1, 2), dt.datetime(2024, 1, 2, 12)
MIDNIGHT = NOON.replace(hour=0)
CASES = {
    "equal in another order": Case(
        frame([1, 2, 3], v=["a", "", None]), frame([3, 1, 2], v=[None, "a", ""]), (0, 0, 0)
    ),
    "empty text and null": Case(
        frame([1, 2, 3], v=["a", "", None]), frame([2, 3, 4], v=[None, None, "a"]), (1, 1, 1)
    ),
    "integers against floats": Case(
        frame([1, 2, 3], v=[1, 2**53 + 1, 3]), frame([1, 2, 3], v=[1, 2.0**53, 3.5]), (0, 0, 2)
    ),
    "dates against timestamps": Case(
        frame([1, 2], v=[DAY, DAY]), frame([1, 2], v=[MIDNIGHT, NOON]), (0, 0, 1)
    ),
    "decimals of two scales": Case(
        frame([1, 2], v=[Decimal("1.5"), Decimal("2.0")]),
        frame([1, 2], v=[Decimal("1.500"), Decimal("2.001")]),
        (0, 0, 1),
    ),
    "categories and lists": Case(
        frame([1, 2], v=pd.Categorical(["a", "b"]), w=[[1], []]),
        frame([1, 2], v=["a", "b"], w=[[1], None]),
        (0, 0, 1),
    ),
    "no rows left": Case(frame([1, 2], v=[1, 2]), frame([1], v=[1])[:0], (0, 2, 0)),
    "an index without a name": Case(
        frame([1, 2], ["a", "b"], v=[1, 2]),
        frame([1, 2], ["c", "d"], v=[1, 2]),
        (0, 0, 0),
        "index without a name",
    ),
    "a repeated key": Case(
        frame([1, 2], v=["a", "b"]), frame([1, 2, 2], v=["a", "b", "b"]), None, "not unique"
    ),
    "CSV against its types": Case(
        frame([1, 2, 3], v=[MIDNIGHT, NOON, None], w=[0.1, 1e30, None]),
        frame([1, 2, 3], v=[MIDNIGHT, MIDNIGHT, None], w=[0.1, 1e30, None]),
        (0, 0, 1),
        old_as_csv=True,
    ),
}
WAYS = ["file", "folder", "list", "pipe", "frame", "nested key"]
COMMAND_WAYS = ["file", "folder", "pipe", "nested key"]
MODES = ["estimate", "rows", "snapshot", "snapshot rows"]


class Inputs:
    """Makes a fresh input from a frame each time, since a pipe can be read only once."""

    def __init__(self, folder, way):
        self.folder, self.way, self.made = folder, way, 0
        self.key = "k.id" if way == "nested key" else "id"

    def of(self, table, as_csv=False):
        if self.way == "frame":
            return table
        self.made += 1
        (folder := self.folder / f"input{self.made}").mkdir()
        if self.way == "nested key":
            ids = [{"id": each} for each in table["id"]] or pd.array([], EMPTY_STRUCTS)
            table = table.drop(columns="id").assign(k=ids)
        parts = [table[:1], table[1:]] if self.way in ("folder", "list") else [table]
        paths = [folder / f"{n}.{'csv' if as_csv else 'parquet'}" for n in range(len(parts))]
        for part, path in zip(parts, paths, strict=True):
            part.to_csv(path, index=False) if as_csv else part.to_parquet(path)
        if self.way == "pipe":
            os.mkfifo(pipe := folder / "pipe")
            content = paths[0].read_bytes()
            threading.Thread(target=pipe.write_bytes, args=[content], daemon=True).start()
            return pipe
        return {"folder": folder, "list": paths}.get(self.way, paths[0])


def without_names(messages):
    """The distinct messages, less the names of the inputs and the path to a nested key."""
    name = r"/\S*input\d+\S*( and 1 more)?|the DataFrame"
    return {re.sub(name, "INPUT", message).replace("k.id", "id") for message in messages}


def in_python(case, inputs, mode):
    with warnings.catch_warnings(record=True, action="always") as caught:
        old = inputs.of(case.old, case.old_as_csv)
        if "snapshot" in mode:
            like = inputs.of(case.new) if case.old_as_csv else None
            old = fp.snapshot(old, inputs.key, like=like, capacity=10)
        diff = fp.diff_tables(old, inputs.of(case.new), inputs.key, rows="rows" in mode)
    counts = tuple(round(n.estimate) for n in (diff.added, diff.removed, diff.changed))
    said = [*(str(each.message) for each in caught), *diff.hints]
    return diff.equal, counts, without_names(map(with_flags, said))


def run(*arguments):
    result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code < 2, result.stderr
    return result, re.findall(r"^(?:warning|hint): (.*)", result.stderr, re.MULTILINE)


def by_command(case, inputs, mode):
    old, said = inputs.of(case.old, case.old_as_csv), []
    if "snapshot" in mode:
        like = ["--like", inputs.of(case.new)] if case.old_as_csv else []
        table, old = old, inputs.folder / "old.snapshot"
        said += run("snapshot", table, "--key", inputs.key, "--capacity", 10, *like, "-o", old)[1]
    show = ["--show", 10] if "rows" in mode else []
    result, lines = run("diff", old, inputs.of(case.new), "--key", inputs.key, "--json", *show)
    diff = json.loads(result.stdout)
    assert diff["equal"] == (result.exit_code == 0)
    counts = tuple(round(diff[name]["estimate"]) for name in ("added", "removed", "changed"))
    return diff["equal"], counts, without_names([*said, *lines])


def ways_for(case):
    # A CSV file holds no struct, and a frame is no CSV file.
    return [way for way in WAYS if not (case.old_as_csv and way in ("frame", "nested key"))]


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("name", CASES)
def test_a_diff_gives_one_answer_and_says_the_same_through_every_way_in(name, mode, tmp_path):
    case, answers = CASES[name], {}
    for way in ways_for(case):
        (folder := tmp_path / way.replace(" ", "-")).mkdir()
        inputs = Inputs(folder, way)
        answers[way, "Python"] = in_python(case, inputs, mode)
        if way in COMMAND_WAYS:
            answers[way, "command"] = by_command(case, inputs, mode)
    equal, counts, said = first = answers["file", "Python"]
    assert answers == dict.fromkeys(answers, first)
    assert equal == (case.counts == (0, 0, 0))
    assert case.counts in (None, counts)
    assert any(case.says in message for message in said) if case.says else said == set()


@pytest.mark.parametrize("way", WAYS)
def test_a_count_has_the_same_bytes_through_every_way_in(way, tmp_path):
    ids, changes = [7, 8, 7, 2**62, 9], [1, 1, -1, 5, -2]
    table, expected = frame(ids, change=changes), sketch_of(ids, changes)
    inputs = Inputs(tmp_path, way)
    assert fp.sketch_table(inputs.of(table), inputs.key, "change") == expected
    if way in COMMAND_WAYS:
        saved = tmp_path / "saved.fpcsa"
        _, said = run(
            "count", inputs.of(table), "--key", inputs.key, "--value", "change", "--save", saved
        )
        assert (saved.read_bytes(), said) == (expected.to_bytes(), [])
