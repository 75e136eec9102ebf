"""The SQL that asks PostgreSQL for the rows that have certain keys.

The driver streams only the results of a statement without parameters, and holds any other's whole
in memory. So one statement binds the keys and stores them in settings of the transaction, an array
for each column, and the query reads them from there. No key is ever part of a statement's text.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from fpcsa_np.arrow import buffers
from fpcsa_np.arrow.build import list_array, string_array
from fpcsa_np.sources.dataframes import quote_identifier


class _KeyType(NamedTuple):
    """How the values of one type are sent and compared."""

    sent_as: str
    """Either int8 or text, since the driver changes the time zone to bind a timestamp."""
    value: str
    """SQL that turns {0}, as it was sent, into a value that compares with the column's."""
    example: str
    """A literal that stands in for null, which equals nothing."""
    limit: int | None = None
    """The largest absolute value for which `value` is exact. An infinite time is beyond it."""


_INTEGER, _TEXT = _KeyType("int8", "{0}", "0"), _KeyType("text", "{0}", "''")
_MICROSECONDS = "'epoch' + {0} * interval '1 microsecond'"
KEY_TYPES = {
    "int2": _INTEGER,
    "int4": _INTEGER,
    "int8": _INTEGER,
    "text": _TEXT,
    "varchar": _TEXT,
    # Beside text, a char(n) would lose its padding, and no longer equal what was read from it.
    "bpchar": _KeyType("text", "{0}::bpchar", "''"),
    "uuid": _KeyType("text", "{0}::uuid", f"'{0:032}'"),
    "date": _KeyType("int8", "date 'epoch' + {0}::int4", "'epoch'", 2**21),
    "timestamp": _KeyType("int8", f"timestamp {_MICROSECONDS}", "'epoch'", 2**53),
    "timestamptz": _KeyType("int8", f"timestamptz {_MICROSECONDS}", "'epoch'", 2**53),
}
"""The types that a key's columns may have, by PostgreSQL's names."""


def can_send(type_name: str, arrow_type: pa.DataType) -> bool:
    """Whether keys of a PostgreSQL type, which is read as `arrow_type`, can be sent back."""
    if pa.types.is_string(arrow_type):  # so is an enum, which a user may have called "uuid"
        return type_name in ("text", "varchar", "bpchar")
    return type_name in KEY_TYPES


def parameters(keys: pa.Table, types: Mapping[str, str]) -> pa.RecordBatch | None:
    """Return the parameters of `store`, or None if some key cannot be sent exactly."""
    import pyarrow.compute as pc

    arrays = []
    for name, type_name in types.items():
        values, type_ = keys[name].combine_chunks(), KEY_TYPES[type_name]
        if type_name == "uuid":
            digits = values.storage.buffers()[1].hex()
            offsets = 32 * (values.offset + np.arange(len(values) + 1))
            values = string_array(offsets, digits, buffers.validity(values))
        elif type_name == "date":
            values = values.view(pa.int32())
        values = values.cast(pa.int64() if type_.sent_as == "int8" else pa.string())
        if type_.limit and (pc.max(pc.abs(values)).as_py() or 0) > type_.limit:
            return None
        arrays.append(list_array(np.array([0, len(values)]), values, None))
    return pa.RecordBatch.from_arrays(arrays, list(types))


def store(types: Mapping[str, str]) -> str:
    """Return the statement that keeps its parameters for `rows_with`."""
    settings = (
        f"set_config('fpcsa.key{i}', ${i}::{KEY_TYPES[name].sent_as}[]::text, true) IS NULL"
        for i, name in enumerate(types.values(), 1)
    )
    return f"SELECT {', '.join(settings)}"


def rows_with(
    keys: pa.Table, types: Mapping[str, str], relation: str, columns: Sequence[str], is_stored: bool
) -> str:
    """Return the SQL to put after FROM for the rows with the keys that were stored.

    A few more may come, such as those that a column's collation takes for equal.

    Args:
        is_stored: The relation is a plain table, so the planner knows its size and may use an
            index. Any other is evaluated as in a full read, and each row looked up in a hash table.
    """
    own, wanted, arrays = [], [], []
    for i, (name, type_name) in enumerate(types.items(), 1):
        type_ = KEY_TYPES[type_name]
        pair = [quote_identifier(name), type_.value.format(f"key{i}")]
        # A null key must match. In a query a null is also slow: PostgreSQL would search its whole
        # hash table for each row that has one.
        if keys[name].null_count or not is_stored:
            pair = [f"coalesce({value}, {type_.example})" for value in pair]
        own.append(pair[0])
        wanted.append(pair[1])
        array = f"current_setting('fpcsa.key{i}')::{type_.sent_as}[]"
        # If the planner saw that the keys exceed work_mem, it would search a list for each row.
        arrays.append(f"unnest({array if is_stored else f'(SELECT {array})'}) AS key{i}")
    listed = f"SELECT {', '.join(wanted)} FROM (SELECT {', '.join(arrays)}) keys"
    condition = f"({', '.join(own)}) IN ({listed})"
    names = ", ".join(map(quote_identifier, columns))
    if not is_stored:
        # OFFSET keeps the condition from running before a query's own, as on a cast that they
        # guard. IS TRUE keeps it from becoming a join, which a poor estimate makes a nested loop.
        relation = f"(SELECT {names} FROM {relation} OFFSET 0) t"
        condition = f"({condition}) IS TRUE"
    return f"(SELECT {names} FROM {relation} WHERE {condition}) t"
