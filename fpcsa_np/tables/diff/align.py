"""Matches the columns, key and types of two sides before either is read.

Columns go by their result names, which `columns` defines. In every pair, the old side's item comes
first and the new side's second.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

from fpcsa_np.base.checks import column_names
from fpcsa_np.base.typing import ColumnNames
from fpcsa_np.casting.logical_types import ARROW_TYPES, FLOATS, NUMBERS, TEXTS, UNTYPED
from fpcsa_np.casting.unify import comparable
from fpcsa_np.engine.parameters import Parameters
from fpcsa_np.tables.compare.coercion import ColumnCast
from fpcsa_np.tables.compare.column_type import ColumnType
from fpcsa_np.tables.compare.row_hash import RowHasher, hash_order
from fpcsa_np.tables.compare.sides import Side, SnapshotSide
from fpcsa_np.tables.compare.sketches import sketch_parameters
from fpcsa_np.tables.compare.tolerance import Amount, Tolerance, ToleranceLike, check_tolerance
from fpcsa_np.tables.diff.columns import ColumnPairs

_Casts = dict[str, tuple[ColumnCast, ColumnCast]]
_Snapshots = dict[int, SnapshotSide]
"""The sides that are snapshots, under 0 for the old one and 1 for the new."""


class DiffOptions(NamedTuple):
    """The arguments of `diff_tables` that say what is compared, not yet checked."""

    key: ColumnNames | None
    exclude: ColumnNames
    rename: Mapping[str, str] | None
    tolerance: ToleranceLike | None


@dataclass(frozen=True)
class Alignment:
    """How two sides are to be compared.

    Attributes:
        names: Each compared column's name on the two sides.
        casts: Each compared column's cast on the two sides.
        tolerances: The columns whose tolerance has an effect.
        key: The key's columns; empty if rows are compared whole.
        only_in_old, only_in_new: The columns that have no partner.
        hashers: Each side's hasher. Both have their columns in the order of `names`.
        parameters: Those of the sketches: a snapshot's, or else the defaults.
        same_row_hashes: Equal rows have equal hashes on both sides. They do not if a snapshot
            hashed a column that is not compared, or two snapshots hashed theirs in another order.
    """

    names: dict[str, tuple[str, str]]
    casts: _Casts
    tolerances: dict[str, Tolerance]
    key: tuple[str, ...]
    only_in_old: tuple[str, ...]
    only_in_new: tuple[str, ...]
    hashers: tuple[RowHasher, RowHasher]
    parameters: Parameters
    same_row_hashes: bool


class _HashOrder(NamedTuple):
    """The result names of the key's columns and of the others, in the order of hashing."""

    key: list[str]
    rest: list[str]


def align(old: Side, new: Side, options: DiffOptions) -> Alignment:
    """Work out how the sides are compared, or raise an error that says why they cannot be."""
    sides, types = (old, new), (old.column_types(), new.column_types())
    snapshots = {i: side for i, side in enumerate(sides) if isinstance(side, SnapshotSide)}
    columns = ColumnPairs(list(types[0]), list(types[1]), options.rename)
    key = _common_key(sides, snapshots, columns, options.key)
    columns.exclude(column_names("exclude", options.exclude), key)
    if not (names := columns.shared):
        raise ValueError(f"the tables share no column: {list(types[0])} and {list(types[1])}")

    amounts = check_tolerance(options.tolerance)
    named_amounts = {
        columns.find_for_tolerance(name): amount
        for name, amount in amounts.items()
        if name is not None
    }
    casts = {
        name: _casts_for(types[0][old_name], types[1][new_name], name in named_amounts)
        for name, (old_name, new_name) in names.items()
    }
    tolerances = _tolerances(casts, key, named_amounts, amounts.get(None))
    if tolerances and snapshots:
        raise ValueError("a snapshot keeps no numbers, so `tolerance=` needs both tables")
    if amounts.get(None):
        for name in casts.keys() - tolerances.keys() - named_amounts.keys() - set(key):
            for cast in casts[name]:
                cast.observations.missed_tolerance = True

    # A snapshot's order of hashing is settled, and a table follows it. Two snapshots must agree
    # at least on the columns that place a row in the sketches.
    order = _hash_order(names, key, min(snapshots, default=0))
    other_order = _hash_order(names, key, max(snapshots, default=0))
    if order.key != other_order.key or (not key and order.rest != other_order.rest):
        raise ValueError(
            "`rename=` changes the order in which these snapshots hashed their columns; "
            "compare one of them with the other's table"
        )

    def hasher(side: int) -> RowHasher:
        own_names = {name: pair[side] for name, pair in names.items()}
        own_casts = {own_names[name]: pair[side] for name, pair in casts.items()}
        sides[side].check_columns(own_casts, has_key=bool(key))
        return RowHasher(
            own_casts,
            tuple(own_names[name] for name in order.key),
            tuple(own_names[name] for name in order.rest),
            {own_names[name]: tolerance for name, tolerance in tolerances.items()},
            meets_table=not snapshots,
        )

    hashers = hasher(0), hasher(1)
    _require_comparable(casts)
    all_compared = all(len(side.columns) == len(names) for side in snapshots.values())
    return Alignment(
        names,
        casts,
        tolerances,
        key,
        columns.only_in_old,
        columns.only_in_new,
        hashers,
        _common_parameters(snapshots),
        same_row_hashes=order == other_order and all_compared,
    )


def _common_key(
    sides: tuple[Side, Side], snapshots: _Snapshots, columns: ColumnPairs, key: ColumnNames | None
) -> tuple[str, ...]:
    """Return the result names of the key: the user's, or by default the first snapshot's."""
    requested = column_names("key", key)
    result_names = list(map(columns.find, requested))
    if snapshots and key is None:
        index, snapshot = next(iter(snapshots.items()))
        requested = tuple(name for name in snapshot.columns if name in snapshot.key)
        result_names = [columns.find_in(index, name) for name in requested]

    keys = []
    for index, side in enumerate(sides):
        own_names = [
            name if result_name is None else columns.shared[result_name][index]
            for name, result_name in zip(requested, result_names, strict=True)
        ]
        keys.append(side.find_key(own_names, requested))
    if None in result_names:
        raise ValueError(f"the keys do not match: {keys[0]} and {keys[1]}")
    return tuple(dict.fromkeys(map(str, result_names)))


def _hash_order(names: dict[str, tuple[str, str]], key: tuple[str, ...], side: int) -> _HashOrder:
    """Return the order in which this side would hash the columns, going by its own names."""
    result_names = {pair[side]: name for name, pair in names.items()}
    ordered = [result_names[name] for name in hash_order(result_names)]
    return _HashOrder(
        [name for name in ordered if name in key], [name for name in ordered if name not in key]
    )


def _casts_for(
    old: ColumnType, new: ColumnType, has_tolerance: bool
) -> tuple[ColumnCast, ColumnCast]:
    """Return a column's two casts. If `tolerance=` names it, text is parsed as numbers."""
    if has_tolerance and {old.logical, new.logical} & NUMBERS:
        if old.logical == "text":
            old = replace(old, logical=UNTYPED)
        if new.logical == "text":
            new = replace(new, logical=UNTYPED)
    return ColumnCast(old, new), ColumnCast(new, old)


def _tolerances(
    casts: _Casts, key: tuple[str, ...], named: dict[str, Amount], default: Amount | None
) -> dict[str, Tolerance]:
    """Return the tolerances that have an effect. 0 has one only on text, which it has parsed.

    Args:
        named: The amounts that were given for particular columns.
        default: The amount for all other columns of numbers outside the key.
    """
    tolerances = {}
    for name, pair in casts.items():
        types = {cast.logical for cast in pair} - {"null"}
        is_numeric, amount = bool(types) and types <= NUMBERS, named.get(name)
        if amount is None:
            amount = default if is_numeric and name not in key else None
        elif not is_numeric and not types <= TEXTS:
            listed = " and ".join(sorted(types))
            raise ValueError(f"`tolerance=` is for numbers, but column {name!r} holds {listed}")
        if amount and (name in key or not key):
            raise ValueError(
                f"`tolerance=` cannot be above 0 for {name!r}: rows are paired by an exact key, "
                f"so give a `key=` of other columns"
            )
        if amount or (amount is not None and not is_numeric):
            narrow = ARROW_TYPES[min(types)] if types in ({"float16"}, {"float32"}) else None
            tolerances[name] = Tolerance(amount, not is_numeric, bool(types & FLOATS), narrow)
    return tolerances


def _common_parameters(snapshots: _Snapshots) -> Parameters:
    """Return the snapshots' parameters, which must agree, or the defaults for two tables."""
    stored = [snapshot.summary.parameters for snapshot in snapshots.values()]
    if not stored:
        return sketch_parameters(4096, 0)
    stored[0].require_same(stored[-1])
    return stored[0]


def _require_comparable(casts: _Casts) -> None:
    """Raise if equal values of some column would hash differently even after its casts."""
    clashes = {
        name: (old.own, new.own)
        for name, (old, new) in casts.items()
        if not comparable(old.logical, new.logical)
    }
    if clashes:
        listed = ", ".join(
            f"{name!r} ({old.logical} and {new.logical})" for name, (old, new) in clashes.items()
        )
        raise ValueError(
            f"the types of these columns cannot be reconciled: {listed}; {_advice(clashes)}"
        )


def _advice(clashes: dict[str, tuple[ColumnType, ColumnType]]) -> str:
    """Suggest how columns of these types could be compared after all."""
    types = [type_ for pair in clashes.values() for type_ in pair]
    if any(type_.in_snapshot and type_.logical == UNTYPED for type_ in types):
        return "take the CSV's snapshot with the typed table as `like=`"
    never_from_text = {"boolean", *NUMBERS} - {"decimal"}
    if any(type_.in_snapshot and type_.logical == "text" for type_ in types) and not any(
        type_.logical in never_from_text for type_ in types
    ):
        return "take the snapshot with the other table as `like=`, which casts its text"
    for name, (old, new) in clashes.items():
        logical = {old.logical, new.logical}
        if "text" in logical and logical & NUMBERS and not (old.in_snapshot or new.in_snapshot):
            return f"`tolerance={{{name!r}: 0}}` reads its text as numbers"
    return "convert one side, or leave them out with `exclude=`"
