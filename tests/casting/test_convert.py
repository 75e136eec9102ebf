"""Values of any type formatted as text."""

import json
import math

import pyarrow as pa
import pytest

from fpcsa_np.base.reading import ReadOptions
from fpcsa_np.casting.convert import as_text
from fpcsa_np.casting.from_text import parse_as
from fpcsa_np.keys.rows import hash_values


@pytest.mark.parametrize(
    ("type_", "values"),
    [
        (pa.duration("ns"), [0, -1, 2**63 - 1, -(2**63)]),
        (pa.duration("s"), [10**14, -86_400]),
        (pa.month_day_nano_interval(), [(14, -2, 10**15 + 1), (-1, 0, -5)]),
        (pa.timestamp("us", "Europe/Oslo"), [1, 2**63 - 1, 1 - 2**63]),
        (pa.date32(), [1, 2**31 - 1]),
    ],
    ids=str,
)
def test_times_are_formatted_so_that_they_can_be_parsed_back(type_, values):
    array = pa.array([*values, None], type_)
    read = parse_as(
        as_text(array), pa.duration("s") if "interval" in str(type_) else type_, ReadOptions(), "c"
    )
    assert list(hash_values(read)) == list(hash_values(array))


def test_nested_values_are_formatted_as_valid_json():
    [text] = as_text(pa.array([{"b": [math.nan, -math.inf, 0.5], "a": "é"}])).to_pylist()
    assert text == json.dumps({"a": "é", "b": [None, "-inf", 0.5]}, ensure_ascii=False).replace(
        " ", ""
    )
