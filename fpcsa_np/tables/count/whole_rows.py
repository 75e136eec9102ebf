"""Warns when the key of a change log is a whole nested row, and not the columns that identify it.

An update changes such a key, so the row's delete no longer cancels its insert. A key of several
columns is nested too, so the names around it must say that it is a row.
"""

import json
import re

import pyarrow as pa

from fpcsa_np.arrow.types import Tag, is_list, is_text, tag_of
from fpcsa_np.errors import warn
from fpcsa_np.sources.table import Table
from fpcsa_np.tables.count.updates import UpdateColumns

# Words in the names of an event's fields.
_OPERATION = {"op", "operation", "action", "type", "kind"}
_SCHEMA = {"database", "db", "schema"}
_KEY = {"key", "keys", "pk", "id", "ids"}
_OLD_ROW = {"old", "before", "previous", "prev", "identity"}
_ROW = {"data", "row", "record", "payload", "columns", "document", "image", "new", "after"}
_ROW |= _OLD_ROW
_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])")


def warn_of_whole_row(table: Table, columns: UpdateColumns, name: str) -> None:
    """Warn if the key's column `name` is nested, and the schema shows it to be a changed row."""
    schema = table.schema
    if not _is_nested(schema.field(name)) or _words(name) & _KEY:
        return
    beside = [field for field in schema if _is_beside(field.name, name)]
    around = {word for field in beside for word in _words(field.name)}
    # The words of each other object in the event. An image may be null throughout.
    objects = [_words(x.name) for x in beside if _is_nested(x) or pa.types.is_null(x.type)]
    has_old_row = any(words & _OLD_ROW for words in objects)
    operations = columns.operations
    if _words(name) & _ROW:
        is_row = _describes_an_event(around) or bool(operations and operations.ignores)
        is_row |= has_old_row and bool(operations or around & _OPERATION)
    elif any(words & _ROW and not words & _OLD_ROW for words in objects):
        is_row = False  # the row is in that other object
    else:
        is_row = _describes_an_event(around) or (has_old_row and operations is not None)
    if is_row:
        inner = [other for other in schema.names if other.startswith(f"{name}.")]
        example = min(inner, key=lambda other: not _words(other) & _KEY, default=None)
        remedy = f", such as {example!r}" if example else ", each as a field of its own"
        warn(
            f"{table.name} looks like change events, in which {name!r} is a whole row: an update "
            "changes it, so a delete may not cancel its insert; give `key=` the columns that "
            f"identify a row{remedy}"
        )


def warn_of_whole_events(table: Table, name: str, batch: pa.RecordBatch) -> None:
    """Warn if the first value in the key's column `name` is a change event, or a list of them."""
    if not _is_nested(field := table.schema.field(name)):
        return
    type_ = field.type.value_type if is_list(field.type) else field.type
    if pa.types.is_struct(type_):
        names = type_.names
    else:
        texts = batch.column(name)[:64].to_pylist() if is_text(type_) else []
        names = next(filter(None, map(_names_in_json, texts)), [])
    if _describes_an_event({word for inner in names for word in _words(inner)}):
        warn(
            f"{table.name} looks like change events, in which {name!r} holds whole events; write "
            "one event to a line, and give `op=`, and `key=` the columns that identify a row"
        )


def _names_in_json(text: str | None) -> list[str]:
    """Return the names in a JSON object, or in the first of an array of them."""
    try:
        value = json.loads(text or "")
    except (ValueError, TypeError, RecursionError):
        return []
    first = value[0] if isinstance(value, list) and value else value
    return list(first) if isinstance(first, dict) else []


def _describes_an_event(words: set[str]) -> bool:
    """Whether fields with these words in their names say what was done, and to which table."""
    return bool("table" in words and words & _SCHEMA and words & _OPERATION)


def _is_nested(field: pa.Field) -> bool:
    is_json = tag_of(field) is Tag.JSON and is_text(field.type)
    return is_json or (pa.types.is_nested(field.type) and not pa.types.is_union(field.type))


def _is_beside(path: str, other: str) -> bool:
    """Whether two different dotted paths name fields of one object."""
    return path != other and path.rpartition(".")[0] == other.rpartition(".")[0]


def _words(path: str) -> set[str]:
    """Split the last name in a dotted path, such as "oldImage" or "table_name", into words."""
    return {word.lower() for word in _WORD.findall(path.rpartition(".")[2])}
