"""Which numerals are read as a float32 or a float16."""

import itertools
import math
from decimal import ROUND_HALF_DOWN, ROUND_HALF_UP, Context

import numpy as np
import pyarrow as pa
import pytest

from fpcsa_np.base.reading import ReadOptions
from fpcsa_np.casting.from_text import parse_as


@pytest.mark.parametrize(("class_", "enough"), [(np.float32, 9), (np.float16, 5)])
def test_a_numeral_is_a_narrow_float_only_if_a_writer_could_have_made_it(class_, enough):
    def spellings(x):
        ways = itertools.product(range(enough, 18), [ROUND_HALF_UP, ROUND_HALF_DOWN])
        return [str(x), *(str(Context(*way).create_decimal(float(x))) for way in ways)]

    rng, reach = np.random.default_rng(0), 4 if class_ is np.float16 else 14
    floats = (rng.uniform(-1, 1, 50) * 10.0 ** rng.integers(-reach, reach, 50)).astype(class_)
    numerals = ["1000000004", "4.000000000000001", "0.9999999999999999", "1e300", "1e-300", "0"]
    for x in filter(None, floats):
        numerals += [*spellings(x), repr(math.nextafter(x, 0))]
        numerals += [f"{float(x) * (1 + 10.0**-n):.{n + 1}g}" for n in range(3, 16)]
    expected = []
    for value in map(float, numerals):
        with np.errstate(over="ignore"):
            nearest = class_(value)
        expected.append(float(nearest) if value in map(float, spellings(nearest)) else value)
    parsed = parse_as(pa.array([*numerals, None]), pa.from_numpy_dtype(class_), ReadOptions(), "x")
    assert parsed.to_pylist() == [*expected, None]
