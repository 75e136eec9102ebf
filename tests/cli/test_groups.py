import re
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest

import fpcsa_np as fp
from fpcsa_np.cli import output

EVENTS = "day,id,op\n9,1,add\n9,2,add\n9,3,add\n10,1,drop\n"
COUNT = "count - --key id --op op --insert add --delete drop --by day"


def estimates(result):
    return [(group["group"], round(group["estimate"])) for group in result.json["groups"]]


def test_a_group_that_only_deletes_is_warned_of_and_running_totals_put_it_right(fpcsa):
    plain = fpcsa(f"{COUNT} --json", stdin=EVENTS)
    assert estimates(plain) == [("9", 3), ("10", 1)]
    assert "in 1 of 2 groups" in plain.stderr
    assert "--cumulative" in plain.stderr
    running = fpcsa(f"{COUNT} --json --cumulative", stdin=EVENTS)
    assert estimates(running) == [("9", 3), ("10", 2)]
    assert round(running.json["estimate"]) == 2
    assert "warning" not in running.stderr


def test_changes_that_are_saved_may_hold_more_deletes_than_inserts(fpcsa):
    assert not fpcsa(f"{COUNT} --save day.groups", stdin=EVENTS).stderr


def test_infinite_labels_are_valid_json_and_far_dates_are_written(fpcsa):
    fp.sketch_by([np.inf], [1]).save("floats")
    assert estimates(fpcsa("info floats --json")) == [("inf", 1)]
    fp.sketch_by(np.array(["50000-01-01"], "M8[D]"), [1]).save("dates")
    fpcsa("info dates -o t.csv")
    assert "50000-01-01" in Path("t.csv").read_text()


def test_deletes_are_weighed_against_the_inserts_of_all_files(fpcsa):
    Path("before.csv").write_text("day,id,op\n10,1,add\n")
    assert "warning" not in fpcsa(f"{COUNT} before.csv", stdin=EVENTS).stderr


@pytest.mark.parametrize(("value", "warned"), [(-1, True), (-250, False)])
def test_values_of_one_are_inserts_and_deletes_but_amounts_are_not(fpcsa, value, warned):
    printed = fpcsa("count - --key k --value v --by g", stdin=f"g,k,v\na,1,1\nb,1,{value}\n")
    assert ("--cumulative" in printed.stderr) == warned


def test_running_totals_that_lack_the_earlier_inserts_are_warned_of(fpcsa):
    printed = fpcsa(f"{COUNT} --cumulative", stdin="day,id,op\n10,1,drop\n")
    assert "give the earlier events too" in printed.stderr


def test_a_count_is_kept_between_runs_in_two_commands_a_day(fpcsa):
    rng, live, exact = np.random.default_rng(0), set(), {}
    for day in map(str, np.arange("2024-01-28", "2024-02-04", dtype="M8[D]")):
        rows = ["at,country,user,change"]
        for user in rng.choice(60, 30, replace=False).tolist():
            live ^= {user}
            rows.append(f"{day} 12:00,{'ab'[user % 2]},{user},{1 if user in live else -1}")
        exact |= {(c, day): sum("ab"[user % 2] == c for user in live) for c in "ab"}
        flags = "--key user --value change --by country --by at:day"
        fpcsa(f"count - {flags} --save {day}", stdin="\n".join(rows))
        kept = " ".join(sorted({day for _, day in exact}))
        printed = fpcsa(f"merge {kept} -o all --cumulative").stdout
        lines = [line.split() for line in printed.splitlines()[1:]]
        assert {(country, day): int(n) for country, day, n, *_ in lines} == exact
    described = estimates(fpcsa("info all --cumulative --json"))
    assert {tuple(group): n for group, n in described} == exact


def test_the_saved_groups_hold_the_changes_and_the_table_the_running_totals(fpcsa):
    for _ in range(2):  # a second run replaces both files
        assert not fpcsa(f"{COUNT} --cumulative --save g -o t.parquet", stdin=EVENTS).stdout
    saved, table = fp.GroupedSketches.load("g"), pq.read_table("t.parquet")
    assert saved == fp.sketch_by(["9", "9", "9", "10"], [1, 2, 3, 1], [1, 1, 1, -1])
    assert table == saved.cumulative().estimates()


def test_a_table_that_cannot_be_written_leaves_the_saved_file_as_it_was(fpcsa):
    Path("g").write_text("before")
    Path("t.csv").symlink_to("nowhere/t.csv")
    assert "error: t.csv" in fpcsa(f"{COUNT} --save g -o t.csv", status=2, stdin=EVENTS).stderr
    assert Path("g").read_text() == "before"
    assert sorted(path.name for path in Path().iterdir()) == ["g", "t.csv"]


def test_running_totals_over_several_columns_say_which_they_run_along(fpcsa):
    assert "run along 'op'" in fpcsa(f"{COUNT} --by op --cumulative", stdin=EVENTS).stderr


def test_a_long_result_is_cut_short_only_on_a_terminal(capsys, monkeypatch):
    many = fp.sketch_by(range(99, -1, -1), range(100))
    output.print_groups(many)
    assert len(capsys.readouterr().out.splitlines()) == 101
    monkeypatch.setattr("sys.stdout.isatty", lambda: True)
    output.print_groups(many)
    printed = capsys.readouterr()
    names = [line.split()[0] for line in printed.out.splitlines()]
    assert names == ["group", *map(str, range(20)), "...", *map(str, range(80, 100))]
    assert "40 of 100 groups" in printed.err


def test_a_file_with_no_rows_has_no_groups(fpcsa):
    printed = fpcsa(f"{COUNT} --by op --cumulative --save g -o t.csv --json", stdin="day,id,op\n")
    assert printed.json["groups"] == []
    assert fp.GroupedSketches.load("g").by == ("day", "op")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--cumulative", "need --by"),
        ("--by day -o t.csv", "also an input"),
        ("--by day -o t.txt", "must end in .csv"),
        ("--by day -o no/t.csv", "no folder no"),
        ("--by day -o u.csv --save ./u.csv", "a file each"),
    ],
)
def test_a_mistake_is_named_before_any_work(fpcsa, flags, message):
    Path("t.csv").write_text(EVENTS)
    assert message in fpcsa(f"count t.csv --key id {flags}", status=2).stderr
    assert Path("t.csv").read_text() == EVENTS


def test_a_count_with_a_capacity_tells_the_two_signs_apart(fpcsa):
    line, rows = "count - --key k --value v --capacity 9", "k,v\n1,1\n2,1\n3,-1\n"
    found = fpcsa(f"{line} --json", stdin=rows).json
    assert (found["estimate"], found["negative"]["estimate"], found["capacity"]) == (3, 1, 9)
    names = [each.split()[0] for each in fpcsa(line, stdin=rows).stdout.splitlines()]
    assert names == ["estimate", "95%", "positive", "negative", "named"]
    assert "not both" in fpcsa(f"{line} --by v", stdin=rows, status=2).stderr


VISITS = """country,at,user
no,2024-01-30 10:00,ann
no,2024-01-30 11:00,bo
se,2024-01-30 12:00,ann
,2024-01-31 09:00,cy
se,2024-02-02 09:00,di
(null),2024-02-02 10:00,ed
"""
COUNT_VISITS = "count - --key user --by country --by at:day"


@pytest.fixture
def ask(fpcsa):
    """Run `fpcsa info` on stored visits."""
    fpcsa(f"{COUNT_VISITS} --save visits", stdin=VISITS)
    return lambda flags, status=0: fpcsa(f"info visits {flags}", status)


@pytest.mark.parametrize(
    ("flags", "total", "groups"),
    [
        ("--by at:month", 5, {"2024-01-01": 3, "2024-02-01": 2}),
        ("--where country=no --where country=se --by country", 3, {"no": 2, "se": 2}),
        ("--where country=se --where at=2024-02 --by at", 1, {"2024-02-02": 1}),
        ("--where 'country=(null)' --by at", 1, {"2024-01-31": 1}),
        ("--where \"country='(null)'\" --by at", 1, {"2024-02-02": 1}),
        ("--by at --cumulative --from 2024-01-31 --to 2024-02-01", 3, {"2024-01-31": 3}),
        ("--by at --rolling 2 --from 2024-02", 2, {"2024-02-01": 1, "2024-02-02": 2}),
        ("--by country --to 2024-01-30", 2, {"no": 2, "se": 1}),
        ("--by country --where country=no --from 2024", 2, {"no": 2}),
    ],
)
def test_stored_groups_are_filtered_rolled_up_added_up_and_cut(ask, flags, total, groups):
    result = ask(f"{flags} --json")
    assert estimates(result) == list(groups.items())
    assert round(result.json["estimate"]) == total


def test_a_year_is_not_compared_with_the_column_that_is_kept(ask):
    result = ask("--by country --from 2025 --json")
    assert estimates(result) == []
    assert "no group has 'at:day' from '2025'" in result.stderr


def test_the_total_counts_a_key_in_several_groups_once(ask):
    assert re.search(r"^total +about 5 ", ask("").stdout, re.MULTILINE)
    last = ask("--cumulative --to 2024-01-31").stdout  # Only the null country has an event then.
    assert re.search(r"^last total +about 3 ", last, re.MULTILINE)


def test_a_filter_that_matches_nothing_says_so(ask):
    assert "no group has 'country' = 'fi'" in ask("--where country=fi --by at --rolling 7").stderr


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--by land", "'country', 'at:day'"),
        ("--where country", "COL=VALUE"),
        ("--where at=soon", "cannot be compared with 'at:day'"),
        ("--from soon", "cannot be compared with 'at:day'"),
        ("--rolling 0", "--rolling"),
        ("--rolling 2 --cumulative", "not both"),
        ("--by country --rolling 2", "--by COLUMN:day"),
    ],
)
def test_a_question_that_has_no_answer_is_refused(ask, flags, message):
    assert message in ask(flags, 2).stderr


def test_only_groups_take_questions(fpcsa):
    fp.Sketch().save("plain")
    assert "--from is for groups" in fpcsa("info plain --from 3", 2).stderr
    assert "need --by" in fpcsa("count - --rolling 3", 2, stdin="a\n").stderr


def test_a_count_shows_windows_and_stores_the_changes(fpcsa, ask):
    counted = fpcsa(f"{COUNT_VISITS} --rolling 2 --save again --json", stdin=VISITS)
    assert estimates(counted) == estimates(ask("--rolling 2 --json"))
    assert "windows run along 'at:day'" in counted.stderr
    assert Path("again").read_bytes() == Path("visits").read_bytes()


def test_totals_of_a_rollup_say_which_column_they_run_along(ask):
    assert "totals run along 'country'" in ask("--by country --cumulative").stderr


@pytest.mark.parametrize("flags", ["--cumulative --to 2024-02-01", "--rolling 7 --to 2024-02-03"])
def test_a_range_with_no_period_has_no_last_total(ask, flags):
    flags += f" --from {flags.split()[-1]}"
    assert "total" not in ask(flags).stdout
    assert ask(f"{flags} --json").json["estimate"] is None


def test_labels_that_are_no_times_get_no_advice_about_reading_files(ask):
    assert ask("--by country:day", 2).stderr.endswith("cannot be read as a date or timestamp\n")
