"""Objects of several classes in one column, which Arrow would cast to the type of the first."""

import datetime as dt
import itertools
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

import fpcsa_np as fp
from fpcsa_np.casting.from_python import to_arrow

NOON = dt.datetime(2024, 1, 2, 12)
OBJECTS = [NOON.date(), NOON, pd.Timestamp(NOON) + pd.Timedelta(1), NOON.time(), dt.timedelta(1)]
OBJECTS += [pd.Timedelta(1), True, 2**53 + 1, 2.5, np.float32(0.1), np.uint64(2**64 - 1), "a"]
OBJECTS += [Decimal("0.1")]
CONTAINERS = {
    "list": list,
    "Series": lambda values: pd.Series(values, dtype=object),
    "Series.array": lambda values: pd.Series(values, dtype=object).array,
    "Index": lambda values: pd.Index(values, dtype=object),
    "Categorical": lambda values: pd.Categorical(pd.Index(values, dtype=object)),
}


@pytest.mark.parametrize("container", CONTAINERS)
def test_every_object_keeps_its_value_beside_any_other(container):
    for pair in itertools.permutations(OBJECTS, 2):
        if container == "Categorical" and pair[0] is not OBJECTS[0]:
            continue
        expected = [x.item() if isinstance(x, np.generic) else x for x in pair]
        assert to_arrow(CONTAINERS[container](pair)).to_pylist() == expected


def test_a_datetime_below_a_date_differs_from_its_date():
    mixed = CONTAINERS["Series.array"]([NOON.date(), NOON])
    assert not fp.diff_tables({"at": mixed}, {"at": [NOON.date()] * 2}).equal
