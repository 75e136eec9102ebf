"""Types are walked, so the names of their fields cannot be mistaken for types."""

import duckdb
import pyarrow as pa
import pytest

import fpcsa_np as fp
from fpcsa_np.arrow.interop import exportable_relation
from fpcsa_np.arrow.types import contains, is_encoded, is_list

NESTINGS = {
    "itself": lambda inner: inner,
    "list": pa.list_,
    "large list": pa.large_list,
    "fixed list": lambda inner: pa.list_(inner, 2),
    "list view": pa.list_view,
    "struct": lambda inner: pa.struct({"a": pa.int8(), "b": inner}),
    "map key": lambda inner: pa.map_(inner, pa.int8()),
    "map value": lambda inner: pa.map_(pa.int8(), inner),
    "dictionary": lambda inner: pa.dictionary(pa.int8(), inner),
    "runs": lambda inner: pa.run_end_encoded(pa.int32(), inner),
    "union": lambda inner: pa.dense_union([pa.field("a", inner)]),
}


@pytest.mark.parametrize("name", NESTINGS)
def test_a_type_is_found_inside_every_nesting(name):
    nest = NESTINGS[name]
    assert contains(nest(pa.list_(pa.float32())), pa.types.is_float32)
    assert not contains(nest(pa.struct({"float": pa.float64()})), pa.types.is_float32)
    assert is_list(nest(pa.int8())) == ("list" in name)


@pytest.mark.parametrize("name", ["page_view", "dictionary<", "decimal", "a_union<"])
def test_a_field_s_name_is_not_taken_for_a_type(name):
    old, new = (pa.table({"id": [1], "s": [{name: value}]}) for value in (0.1, 0.2))
    assert not contains(old["s"].type, is_encoded)
    assert fp.diff_tables(old, new, "id", rows=True).rows["s"].to_pylist() == [
        {name: 0.1},
        {name: 0.2},
    ]


HUGE = str(2**128 - 1)


@pytest.mark.parametrize(
    ("expression", "value"),
    [
        ("{x}", HUGE),
        ("[{x}]", [HUGE]),
        ("array_value({x})", [HUGE]),
        ("{{'BIGNUM': 1, 'a \"b': {x}}}", {"BIGNUM": 1, 'a "b': HUGE}),
        ("map([{x}], [[{x}]])", [(HUGE, [HUGE])]),
        ("union_value(n := {x})", HUGE),
    ],
)
def test_duckdb_gives_as_text_what_arrow_would_wrap_at_any_depth(expression, value):
    relation = duckdb.sql(f"select {expression.format(x=f'{HUGE}::UHUGEINT')} as c")
    assert pa.table(exportable_relation(relation))["c"].to_pylist() == [value]


@pytest.mark.parametrize(
    ("a", "b"),
    [
        ("timetz '10:00:00+02'", "timetz '10:00:00+05'"),
        (f"{HUGE}::UHUGEINT", "-1"),
        ("5::BIGNUM", "6::BIGNUM"),
    ],
)
def test_values_inside_a_duckdb_tuple_stay_apart(a, b):
    def table(value):
        return duckdb.sql(f"select 1 as id, [({value}, 2, 'x'::ENUM('x', 'y'))] as v")

    assert fp.diff_tables(table(a), table(a), "id").equal
    assert not fp.diff_tables(table(a), table(b), "id").equal


def test_lists_that_are_all_null_may_hold_an_extension_type():
    ids = pa.StructArray.from_arrays([pa.array([bytes(16)], pa.uuid())], ["u"])
    lists = pa.ListArray.from_arrays([0, 1, 1], ids, mask=pa.array([True, True]))
    table = pa.table({"id": [1, 2], "v": lists})
    assert fp.diff_tables(table, {"id": [1, 2], "v": [None, None]}, "id", rows=True).equal
