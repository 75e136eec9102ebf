"""Matches the columns, key and types of two sides before either is read.

A column's label is its name in the result: the old side's, unless it is renamed.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

from fpcsa_np.base.checks import column_names
from fpcsa_np.base.typing import ColumnNames
from fpcsa_np.casting import logical_types
from fpcsa_np.engine.parameters import Parameters
from fpcsa_np.sources.column_names import NameIndex, match_names, normalize_name
from fpcsa_np.sources.table import Table
from fpcsa_np.tables.compare.coercion import ColumnCast, ColumnType, are_comparable
from fpcsa_np.tables.compare.row_hash import RowHasher, find_key, hash_order, require_known
from fpcsa_np.tables.compare.sketches import sketch_parameters
from fpcsa_np.tables.compare.tolerance import Amount, Tolerance, ToleranceLike, amounts_of
from fpcsa_np.tables.snapshot import Side, Snapshot, column_types, summary_of

_FLOATS = {"float16", "float32", "float64"}
_NUMBERS = _FLOATS | {"integer", "decimal"}
_TEXTS = {logical_types.UNTYPED, "text"}


class DiffOptions(NamedTuple):
    """The arguments of `diff_tables` that say what is compared, as they were given."""

    key: ColumnNames | None
    exclude: ColumnNames
    rename: Mapping[str, str] | None
    tolerance: ToleranceLike | None


@dataclass(frozen=True)
class Alignment:
    """What two sides have in common. Each pair is the old side's and then the new side's."""

    names: dict[str, tuple[str, str]]
    matches: dict[str, tuple[ColumnCast, ColumnCast]]
    tolerances: dict[str, Tolerance]
    key: tuple[str, ...]
    """All four go by label."""
    only_in_old: tuple[str, ...]
    only_in_new: tuple[str, ...]
    readings: tuple[RowHasher, RowHasher]
    """Both have their columns in the order of `names`."""
    parameters: Parameters
    whole: bool
    """The sides' words for whole rows can be compared, as a snapshot's may not."""


def align(old: Side, new: Side, options: DiffOptions) -> Alignment:
    """Pair the sides, or say why they cannot be compared."""
    sides, forms = (old, new), (column_types(old), column_types(new))
    columns = _Columns(list(forms[0]), list(forms[1]), options.rename)
    key = _key_of(sides, columns, options.key)
    columns.exclude(column_names("exclude", options.exclude), key)
    if not (names := columns.shared):
        raise ValueError(f"the tables share no column: {list(forms[0])} and {list(forms[1])}")

    amounts = amounts_of(options.tolerance)
    named = {columns.label(name): amount for name, amount in amounts.items() if name is not None}
    matches = {
        label: _matched(forms[0][a], forms[1][b], label in named) for label, (a, b) in names.items()
    }
    tolerances = _tolerances(matches, key, named, amounts.get(None))
    stored = [i for i in (0, 1) if isinstance(sides[i], Snapshot)]
    if tolerances and stored:
        raise ValueError("a snapshot keeps no numbers, so `tolerance=` needs both tables")

    def hashed(i: int) -> list[list[str]]:
        """The labels of the key and of the rest, in the order of this side's names."""
        labels = {both[i]: label for label, both in names.items()}
        order = [labels[name] for name in hash_order(labels)]
        return [[label for label in order if (label in key) == wanted] for wanted in (True, False)]

    order, last = hashed(min(stored, default=0)), hashed(max(stored, default=0))
    if order[not key] != last[not key]:
        raise ValueError(
            "`rename=` changes the order in which these snapshots hashed their columns; "
            "compare one of them with the other's table"
        )

    def reading(i: int) -> RowHasher:
        side, own = sides[i], {names[label][i]: both[i] for label, both in matches.items()}
        if isinstance(side, Table):
            require_known(side, own)
        elif not key and (extra := [name for name in side.columns if name not in own]):
            raise ValueError(
                f"a snapshot without a key holds whole rows, and the other side lacks its columns "
                f"{', '.join(map(repr, extra))}: take it again with a key, or without them"
            )
        in_key, rest = (tuple(names[label][i] for label in labels) for labels in order)
        return RowHasher(own, in_key, rest, {names[x][i]: given for x, given in tolerances.items()})

    readings = reading(0), reading(1)
    _require_comparable(matches)
    whole = order == last and all(len(forms[i]) == len(names) for i in stored)
    return Alignment(
        names, matches, tolerances, key, *columns.alone, readings, _common(sides), whole
    )


class _Columns:
    """Which columns the sides share, and which column a user's name for it means."""

    def __init__(self, old: list[str], new: list[str], rename: Mapping[str, str] | None) -> None:
        self._sides = NameIndex(old), NameIndex(new)
        self._renamed: dict[str, str] = {}
        if not isinstance(rename, Mapping | None):
            raise TypeError(f"`rename=` must map old names to new ones, not {rename!r}")
        for both in (rename or {}).items():
            a, b = (self._named(i, name) for i, name in enumerate(column_names("rename", both)))
            if a in self._renamed or b in self._renamed.values():
                raise ValueError(f"`rename=` pairs {a!r} or {b!r} with two columns")
            self._renamed[a] = b
        taken = set(self._renamed.values())
        found = self._renamed | match_names(
            (name for name in old if name not in self._renamed),
            (name for name in new if name not in taken),
        )
        self.shared = {self._renamed.get(a, a): (a, found[a]) for a in old if a in found}
        if len(self.shared) < len(found):
            raise ValueError(f"the column names are ambiguous: {old} against {new}")
        taken = set(found.values())
        self.alone = (
            tuple(a for a in old if a not in found),
            tuple(b for b in new if b not in taken),
        )
        self._labels = [{both[i]: label for label, both in self.shared.items()} for i in (0, 1)]

    def _named(self, side: int, name: str) -> str:
        if (found := self._sides[side].find(name)) is None:
            raise ValueError(f"the {('old', 'new')[side]} table has no column {name!r} (`rename=`)")
        return found

    def label_in(self, side: int, name: str) -> str | None:
        """The label of a side's column, if it is shared."""
        found = self._sides[side].find(name)
        return None if found is None else self._labels[side].get(found)

    def find(self, name: str) -> str | None:
        """The label of the shared column that either side calls this."""
        labels = (self.label_in(side, name) for side in (1, 0))
        return name if name in self.shared else next((x for x in labels if x is not None), None)

    def label(self, name: str) -> str:
        """The same for a column that is given a tolerance."""
        if (label := self.find(name)) not in self.shared:
            raise ValueError(f"the tables compare no column {name!r} (`tolerance=`)")
        return str(label)

    def exclude(self, names: tuple[str, ...], key: tuple[str, ...]) -> None:
        """Forget these columns, whether they are shared or not."""
        gone: set[str | None] = set()
        for name in names:
            found = [side.find(name) for side in self._sides]
            if found == [None, None]:
                raise ValueError(f"neither table has a column {name!r} (`exclude=`)")
            if (label := self.find(name)) in key:
                raise ValueError(f"{name!r} is in the key, so `exclude=` cannot leave it out")
            if label is not None:
                self.shared.pop(label, None)
            gone.update(found)
        old, new = (tuple(name for name in side if name not in gone) for side in self.alone)
        self.alone = old, new


def _key_of(
    sides: tuple[Side, Side], columns: _Columns, key: ColumnNames | None
) -> tuple[str, ...]:
    stored = [(i, side) for i, side in enumerate(sides) if isinstance(side, Snapshot)]
    wanted = column_names("key", key)
    labels = list(map(columns.find, wanted))
    if stored and key is None:
        i, first = stored[0]
        wanted = tuple(name for name in first.columns if name in first.key)
        labels = [columns.label_in(i, name) for name in wanted]

    found = []
    for i, side in enumerate(sides):
        own = [
            name if label is None else columns.shared[label][i]
            for name, label in zip(wanted, labels, strict=True)
        ]
        if isinstance(side, Snapshot) and set(map(normalize_name, own)) != set(
            map(normalize_name, side.key)
        ):
            had, asked = (f"the key {list(k)}" if k else "no key" for k in (side.key, wanted))
            raise ValueError(f"a snapshot taken with {had} cannot be compared with {asked}")
        found.append(side.key if isinstance(side, Snapshot) else find_key(side, own))
    if None in labels:
        raise ValueError(f"the keys do not match: {found[0]} and {found[1]}")
    return tuple(dict.fromkeys(map(str, labels)))


def _matched(old: ColumnType, new: ColumnType, as_numbers: bool) -> tuple[ColumnCast, ColumnCast]:
    if as_numbers and {old.kind, new.kind} & _NUMBERS:
        old, new = (
            replace(x, kind=logical_types.UNTYPED) if x.kind == "text" else x for x in (old, new)
        )
    return ColumnCast(old, new), ColumnCast(new, old)


def _tolerances(
    matches: dict[str, tuple[ColumnCast, ColumnCast]],
    key: tuple[str, ...],
    named: dict[str, Amount],
    default: Amount | None,
) -> dict[str, Tolerance]:
    """Those that make a difference: 0 makes none to numbers that have a type."""
    tolerances = {}
    for label, both in matches.items():
        found = {match.kind for match in both} - {"null"}
        numbers, amount = bool(found) and found <= _NUMBERS, named.get(label)
        if amount is None:
            amount = default if numbers and label not in key else None
        elif not numbers and not found <= _TEXTS:
            held = " and ".join(sorted(found))
            raise ValueError(f"`tolerance=` is for numbers, but column {label!r} holds {held}")
        if amount and (label in key or not key):
            raise ValueError(
                f"`tolerance=` cannot be above 0 for {label!r}: rows are paired by an exact key, "
                f"so give a `key=` of other columns"
            )
        if amount or (amount is not None and not numbers):
            tolerances[label] = Tolerance(amount, not numbers, bool(found & _FLOATS))
    return tolerances


def _common(sides: tuple[Side, Side]) -> Parameters:
    stored = [summary_of(side).parameters for side in sides if isinstance(side, Snapshot)]
    if not stored:
        return sketch_parameters(4096, 0)
    stored[0].require_same(stored[-1])
    return stored[0]


def _require_comparable(matches: dict[str, tuple[ColumnCast, ColumnCast]]) -> None:
    if clashes := {label: both for label, both in matches.items() if not are_comparable(*both)}:
        listed = ", ".join(
            f"{x!r} ({a.own.kind} and {b.own.kind})" for x, (a, b) in clashes.items()
        )
        forms = (match.own for both in clashes.values() for match in both)
        stored_text = any(form.fixed and form.kind == logical_types.UNTYPED for form in forms)
        advice = "; take the CSV's snapshot with the typed table as `like=`" if stored_text else ""
        for label, (a, b) in clashes.items():
            met, stored = {a.own.kind, b.own.kind}, a.own.fixed or b.own.fixed
            if not advice and not stored and "text" in met and met & _NUMBERS:
                advice = f"; `tolerance={{{label!r}: 0}}` reads its text as numbers"
        advice = advice or "; convert one side, or leave them out with `exclude=`"
        raise ValueError(f"the types of these columns cannot be reconciled: {listed}{advice}")
