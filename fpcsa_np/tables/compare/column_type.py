"""The type of one side's column, as far as it is known before any value is read."""

from __future__ import annotations

from dataclasses import dataclass

import pyarrow as pa

from fpcsa_np.arrow.types import Tag, is_postgres_numeric, value_type
from fpcsa_np.casting.logical_types import (
    ARROW_TYPES,
    DATES_AND_TIMESTAMPS,
    UNTYPED,
    logical_type_of,
    without_zone,
)

_LOGICAL_TYPE_OF_TAG: dict[Tag | None, str] = {Tag.UNTYPED: UNTYPED, Tag.NUMBER: "decimal"}


@dataclass(frozen=True)
class ColumnType:
    """A column's logical type, and the other facts that decide how it is cast.

    Attributes:
        logical: The logical type, such as "integer" or "timestamp UTC".
        type: The Arrow type. None for a snapshot's column, which keeps only the logical type.
        tag: What the reader knows about the values beyond their Arrow type.
        in_snapshot: The values are hashed already, or will be without regard to the other side,
            so only the other side can be cast.
        in_json_file: The column is a field of a JSON file, whose strings have lost their quotes.
    """

    logical: str
    type: pa.DataType | None = None
    tag: Tag | None = None
    in_snapshot: bool = False
    in_json_file: bool = False

    @classmethod
    def of(
        cls, type_: pa.DataType, tag: Tag | None = None, *, in_snapshot: bool = False
    ) -> ColumnType:
        """Describe a column of this Arrow type.

        An Arrow type that has no logical type goes by its own name. It is refused later, and only
        if the column is compared.
        """
        type_ = value_type(type_)
        if pa.types.is_union(type_):
            members = {logical_type_of(member.type) for member in type_}
            # Dates and timestamps that differ only in range and precision are one logical type.
            if members <= DATES_AND_TIMESTAMPS | {"null"}:
                type_ = ARROW_TYPES["timestamp"]
        if isinstance(type_, pa.JsonType):
            tag = Tag.JSON
        elif is_postgres_numeric(type_):
            tag = Tag.NUMBER
        logical = _LOGICAL_TYPE_OF_TAG.get(tag) or logical_type_of(type_) or str(type_)
        return cls(logical, type_, tag, in_snapshot)

    @property
    def base(self) -> str:
        """The logical type without its time zone."""
        return without_zone(self.logical)

    @property
    def parsed_type(self) -> pa.DataType:
        """The Arrow type into which the other side's text is parsed to be compared with this."""
        if self.base != "timestamp":
            return ARROW_TYPES.get(self.logical, pa.null())
        zone = self.logical.partition(" ")[2]
        return self.type or pa.timestamp("us", zone or None)
