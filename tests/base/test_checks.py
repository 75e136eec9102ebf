"""Arguments are taken in any type that holds them exactly, and refused by name otherwise."""

import numpy as np
import pytest

import fpcsa_np as fp


@pytest.mark.parametrize("m", [64.0, np.int8(64), np.float32(64)])
def test_a_whole_number_may_be_of_any_type(m):
    assert fp.Sketch(m=m).to_bytes() == fp.Sketch(m=64).to_bytes()


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: fp.Sketch(m=64.5), ValueError, "m must be a whole number, not 64.5"),
        (lambda: fp.Sketch(m=float("nan")), ValueError, "m must be a whole number, not nan"),
        (lambda: fp.Sketch(m=True), TypeError, "m must be an integer, not bool"),
        (lambda: fp.Sketch().interval("0.9"), TypeError, "confidence must be a number, not str"),
        (lambda: fp.snapshot({"a": [1]}, 0), TypeError, "key must be a column's name"),
    ],
)
def test_a_bad_argument_is_refused_by_its_name(call, error, message):
    with pytest.raises(error, match=message):
        call()
