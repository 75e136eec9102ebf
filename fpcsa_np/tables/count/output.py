"""Writes the groups' counts to a file, with every label intact."""

import os

import numpy as np
import pyarrow as pa

from fpcsa_np.arrow import buffers
from fpcsa_np.arrow.build import numbers_array
from fpcsa_np.base.typing import StrPath
from fpcsa_np.engine.groups import labels
from fpcsa_np.groups import GroupedSketches
from fpcsa_np.keys.columns import Column, MultiColumn
from fpcsa_np.keys.to_python import has_extreme_scale, unit_of
from fpcsa_np.sources.writers import write_table
from fpcsa_np.tables.count.groupby import sorted_estimates

_TICKS_PER_DAY = {"D": 1, **{u: 86_400 * 1000**n for n, u in enumerate(("s", "ms", "us", "ns"))}}
_MAX_PRINTED_DAYS = 30_000 * 365  # from 1970. Arrow prints no year past 32767.


def write_estimates(groups: GroupedSketches, path: StrPath, max_keys: float) -> None:
    """Write `sorted_estimates` to a file. Labels that its format cannot hold become their text."""
    group_labels, table = sorted_estimates(groups, max_keys)
    is_parquet = os.fsdecode(path).lower().endswith(".parquet")
    columns = labels.split_columns(group_labels) if len(groups.by) > 1 else [group_labels]
    for index, column in enumerate(columns):
        array = _writable(column, table[index].combine_chunks(), is_parquet)
        table = table.set_column(index, table.field(index).name, array)
    write_table(table, path)


def _writable(column: Column, array: pa.Array, is_parquet: bool) -> pa.Array:
    """Return `array`, which holds these labels, or else their text."""
    if isinstance(column, MultiColumn) and pa.types.is_struct(array.type):
        pairs = zip(column.parts, array.flatten(), strict=True)
        fields = [_writable(part, field, is_parquet) for part, field in pairs]
        return pa.StructArray.from_arrays(fields, array.type.names)
    return array if _can_be_written(array, is_parquet) else labels.to_text(column)


def _can_be_written(array: pa.Array, is_parquet: bool) -> bool:
    """Whether Arrow writes every value as it is, and none as "<value out of range>"."""
    type_ = array.type
    if pa.types.is_struct(type_):
        return all(_can_be_written(field, is_parquet) for field in array.flatten())
    if pa.types.is_decimal(type_):
        in_parquet = 0 <= type_.scale <= type_.precision
        return in_parquet if is_parquet else not has_extreme_scale(type_)
    if not (pa.types.is_date(type_) or pa.types.is_timestamp(type_) or pa.types.is_time(type_)):
        return True
    ticks = buffers.numbers(array.drop_null(), f"i{type_.byte_width}")
    day = _TICKS_PER_DAY[unit_of(type_)]
    if type_ == pa.date64() and (ticks % day).any():
        return False
    if is_parquet and unit_of(type_) != "s" and type_ != pa.date64():  # those two are converted
        return True
    if not is_parquet and getattr(type_, "tz", None) and not _arrow_knows_zone(type_):
        return False
    if pa.types.is_time(type_):
        return bool(((ticks >= 0) & (ticks < day)).all())
    printable = np.abs(ticks // np.int64(day) + 0.0) < _MAX_PRINTED_DAYS
    if not is_parquet and type_ != pa.date64():
        printable |= np.abs(ticks) == np.iinfo(ticks.dtype).max  # written as infinity
    return bool(printable.all())


def _arrow_knows_zone(type_: pa.DataType) -> bool:
    try:
        numbers_array(np.zeros(1, np.int64)).view(type_).cast(pa.string())
    except pa.ArrowInvalid:
        return False
    return True
