"""Writes a result as CSV, JSON Lines or Parquet."""

import json
import os
from collections.abc import Callable, Iterator
from itertools import chain
from typing import BinaryIO

import pyarrow as pa
import pyarrow.compute as pc

from fpcsa_np.arrow.arrays import Chunks, decoded, text_lengths
from fpcsa_np.arrow.buffers import offsets_of, validity
from fpcsa_np.arrow.build import list_array, text_array
from fpcsa_np.base.files import replacing
from fpcsa_np.base.typing import StrPath
from fpcsa_np.casting.convert import as_text

_BATCH_ROWS = 1 << 16
# Text that a spreadsheet would run as a formula. It matches after leading apostrophes too, so that
# removing one apostrophe always gives back the original.
_FORMULA = r"^'*(?:[\t\r\n]|\s*[=+\-@\x{ff1d}\x{ff0b}\x{ff0d}\x{ff20}])"
_NUMERAL = r"^[+-](?:\d+[.,]?\d*|[.,]\d+)(?:[eE][+-]?\d+)?$"


def check_suffix(path: StrPath) -> None:
    """Refuse a name that `write_table` has no format for."""
    _writer_for(path)


def write_table(table: pa.Table, path: StrPath) -> None:
    """Write the table in the format that the suffix names, whole or not at all.

    In a CSV, text that a spreadsheet would take for a formula gets an apostrophe before it.

    >>> write_table(pa.table({"note": ["=1+1", "-2"], "n": [-3, None]}), "notes.csv")
    >>> print(open("notes.csv").read(), end="")
    "note","n"
    "'=1+1",-3
    "-2",
    """
    write = _writer_for(path)
    with replacing(path) as file:
        write(table, file)


def concatenate_as_text(chunks: Chunks) -> pa.Array:
    """Join chunks that differ in type into one column of the text that each would be written as."""
    return pa.concat_arrays(list(map(as_written_text, chunks)))


def as_written_text(array: pa.Array) -> pa.Array:
    """Format any values as text. Bytes that are not all UTF-8 are in hex, as in PostgreSQL."""
    array = decoded(array)
    type_ = array.type
    if type_ in (pa.binary(), pa.large_binary()) or pa.types.is_fixed_size_binary(type_):
        try:
            return array.cast(pa.large_binary()).cast(pa.large_string())
        except pa.ArrowInvalid:
            hex_texts = (
                None if value is None else rf"\x{value.hex()}" for value in array.to_pylist()
            )
            return pa.array(hex_texts, pa.large_string())
    if type_ == pa.list_(pa.string()):  # every row of a diff has one, so avoid a Python loop
        lists = pa.concat_arrays([array])
        items = pc.coalesce(_as_json(lists.values), _scalar("null"))
        lists = list_array(offsets_of(lists), items, validity(lists))
        return _concatenate("[", pc.binary_join(lists, _scalar(",")), "]")
    return as_text(array).cast(pa.large_string())


def _is_number(type_: pa.DataType) -> bool:
    """Whether values of this type are written without quotes: numbers and booleans."""
    tests = pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal, pa.types.is_boolean
    return any(test(type_) for test in tests)


def _writer_for(path: StrPath) -> Callable[[pa.Table, BinaryIO], None]:
    """Return the function that writes the format that the path's suffix names."""
    writers = {
        ".csv": _write_csv,
        ".jsonl": _write_json_lines,
        ".ndjson": _write_json_lines,
        ".parquet": _write_parquet,
    }
    name = os.fsdecode(path)
    if (writer := writers.get(os.path.splitext(name)[1].lower())) is None:
        raise ValueError(f"cannot write {name}: its name must end in .csv, .jsonl or .parquet")
    return writer


def _write_parquet(table: pa.Table, file: BinaryIO) -> None:
    import pyarrow.parquet

    for index, field in enumerate(table.schema):
        try:
            pyarrow.parquet.write_table(table.select([index]).slice(0, 1), pa.MockOutputStream())
        except pa.ArrowException:  # a type that Parquet lacks
            text = pa.chunked_array(
                map(as_written_text, table.column(index).chunks), pa.large_string()
            )
            table = table.set_column(index, field.name, text)
    pyarrow.parquet.write_table(table, file)


def _write_csv(table: pa.Table, file: BinaryIO) -> None:
    import pyarrow.csv

    def csv_column(array: pa.Array) -> pa.Array:
        return array if _is_number(array.type) else _escape_formulas(as_written_text(array))

    names = _escape_formulas(text_array(table.column_names)).to_pylist()
    types = [type_ if _is_number(type_) else pa.large_string() for type_ in table.schema.types]
    with pyarrow.csv.CSVWriter(file, pa.schema(zip(names, types, strict=True))) as writer:
        for batch in table.to_batches(_BATCH_ROWS):
            writer.write_batch(pa.record_batch(list(map(csv_column, batch.columns)), names=names))


def _escape_formulas(text: pa.Array) -> pa.Array:
    """Put an apostrophe before text that a spreadsheet would run. Signed numbers are left alone."""
    formula = pc.match_substring_regex(text, _FORMULA)
    risky = pc.and_not(formula, pc.match_substring_regex(text, _NUMERAL))
    return pc.if_else(risky, pc.binary_replace_slice(text, 0, 0, "'"), text)


def _write_json_lines(table: pa.Table, file: BinaryIO) -> None:
    file.writelines(json_lines(table))


def json_lines(table: pa.Table) -> Iterator[bytes]:
    """Yield the table as JSON Lines, one object for each row, in blocks of whole lines."""
    names = [json.dumps(name, ensure_ascii=False) for name in table.column_names]
    prefixes = [f"{',' if index else '{'}{name}:" for index, name in enumerate(names)]
    for batch in table.to_batches(_BATCH_ROWS):
        values = [pc.coalesce(_as_json(array), _scalar("null")) for array in batch.columns]
        lines = _concatenate(*chain.from_iterable(zip(prefixes, values, strict=True)), "}\n")
        yield lines.buffers()[2][: int(text_lengths(lines).sum())].to_pybytes()


def _as_json(array: pa.Array) -> pa.Array:
    """Format each value as JSON text. Nulls stay null."""
    array = decoded(array)
    text, type_ = as_written_text(array), array.type
    if pa.types.is_floating(type_):  # JSON has no numeral for NaN or infinity
        return pc.if_else(
            pc.is_finite(array.cast(pa.float64())), text, _concatenate('"', text, '"')
        )
    if _is_number(type_) or (pa.types.is_nested(type_) and not pa.types.is_union(type_)):
        return text
    escaped = '\\"'
    if pc.any(pc.match_substring_regex(text, r"[\x00-\x1f]")).as_py():
        escaped += "".join(map(chr, range(32)))
    for character in escaped:
        text = pc.replace_substring(text, character, json.dumps(character)[1:-1])
    return _concatenate('"', text, '"')


def _concatenate(*pieces: str | pa.Array) -> pa.Array:
    """Concatenate row by row. A `str` is the same in every row."""
    return pc.binary_join_element_wise(
        *(_scalar(piece) if isinstance(piece, str) else piece for piece in (*pieces, ""))
    )


def _scalar(text: str) -> pa.Scalar:
    return text_array([text]).cast(pa.large_string())[0]
