"""Near misses in every pair of types, at every place where two types meet, against plain Python.

Unequal values are never called equal in silence. Equal values are equal, or an error, a warning or
a hint says why they may not be. Listed rows hold the true values.
"""

import contextlib
import datetime as dt
import itertools
import json
import random
import warnings
from collections.abc import Callable
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import fpcsa_np as fp

# Every value is a Fraction: a number, or the seconds since 1970, since midnight or in a duration.
DAY, TENTH, NANO = 19_724 * 86_400, Fraction(1, 10), Fraction(1, 10**9)
NEAR_MISSES = {
    "number": [
        [-1, 2**64 - 1],
        [-(2**63), 2**63],
        [-2048, 2**64 - 2048],
        [2**53, 2**53 + 1],
        [2**24, 2**24 + 1],
        [10**9, 10**9 + 4],
        [2, Fraction(5, 2)],
        [0, TENTH, Fraction(0.1), Fraction(float(np.float32(0.1))), TENTH + NANO / 100],
    ],
    "instant": [
        [DAY, DAY + 37_800, DAY + 1],
        [DAY, DAY + 1000 * NANO, DAY + NANO],
        [-86_400, -1, -1000 * NANO, 0],
    ],
    "time": [[37_800, 37_801, 37_800 + 1000 * NANO, 37_800 + NANO]],
    "duration": [[90, 91, 90 + 1000 * NANO, 90 + NANO]],
}


def decimal(value):
    return Decimal(value.numerator) / Decimal(value.denominator)


def clock(value):
    seconds, fraction = divmod(value, 1)
    moment = dt.datetime(1970, 1, 1) + dt.timedelta(seconds=seconds)
    return f"{moment}.{int(fraction / NANO):09}" if fraction else str(moment)


SPELLINGS = {
    "number": lambda value: f"{decimal(value):f}",
    "instant": clock,
    "time": lambda value: clock(value)[11:],
    "duration": lambda value: clock(value)[11:],
}


class Type(NamedTuple):
    """Which values a type holds exactly, and how an array of them is made."""

    holds: Callable
    array: Callable
    float_class: type | None = None
    file: str = "parquet"


def ticks(type_, tick, low=-(2**63), high=2**63):
    def array(values):
        numbers = [int(value / tick) for value in values]
        if pa.types.is_integer(type_):
            return pa.array(numbers, type_)
        return pa.array(numbers, f"int{type_.bit_width}").view(type_)

    return Type(lambda value: not value % tick and low <= value / tick < high, array)


def floats(class_):
    return Type(
        lambda value: Fraction(float(class_(float(value)))) == value,
        lambda values: pa.array(np.array(list(map(float, values)), class_)),
        class_,
    )


def is_short(value):
    return not value % (NANO / 1000)


def texts(family):
    def text(file):
        return Type(is_short, lambda xs: pa.array(map(SPELLINGS[family], xs)), file=file)

    if family in ("time", "duration"):
        return {"csv": text("csv")}
    return {"text": text("parquet"), "csv": text("csv"), "json": text("jsonl")}


TYPES = {
    "number": {
        "int64": ticks(pa.int64(), 1),
        "uint64": ticks(pa.uint64(), 1, 0, 2**64),
        "float32": floats(np.float32),
        "float64": floats(np.float64),
        "decimal": Type(is_short, lambda xs: pa.array(map(decimal, xs), pa.decimal128(38, 12))),
    },
    "instant": {
        "date": ticks(pa.date32(), 86_400),
        "utc": ticks(pa.timestamp("us", "UTC"), 1000 * NANO),
        "ns": ticks(pa.timestamp("ns"), NANO),
    },
    "time": {"ms": ticks(pa.time32("ms"), 10**6 * NANO), "ns": ticks(pa.time64("ns"), NANO)},
    "duration": {"s": ticks(pa.duration("s"), 1), "ns": ticks(pa.duration("ns"), NANO)},
}
TYPES = {family: types | texts(family) for family, types in TYPES.items()}
PAIRS = [
    (family, *random.Random(f"{family} {a} {b}").sample([a, b], 2))
    for family, types in TYPES.items()
    for a, b in itertools.combinations_with_replacement(types, 2)
    if a != b or (family, a) == ("number", "csv")
]


def is_spelling(written, type_, value):
    """Whether a decimal or a numeral is one way to write this float, and so may equal it."""
    if type_.float_class is None:
        return False
    shortest = str(type_.float_class(float(value)))
    return written in map(Fraction, [shortest, *(f"{float(value):.{n}g}" for n in range(9, 18))])


def near_misses(family, a, b):
    """Pairs of values, one of each type, of which plain equality says how they compare."""
    pairs = []
    for group in NEAR_MISSES[family]:
        for x, y in itertools.product(map(Fraction, group), repeat=2):
            written = (is_short(x) and is_spelling(x, b, y) and not a.float_class) or (
                is_short(y) and is_spelling(y, a, x) and not b.float_class
            )
            if a.holds(x) and b.holds(y) and (x == y or not written):
                pairs.append((x, y))
    return pairs


class Side(NamedTuple):
    family: str
    type: Type
    values: list

    def table(self, first_id=0):
        ids = range(first_id, first_id + len(self.values))
        return pa.table({"id": ids, "v": self.type.array(self.values)})

    def write(self, stem, first_id=0):
        table, path = self.table(first_id), stem.with_suffix(f".{self.type.file}")
        path.parent.mkdir(exist_ok=True)
        if self.type.file == "parquet":
            pq.write_table(table, path)
            return path
        rows = zip(*table.to_pydict().values(), strict=True)
        if self.type.file == "csv":
            lines = ["id,v", *(f"{n},{text}" for n, text in rows)]
        else:
            quote = str if self.family == "number" else json.dumps
            lines = [f'{{"id": {n}, "v": {quote(text)}}}' for n, text in rows]
        path.write_text("\n".join(lines) + "\n")
        return path

    def source(self, stem):
        return self.table() if self.type.file == "parquet" else self.write(stem)

    def nested(self):
        items = self.type.array(self.values)
        lists = pa.ListArray.from_arrays(range(len(items) + 1), items)
        return self.table().set_column(1, "v", pa.StructArray.from_arrays([lists], ["x"]))


def sides_of(family, a, b, *, frozen_keys=False):
    """Two sides, and the rows that differ. Stored keys take 2^64 - 1 for -1, so may lack those."""
    a, b = TYPES[family][a], TYPES[family][b]
    pairs = [(x, y) for x, y in near_misses(family, a, b) if not frozen_keys or abs(x - y) != 2**64]
    old, new = map(list, zip(*pairs, strict=True))
    differing = [n for n, (x, y) in enumerate(pairs) if x != y]
    return Side(family, a, old), Side(family, b, new), differing


@contextlib.contextmanager
def refusal_allowed(allowed=True):
    try:
        yield
    except ValueError as error:
        if not allowed or isinstance(error, pa.ArrowException):
            raise


def check_count(diff, expected):
    """None is missed, and more are found only with a hint on how values are written."""
    found = round(diff.differing.estimate)
    explained = any("nearly every" not in hint for hint in diff.hints)
    assert found == expected or (found > expected and explained), diff.hints


def true_values(family, column):
    """A listed column's values."""
    type_ = column.type
    if pa.types.is_temporal(type_):
        unit = getattr(type_, "unit", None)
        tick = 1000 ** ["ns", "us", "ms", "s"].index(unit) * NANO if unit else 86_400
        return [n * tick for n in column.cast(f"int{type_.bit_width}").to_pylist()]
    if family == "number":
        return list(map(Fraction, column.to_pylist()))
    return list(map(seconds_in, column.to_pylist()))


def readings(value, *types):
    """What a listed value may be: itself or, if it is or spells a float of either type, that."""
    found = {value}
    for type_ in types:
        if type_.float_class is not None:
            nearest = type_.float_class(float(value))
            if is_spelling(value, type_, Fraction(float(nearest))) or type_.holds(value):
                found |= {Fraction(float(nearest)), Fraction(str(nearest))}
                found.add(Fraction(str(float(nearest))))
    return found


def seconds_in(text):
    whole, _, fraction = text.removesuffix("Z").partition(".")
    moment = dt.datetime.fromisoformat(whole if "-" in whole else f"1970-01-01 {whole}")
    return int((moment - dt.datetime(1970, 1, 1)).total_seconds()) + Fraction(f"0.{fraction}0")


@pytest.mark.parametrize(("family", "a", "b"), PAIRS)
def test_two_tables(family, a, b, tmp_path):
    old, new, differing = sides_of(family, a, b)
    sources = old.source(tmp_path / "old"), new.source(tmp_path / "new")
    with refusal_allowed(family == "number" and "text" in (a, b)):
        assert round(fp.diff_tables(*sources, "id").differing.estimate) == len(differing)
        rows = fp.diff_tables(*sources, "id", rows=True).rows
        assert list(map(int, rows["id"].to_pylist()[::2])) == differing
        values = [side.values[n] for n in differing for side in (old, new)]
        for value, listed in zip(values, true_values(family, rows["v"]), strict=True):
            assert listed in readings(value, old.type, new.type)
    if family == "number":
        diff = fp.diff_tables(*sources, ["id", "v"], tolerance={"v": 0})
        assert round(diff.added.estimate) == len(differing)
    if old.type.file == new.type.file == "parquet":
        diff = fp.diff_tables(old.nested(), new.nested(), "id")
        check_count(diff, len(differing))


@pytest.mark.parametrize(("family", "a", "b"), PAIRS)
def test_a_table_and_a_snapshot(family, a, b, tmp_path):
    old, new, differing = sides_of(family, a, b, frozen_keys=True)
    old, new = old.source(tmp_path / "old"), new.source(tmp_path / "new")
    with refusal_allowed():
        check_count(fp.diff_tables(fp.snapshot(old, "id"), new), len(differing))
    with refusal_allowed():
        check_count(fp.diff_tables(old, fp.snapshot(new, "id")), len(differing))
    with refusal_allowed():
        check_count(fp.diff_tables(fp.snapshot(old, "id", like=new), new), len(differing))


@pytest.mark.parametrize(("family", "a", "b"), PAIRS)
def test_two_parts_of_a_folder_or_list(family, a, b, tmp_path):
    old, new, differing = sides_of(family, a, b)
    rows = len(old.values)
    old.write(tmp_path / "folder" / "a"), new.write(tmp_path / "folder" / "b", rows)
    swapped = fp.source([new.write(tmp_path / "a"), old.write(tmp_path / "b", rows)])
    with refusal_allowed():
        check_count(
            fp.diff_tables(tmp_path / "folder", swapped, "id", rows=True), 2 * len(differing)
        )


@pytest.mark.parametrize(("family", "a", "b"), PAIRS)
def test_a_first_load_and_events(family, a, b, tmp_path):
    old, new, differing = sides_of(family, a, b, frozen_keys=True)
    load, events = old.source(tmp_path / "load"), new.source(tmp_path / "events")
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        both = fp.sketch_table(events, ["id", "v"], initial=load, capacity=200, m=16)
    found, expected = round(both.estimate()), len(old.values) + len(differing)
    assert found == expected or (found > expected and said)
