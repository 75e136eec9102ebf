"""Keys that are looked up in tables of differing types keep their values."""

import datetime as dt

import numpy as np
import pyarrow as pa
import pytest

import fpcsa_np as fp
from fpcsa_np.tables.count.lookup import list_keys


def looked_up(*columns):
    sketch = fp.KeySketch(10)
    for column in columns:
        sketch.insert(column)
    tables = [pa.table({"k": column}) for column in columns]
    return sketch, list_keys(sketch, tables, ("k",), 1).table["k"]


@pytest.mark.parametrize(
    "columns",
    [
        (pa.array([0.1], pa.float32()), pa.array([0.1])),
        (pa.array([2**53 + 1]), pa.array([1e3])),
        (pa.array([-2], pa.int8()), pa.array([2**63 + 1], pa.uint64())),
        (pa.array([dt.date(2024, 1, 2)]), pa.array([dt.datetime(2024, 1, 2, 10)])),
        (pa.array(["007"]), pa.array([7])),
        (pa.array(["\\xff"]), pa.array([b"\xff", b"a"])),
    ],
)
def test_the_listed_values_are_the_keys(columns):
    sketch, values = looked_up(*columns)
    sketch.delete(values)
    assert sketch.is_empty


def test_values_that_no_type_holds_are_listed_as_text_with_a_warning():
    with pytest.warns(UserWarning, match="two keys may look alike"):
        _, values = looked_up(pa.array(["a"]), pa.array([0.1], pa.float32()))
    assert set(values.to_pylist()) == {"a", repr(float(np.float32(0.1)))}
