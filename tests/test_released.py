"""What a release offered keeps working. The records in golden/ are added to, and never redone."""

import copy
import dataclasses
import datetime as dt
import inspect
import json
import operator
import pickle
import uuid

import galois
import pytest

import fpcsa_np as fp
from fpcsa_np.cli import main
from tests.support import ROOT, sketch_of

RELEASE = ROOT / "tests" / "golden" / "0.1.0"
LATER, THIRD = RELEASE.with_name("0.2.0"), RELEASE.with_name("0.3.0")
NAMES, FLAGS = (
    [
        entry
        for folder in (RELEASE, LATER, THIRD)
        for entry in json.loads((folder / file).read_text()).items()
    ]
    for file in ("names.json", "flags.json")
)
OLD = {"id": [1, 2, 3], "city": ["Oslo", "Rome", "Bern"], "gone": [0, 0, 0]}
NEW = {"id": [4, 2, 1], "city": ["Riga", "Roma", "Oslo"]}


def unpickled(name, release=RELEASE):
    return pickle.loads((release / f"{name}.pickle").read_bytes())


@pytest.mark.parametrize(("name", "then"), NAMES, ids=[name for name, _ in NAMES])
def test_a_released_name_takes_its_released_arguments(name, then):
    found = operator.attrgetter(name)(fp)
    if then is None:
        return
    now = [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(found).parameters.values()
    ]
    positional = [p for p in then if p[1] == "POSITIONAL_OR_KEYWORD"]
    assert now[: len(positional)] == positional
    assert [p for p in then if p not in now] == []
    assert [p for p in now if p not in then and p[2] is None] == []


@pytest.mark.parametrize(("command", "then"), FLAGS, ids=[name for name, _ in FLAGS])
def test_a_released_command_takes_its_released_flags(command, then):
    now = {
        " ".join(p.opts): [p.multiple, bool(getattr(p, "is_flag", False)), p.required, p.nargs]
        for p in main.commands[command].params
    }
    assert {flag: now.get(flag) for flag in then} == then
    assert [flag for flag in now.keys() - then if now[flag][2]] == []


def test_a_released_result_keeps_its_fields_in_order():
    for name, then in json.loads((THIRD / "fields.json").read_text()).items():
        now = [field.name for field in dataclasses.fields(getattr(fp, name))]
        assert [field for field in now if field in then] == then, name


def test_a_released_switch_keeps_its_negation():
    for command, then in json.loads((THIRD / "negations.json").read_text()).items():
        assert set(then) <= {
            flag for p in main.commands[command].params for flag in p.secondary_opts
        }


def test_a_pickled_sketch_and_snapshot_meet_new_data():
    assert unpickled("sketch") == sketch_of(range(30), m=64)
    assert unpickled("snapshot") == fp.snapshot(OLD, "id", m=64)
    assert round(fp.diff_tables(unpickled("snapshot"), NEW).changed.estimate) == 1


def test_pickled_groups_keep_their_labels_and_sketches():
    groups = unpickled("groups")
    assert list(groups) == ["eu", 7, None, dt.date(2024, 1, 2), ("a", 1)]
    updates = [([1, 4], [1, -2]), (2, 1), (3, 1), (5, 1), (6, 0)]
    assert list(groups.values()) == [sketch_of(*update, m=64, seed=3) for update in updates]
    assert groups["7"] == groups[7]


def test_pickled_running_totals_and_windows_stay_what_they_are():
    totals, windows, changed = unpickled("totals", THIRD)
    by_day = {2: [1, 2], 3: [1, 2], 4: [1, 2, 3]}
    assert dict(totals.rollup("day")) == {d: sketch_of(keys, m=64) for d, keys in by_day.items()}
    assert [round(s.estimate()) for s in windows.rollup("day").values()] == [2, 2, 0, 1]
    assert changed["a", 4] == sketch_of([1, 3], 2, m=64)
    for groups, message in [(totals, "running totals"), (windows, "windows"), (changed, "changed")]:
        with pytest.raises(ValueError, match=message):
            groups.total()


def test_pickled_results_equal_new_ones():
    diff = fp.diff_tables(OLD, NEW, "id")
    assert (unpickled("diff"), unpickled("count")) == (diff, diff.differing)
    assert unpickled("diff")._repr_html_() == diff._repr_html_()
    sets = sketch_of(range(30), m=64), sketch_of(range(10, 50), m=64)
    assert unpickled("overlap") == fp.overlap(*sets)
    assert unpickled("plan") == fp.plan_l0(0.1, max_frequency=1000)
    assert (unpickled("error").reason, unpickled("error").position) == ("why", 3)


def test_a_subclass_may_have_a_metaclass_and_state_that_its_operators_need():
    class Counted(fp.Sketch, metaclass=type("Meta", (type,), {})):
        def __init__(self):
            super().__init__(m=64)
            self.parts = 1

        def copy(self):
            other = super().copy()
            other.parts = self.parts
            return other

        def __iadd__(self, other):
            self.parts += other.parts
            return super().__iadd__(other)

        __isub__ = None

    assert (Counted() + Counted()).parts == 2
    assert type(-Counted()) is type(copy.copy(Counted())) is Counted


def test_a_diff_has_its_eight_fields_and_replace_keeps_its_rows():
    diff = fp.diff_tables(OLD, NEW, "id", rows=True)
    *_, only_in_old, _, _ = fields = dataclasses.astuple(diff)
    assert (len(fields), only_in_old) == (8, ("gone",))
    assert json.loads(json.dumps(dataclasses.asdict(diff)))["added"]["estimate"] == 1
    for same in (dataclasses.replace(diff), pickle.loads(pickle.dumps(diff))):
        assert (same, str(same), same.complete) == (diff, str(diff), True)
    assert dataclasses.replace(diff, rows=diff.rows[1:]) != diff


def test_a_snapshot_s_columns_may_be_renamed():
    taken = fp.snapshot({"id": [1], "a": [2], "b": [3]}, "id")
    taken.columns = dict.fromkeys(["id", "a", "c"], "integer")
    diff = fp.diff_tables(taken, {"id": [1], "a": [2], "c": [4]})
    assert {name: round(n.estimate) for name, n in diff.columns.items()} == {"a": 0, "c": 1}


@pytest.mark.parametrize(
    ("a", "b"), [(7, "7"), (7, 7.0), ("a", b"a"), ((1, "2"), (1, 2)), ((1, 2.0), (1, 2))]
)
def test_groups_are_equal_when_their_dicts_are(a, b):
    first, second = fp.sketch_by([a, None], [1, 2]), fp.sketch_by([None, b], [2, 1])
    assert (first == second) == (dict(first) == dict(second)) == (a == b)


@pytest.mark.parametrize("label", [{}, (), [1], object()], ids=["dict", "tuple", "list", "object"])
def test_what_is_no_key_is_not_a_group(label):
    assert label not in fp.sketch_by(["a"], [1])


def test_the_pickles_of_the_second_release_equal_new_objects():
    keys = fp.KeySketch(10, m=16)
    keys.update(["ann", 7], [2, -1])
    assert unpickled("keysketch", LATER) == keys
    found, then = keys.recover(among=[7]), unpickled("recovery", LATER)
    assert (then.keys.tolist(), then.totals.tolist()) == (
        found.keys.tolist(),
        found.totals.tolist(),
    )
    assert (then.complete, then.positive) == (True, found.positive)
    assert unpickled("groups", LATER) == fp.sketch_table(OLD, "id", by="city", m=64)
    assert unpickled("snapshot", LATER) == fp.snapshot(OLD, "id", m=64, capacity=10)
    assert unpickled("diff", LATER).rows == fp.diff_tables(OLD, NEW, "id", rows=True).rows


def test_the_results_that_the_second_release_pickled_equal_new_ones():
    over_gf256 = sketch_of(range(30), 1, galois.GF(2**8), m=64, seed=5, coefficients="uniform")
    sets = sketch_of(range(30), m=64), sketch_of(range(10, 50), m=64)
    assert unpickled("sketch", LATER) == [sets[0], over_gf256]
    assert unpickled("overlap", LATER) == fp.overlap(*sets)
    diff, then = fp.diff_tables(OLD, NEW, "id"), unpickled("estimated-diff", LATER)
    assert (then, str(then), unpickled("count", LATER)) == (diff, str(diff), diff.differing)
    assert unpickled("plan", LATER) == fp.plan_l0(0.1, max_frequency=1000)
    error, warning = unpickled("error", LATER), unpickled("warning", LATER)
    assert (type(error), error.reason, error.position) == (fp.BadValueError, "why", 3)
    assert (type(warning), str(warning)) == (fp.AccuracyWarning, "why")


def test_a_pickled_source_equals_a_new_one_and_reads_with_its_options(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plain, odd, listed, sheet, table, query = unpickled("source", LATER)
    assert plain == fp.source("plain.csv")
    assert sheet == fp.source("book.xlsx", sheet="May")
    assert table == fp.source("sqlite:///shop.db", table="orders")
    assert query == fp.source("sqlite:///shop.db", query="select 1")

    text = "title\nname;price;day\n'Jos\xe9;';1,5;02/01/2024\na\\;b;NA;NA\n"
    (tmp_path / "odd.csv").write_text(text, "cp1252")
    rows = {"name": ["José;", "a;b"], "price": [1.5, None], "day": [dt.date(2024, 1, 2), None]}
    assert fp.diff_tables(odd, rows).equal

    # That release could not tell a quote that was given from the default, so the list's holds.
    (tmp_path / "quoted.csv").write_text("a,b\n'x,y',1\n")
    assert fp.diff_tables(listed, {"a": ["x,y"] * 2, "b": [1, 1]}).equal


def test_stored_sketches_of_debezium_events_keep_the_connector_s_spelling():
    """A decimal stays base64 and a date stays a number of days, or new events would not cancel."""
    folder = LATER / "debezium"

    def sketched(key, **options):
        return fp.sketch_table(folder / "events.jsonl", key, changes="debezium", m=64, **options)

    prices, days = ["+w==", "APo=", "B88="], [20001, -1, 20001]
    assert sketched("price") == sketch_of(prices, m=64)
    assert sketched("day") == sketch_of(days, m=64)
    for name, new in {
        "price.fpcsa": sketched("price"),
        "day.fpcsa": sketched("day"),
        "both.keys": sketched(["price", "day"], capacity=4),
        "by-day.groups": sketched("price", by="day"),
    }.items():
        assert type(new).load(folder / name) == new
        assert new.to_bytes() == (folder / name).read_bytes()


def third_release():
    """What version 0.3.0 pickled, and saved if it could, by the names of the files."""
    days = [dt.date(2024, 1, 1), dt.date(2024, 1, 9), dt.date(2024, 1, 9)]
    old = {"id": [uuid.UUID(int=n) for n in (1, 2, 3)], "day": days, "city": OLD["city"]}
    new = old | {"city": NEW["city"]}
    sizes = {"m": 16, "capacity": 10, "key_bytes": 36}
    keys = fp.KeySketch(**sizes)
    keys.update(["ann", 7, "x" * 40], [2, -1, 3])
    snapshots = [fp.snapshot(table, "id", **sizes) for table in (old, new)]
    weeks = fp.sketch_table(old, "id", by=["city", "day:week"], m=64)
    sets = sketch_of(range(30), 2, m=64), sketch_of(range(10, 50), m=64)
    return {
        "sketch": sets[0],
        "keysketch": fp.sketch_table(old, "id", m=16, capacity=10),
        "keysketch-with-bytes": keys,
        "snapshot": fp.snapshot(old, "id", m=16),
        "snapshot-with-capacity": fp.snapshot(old, "id", m=16, capacity=10),
        "snapshot-with-bytes": snapshots[0],
        "weeks": weeks,
        "roll-up": weeks.rollup("day"),
        "recovery": keys.recover(),
        "diff": fp.diff_tables(old, new, "id", rows=True),
        "diff-of-snapshots": fp.diff_tables(*snapshots, rows=True),
        "overlap": fp.overlap(*sets, ignore_totals=True),
        "source": [fp.source("plain.csv"), fp.source("odd.csv", quote='"', null=["NA"])],
    }


def test_what_the_third_release_pickled_and_saved_equals_new_objects():
    made = third_release()
    found, then = made.pop("recovery"), unpickled("recovery", THIRD)
    assert (list(then.keys), list(then.totals)) == (list(found.keys), list(found.totals))
    assert (then.complete, then.negative, len(then.hints)) == (True, found.negative, 1)
    for name, new in made.items():
        assert unpickled(name, THIRD) == new, name
        if hasattr(new, "save"):
            assert type(new).load(THIRD / f"{name}.fpcsa") == new
            assert (THIRD / f"{name}.fpcsa").read_bytes() == new.to_bytes()
    assert unpickled("weeks", THIRD).by == ("city", "day:week")
    assert unpickled("diff-of-snapshots", THIRD).rows["_change"].to_pylist() == ["new"] * 3
