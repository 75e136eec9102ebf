"""Pairs the columns of two sides by name.

A pair goes by its result name: the old side's name for the column, or the new side's if `rename=`
pairs them. Side 0 is the old one and side 1 the new.
"""

from collections.abc import Mapping

from fpcsa_np.base.checks import column_names
from fpcsa_np.sources.column_names import NameIndex, match_names
from fpcsa_np.tables.compare.row_hash import excluded_key_error

_SIDE_NAMES = ("old", "new")


class ColumnPairs:
    """Which columns two sides share, and which of them a user's name means.

    Attributes:
        shared: For each result name, the column's old and new names, in the old side's order.
        only_in_old, only_in_new: The columns that have no partner.
    """

    def __init__(self, old: list[str], new: list[str], rename: Mapping[str, str] | None) -> None:
        self._indexes = NameIndex(old), NameIndex(new)
        renamed = self._check_rename(rename)
        rename_targets = set(renamed.values())
        partners = renamed | match_names(
            (name for name in old if name not in renamed),
            (name for name in new if name not in rename_targets),
        )
        self.shared = {
            renamed.get(name, name): (name, partners[name]) for name in old if name in partners
        }
        if len(self.shared) < len(partners):
            raise ValueError(f"the column names are ambiguous: {old} against {new}")
        paired_in_new = set(partners.values())
        self.only_in_old = tuple(name for name in old if name not in partners)
        self.only_in_new = tuple(name for name in new if name not in paired_in_new)
        self._result_names = [
            {pair[side]: name for name, pair in self.shared.items()} for side in (0, 1)
        ]

    def _check_rename(self, rename: Mapping[str, str] | None) -> dict[str, str]:
        """Check a user's `rename`, and return it with the names as the sides have them."""
        if not isinstance(rename, Mapping | None):
            raise TypeError(f"`rename=` must map old names to new ones, not {rename!r}")
        renamed: dict[str, str] = {}
        for pair in (rename or {}).items():
            names = column_names("rename", pair)
            old, new = (self._find_renamed(side, name) for side, name in enumerate(names))
            if old in renamed or new in renamed.values():
                raise ValueError(f"`rename=` pairs {old!r} or {new!r} with two columns")
            renamed[old] = new
        return renamed

    def _find_renamed(self, side: int, wanted: str) -> str:
        if (name := self._indexes[side].find(wanted)) is None:
            raise ValueError(f"the {_SIDE_NAMES[side]} table has no column {wanted!r} (`rename=`)")
        return name

    def find_in(self, side: int, wanted: str) -> str | None:
        """Return the result name of the column that this side calls `wanted`, if it is shared."""
        name = self._indexes[side].find(wanted)
        return None if name is None else self._result_names[side].get(name)

    def find(self, wanted: str) -> str | None:
        """Return the result name of the shared column that either side calls `wanted`, if any."""
        if wanted in self.shared:
            return wanted
        in_new = self.find_in(1, wanted)
        return self.find_in(0, wanted) if in_new is None else in_new

    def find_for_tolerance(self, wanted: str) -> str:
        """Return the result name of a column in `tolerance=`, or raise if it is not compared."""
        name = self.find(wanted)
        if name is None or name not in self.shared:
            raise ValueError(f"the tables compare no column {wanted!r} (`tolerance=`)")
        return name

    def exclude(self, names: tuple[str, ...], key: tuple[str, ...]) -> None:
        """Drop these columns, whether they are shared or not. None may be in the key."""
        excluded: set[str | None] = set()
        for wanted in names:
            in_each_side = [index.find(wanted) for index in self._indexes]
            if in_each_side == [None, None]:
                raise ValueError(f"neither table has a column {wanted!r} (`exclude=`)")
            if (name := self.find(wanted)) in key:
                raise excluded_key_error(wanted)
            if name is not None:
                self.shared.pop(name, None)
            excluded.update(in_each_side)
        self.only_in_old = tuple(name for name in self.only_in_old if name not in excluded)
        self.only_in_new = tuple(name for name in self.only_in_new if name not in excluded)
