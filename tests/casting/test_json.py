"""Arrays and objects that are written as text."""

import pyarrow as pa
import pytest

from fpcsa_np.casting.json import canonical_json, parse_nested


@pytest.mark.parametrize(
    ("a", "b", "same"),
    [
        ('{"b": 1.50, "a": [0.0], "c": null}', '{"a":[-0],"b":15e-1}', True),
        ("[1e500]", "[1E+500]", True),
        ("[1e500]", "[1e501]", False),
        ("[0.1000000000000000000001]", "[0.1]", False),
        ("[9007199254740993.0]", "[9007199254740992.0]", False),
        ("[1e-400]", "[0]", False),
        ('{"a": 1, "a": 2}', '{"a": 2}', False),
        ('["1"]', "[1]", False),
    ],
)
def test_json_is_written_one_way_only_if_its_values_are_equal(a, b, same):
    first, second = canonical_json(pa.array([a, b])).to_pylist()
    assert (first == second) == same


def test_a_number_that_no_float_holds_keeps_its_digits():
    [[parsed]] = parse_nested(pa.array(["[0.1000000000000000000001]"]), None).to_pylist()
    assert str(parsed) == "0.1000000000000000000001"
