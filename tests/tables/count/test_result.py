"""What a count says about its rows, to Python and to the command."""

import warnings

import pytest

import fpcsa_np as fp
from fpcsa_np.tables.count import count_rows
from fpcsa_np.tables.count.updates import update_columns

EVENTS = {"id": [1, 2, 3, None], "op": ["add", "drop", "drop", "add"], "day": [1, 2, 2, 2]}
NULL_KEYS = "skipped 1 of 4 rows"


@pytest.mark.parametrize(
    ("by", "capacity", "cumulative", "expected"),
    [
        (None, None, False, ["counts the two kinds apart", NULL_KEYS]),
        (None, 10, False, [NULL_KEYS]),
        ("day", None, False, [NULL_KEYS, "in 1 of 2 groups"]),
        ("day", None, True, [NULL_KEYS, "give the earlier events too"]),
    ],
)
def test_a_result_carries_its_notices(by, capacity, cumulative, expected):
    columns = update_columns("id", None, "op", "add", "drop", ())
    notices = count_rows(EVENTS, None, columns, by, capacity, 1, {}).notices(cumulative)
    for phrase, notice in zip(expected, notices, strict=True):
        assert phrase in notice.text

    with warnings.catch_warnings(record=True, action="always") as caught:
        fp.sketch_table(
            EVENTS, "id", op="op", insert="add", delete="drop", by=by, capacity=capacity
        )
    said = [str(warning.message) for warning in caught if warning.category is fp.AccuracyWarning]
    assert said == [notice.text for notice in notices if notice.in_python]
    assert bool(said) == (by is None and capacity is None)
