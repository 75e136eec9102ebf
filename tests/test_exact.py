from collections import defaultdict

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fpcsa_np as fp
from tests.support import model_field


@pytest.mark.parametrize("order", [2, 3, 2**64 - 59, 4, 9])
@given(updates=st.lists(st.tuples(st.integers(0, 5), st.integers(-3, 3))))
def test_the_exact_count_is_that_of_a_dictionary(order, updates):
    field, in_field, in_integers = model_field(order), defaultdict(int), defaultdict(int)
    for key, value in updates:
        in_field[key] = field.add(in_field[key], field.element(value))
        in_integers[key] += value
    keys, values = [key for key, _ in updates], [value for _, value in updates]
    assert fp.exact_l0(keys, values, order) == sum(map(bool, in_field.values()))
    assert fp.exact_l0(keys, values) == sum(map(bool, in_integers.values()))


def test_sums_past_64_bits_do_not_wrap_to_zero():
    assert fp.exact_l0([1] * 4, np.full(4, 2**62)) == 1
    assert fp.exact_l0([1, 1], np.full(2, 2**63, np.uint64)) == 1
    assert fp.exact_l0([1, 1, None], [10**30, -(10**30), 1]) == 0
    assert fp.exact_l0([1, 1], [2**64 - 1, 2**64 - 1], 2**64) == 0
