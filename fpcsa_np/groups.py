"""A sketch per group."""

import itertools
import weakref
from collections.abc import Iterator, Mapping
from typing import Any, Self

import numpy as np
import pyarrow as pa

from fpcsa_np.arrow.build import numbers_array
from fpcsa_np.arrow.types import is_text
from fpcsa_np.base.checks import proportion
from fpcsa_np.base.formatting import as_text
from fpcsa_np.base.parts import Part
from fpcsa_np.base.typing import KeysLike, ValuesLike
from fpcsa_np.casting.unify import same_keys
from fpcsa_np.counts import Count
from fpcsa_np.engine.groups import labels, sparse
from fpcsa_np.engine.groups.store import Frozen, Gatherer, Grouped, Member, gathered
from fpcsa_np.engine.linear import registers_of
from fpcsa_np.engine.registers import Registers
from fpcsa_np.engine.scan import BatchPosition, scan, thread_count
from fpcsa_np.engine.serialize.envelope import Stored
from fpcsa_np.engine.serialize.groups import pack_groups, unpack_groups
from fpcsa_np.engine.updates import SLICE, Updates
from fpcsa_np.errors import warn
from fpcsa_np.keys import encode, with_nulls
from fpcsa_np.keys.columns import as_column
from fpcsa_np.sketch import Sketch, sketch_from

_FIGURES = ("estimate", "low", "high")
_UPDATES_PER_THREAD = 4 * SLICE
_SHOWN = 20  # groups, in a notebook


def sketch_by(
    groups: KeysLike,
    keys: KeysLike,
    values: ValuesLike = 1,
    *,
    threads: int | None = None,
    **sketch_options: Any,
) -> "GroupedSketches":
    """A sketch per group, each equal to the sketch of that group's updates alone.

    >>> live = sketch_by(["eu", "us", "eu", None], ["ann", "bo", "cy", "di"])
    >>> {group: round(sketch.estimate()) for group, sketch in live.items()}
    {'eu': 2, 'us': 1, None: 1}
    """
    sketches = GroupedSketches(**sketch_options)
    sketches.update(groups, keys, values, threads=threads)
    return sketches


class GroupedSketches(Stored, Mapping[Any, Sketch]):
    """A mapping from group to `Sketch` that holds only the non-zero cells.

    Groups follow the rules for keys, in look-ups too, and come in order of first appearance. Rows
    whose group is null form the group None. A group stays listed when it is empty. A sketch that
    is looked up is a view: changing it changes the group.

    Args:
        sketch_options: As for `Sketch`.

    >>> monday, tuesday = sketch_by(["eu", "us"], ["ann", "bo"]), sketch_by(["eu"], ["cy"])
    >>> round((monday + tuesday)["eu"].estimate()), monday + tuesday - tuesday == monday
    (2, True)
    """

    _KIND = "set of groups"
    __array_ufunc__ = None
    __hash__ = None  # type: ignore[assignment]

    def __init__(self, **sketch_options: Any) -> None:
        if "error" in sketch_options:
            raise TypeError("groups take `m=`, not `error=`; Sketch.for_error(error).m gives it")
        template = Sketch(**sketch_options)
        self._start(template, Grouped(registers_of(template).parameters), ())

    def _start(self, template: Sketch, groups: Grouped, by: tuple[str, ...]) -> Self:
        self._template, self._groups, self._by = template, groups, by
        self._views: weakref.WeakValueDictionary[int, Sketch] = weakref.WeakValueDictionary()
        return self

    def _like(self, groups: Frozen) -> Self:
        return type(self).__new__(type(self))._start(self._template, Grouped.of(groups), self._by)  # noqa: SLF001

    @property
    def by(self) -> tuple[str, ...]:
        """The names of the grouping columns, if the first groups came from a table."""
        return self._by

    def update(
        self,
        groups: KeysLike,
        keys: KeysLike,
        values: ValuesLike = 1,
        *,
        threads: int | None = None,
    ) -> None:
        """Add each value to its key, in its group. A call that fails changes nothing.

        `groups` is one group for all keys, or a column of groups, or several columns.

        >>> live = GroupedSketches()
        >>> live.update(["eu", "eu", "eu"], ["ann", "bo", "ann"], [1, 1, -1])
        >>> round(live["eu"].estimate())
        1
        """
        parameters, threads = self._groups.parameters, thread_count(threads)
        updates = Updates(keys, values, parameters.field.operands, parameters.field)
        column, rows = as_column(groups), range(len(updates))
        if column is None:
            shared = labels.pick([groups], np.zeros(1, np.int64), with_nulls(encode([groups])))
        elif len(column) != len(rows):
            raise ValueError(f"groups and keys differ in length: {len(column):,} and {len(rows):,}")
        names = labels.column_names(groups)
        if names != self._by and sorted(names) == sorted(self._by):
            raise ValueError(f"give the columns in the order {', '.join(self._by)}")

        def add(worker: Gatherer, some: range, place: BatchPosition) -> None:
            if column is None:
                these = labels.take(shared, np.zeros(len(some), np.int64))
            else:
                these = column[some.start : some.stop]
            worker.add(these, *updates.read(some.start, some.stop), place.part)

        slices = (Part([rows[start : start + SLICE]]) for start in rows[::SLICE])
        threads = max(1, min(threads, len(rows) // _UPDATES_PER_THREAD))
        found, _ = gathered(scan(slices, lambda: Gatherer(parameters), add, threads))
        self._check_width(self._by, found.labels)
        by = self._by if len(self) or self._by else names
        self._groups.merge(found)
        self._by = by

    def estimates(self, confidence: float = 0.95) -> pa.Table:
        """A row for each group: `group` or the `by` columns, then `estimate`, `low` and `high`.

        >>> table = sketch_by(["eu", "us", "eu"], [1, 2, 3]).estimates()
        >>> table.select(["group", "low"]).to_pylist()
        [{'group': 'eu', 'low': 2.0}, {'group': 'us', 'low': 1.0}]
        """
        confidence, groups = proportion("confidence", confidence), self._groups.frozen()
        names = [f"{name}_group" if name in _FIGURES else name for name in self._by or ["group"]]
        several = len(names) > 1 and len(groups.keys)
        columns = labels.parts(groups.labels) if several else [groups.labels] * len(names)
        figures = map(numbers_array, groups.counts(confidence))
        return pa.Table.from_arrays([*map(labels.to_arrow, columns), *figures], [*names, *_FIGURES])

    def cumulative(self) -> Self:
        """Running totals along the last grouping column, in its sorted order, within the others.

        The groups come sorted. Their sums are not held until they are changed or stored.

        >>> changes = sketch_by([3, 1, 1, 2], ["ann", "ann", "bo", "cy"], [-1, 1, 1, 1])
        >>> {day: round(sketch.estimate()) for day, sketch in changes.cumulative().items()}
        {1: 2, 2: 3, 3: 2}
        """
        from fpcsa_np.engine.groups.sort import cumulative

        return self._like(cumulative(self._groups.frozen()))

    def copy(self) -> Self:
        """Equal groups that change apart from these."""
        return self._like(self._groups.frozen())

    __copy__ = copy

    def _add(self, other: object, sign: int) -> Self:
        if not isinstance(other, GroupedSketches):
            return NotImplemented
        if self.by and other.by and _loosely(self.by) != _loosely(other.by):
            mine, others = ", ".join(self.by), ", ".join(other.by)
            raise ValueError(f"cannot combine groups by {mine} with groups by {others}")
        theirs, by = frozen(other), self.by or other.by
        self._check_width(by, theirs.labels)
        if len(self) and len(other):
            self._check_width(by, self._groups.labels())
            _warn_of_unequal_types(self._groups.labels(), theirs.labels)
        self._groups.merge(theirs, sign)
        self._by = by
        return self

    @staticmethod
    def _check_width(by: tuple[str, ...], column: Any) -> None:
        if len(by) > 1 and len(column) and len(labels.parts(column)) != len(by):
            raise ValueError(f"these groups are by {', '.join(by)}: each needs {len(by)} columns")

    def __iadd__(self, other: Self) -> Self:
        return self._add(other, 1)

    def __isub__(self, other: Self) -> Self:
        return self._add(other, -1)

    def __add__(self, other: Self) -> Self:
        return self.copy().__iadd__(other)

    def __sub__(self, other: Self) -> Self:
        return self.copy().__isub__(other)

    def __radd__(self, other: int) -> Self:
        # sum() starts from 0.
        return self.copy() if type(other) is int and other == 0 else NotImplemented

    def __neg__(self) -> Self:
        return self._like(Grouped(self._groups.parameters).frozen()).__isub__(self)

    def __eq__(self, other: object) -> bool:
        if isinstance(other, GroupedSketches):
            return frozen(self).equals(frozen(other))
        return super().__eq__(other)

    def __getitem__(self, group: Any) -> Sketch:
        try:
            number = self._groups.find(with_nulls(encode([group])))
        except (TypeError, ValueError):
            number = None
        if number is None:
            raise KeyError(group)
        view = Registers(self._groups.parameters, Member(self._groups, number))
        return self._views.setdefault(number, sketch_from(view, self._template))

    def __iter__(self) -> Iterator[Any]:
        return labels.items(self._groups.labels())

    def __len__(self) -> int:
        return len(self._groups)

    def _payload(self) -> bytes:
        return pack_groups(self._groups.frozen(), self._by)

    @classmethod
    def _from_payload(cls, data: memoryview) -> Self:
        groups, by = unpack_groups(data)
        template = sketch_from(Registers(groups.parameters), Sketch())
        return cls.__new__(cls)._start(template, Grouped.of(groups), by)  # noqa: SLF001

    def __reduce__(self) -> tuple[Any, ...]:
        # Stored bytes would turn a label that is, say, a member of an enum into plain text.
        column = self._groups.labels()
        if any(map(labels.is_objects, labels.parts(column))):
            return *super().__reduce__(), {"_labels": list(labels.items(column))}
        return super().__reduce__()

    def __setstate__(self, state: dict[str, Any]) -> None:
        column = labels.from_objects(state["_labels"])
        if "_sketches" not in state:
            self._groups = Grouped.of(self._groups.frozen()._replace(labels=column))
            return
        # Version 0.1.0 pickled a sketch for each group's key.
        template, sketches = state["_template"], state["_sketches"]
        parameters, keys = registers_of(template).parameters, np.array(list(sketches), np.uint64)
        empty = Frozen(parameters, keys, column, sparse.no_elements(parameters))
        self._start(template, Grouped.of(empty), ())
        for number, sketch in enumerate(sketches.values()):
            Member(self._groups, number).add(registers_of(sketch).elements(), 1)

    def __repr__(self) -> str:
        return f"<{len(self):,} groups, each a {repr(self._template)[1:]}"

    def _repr_html_(self) -> str:
        from fpcsa_np.engine.html import counts_html

        first = itertools.islice(self.items(), _SHOWN)
        counts = [(_caption(group), Count(s.estimate(), *s.interval())) for group, s in first]
        more = [f"The first {_SHOWN} of {len(self):,} groups."] * (len(self) > _SHOWN)
        return counts_html(", ".join(self._by) or "group", counts, more)


def frozen(sketches: GroupedSketches) -> Frozen:
    """The groups' cells as they are now, for the rest of the package."""
    return sketches._groups.frozen()  # noqa: SLF001


def groups_from(groups: Frozen, by: tuple[str, ...], like: Sketch) -> GroupedSketches:
    """The mapping that shows these cells, with the galois class of `like`."""
    return GroupedSketches.__new__(GroupedSketches)._start(like, Grouped.of(groups), by)  # noqa: SLF001


def total_of(sketches: GroupedSketches) -> Sketch:
    """`sum(sketches.values())` in one pass."""
    groups = frozen(sketches)
    registers = Registers(groups.parameters)
    registers.add(groups.total())
    return sketch_from(registers, Sketch())


def _loosely(names: tuple[str, ...]) -> list[list[str]]:
    return [name.casefold().split() for name in names]


def _caption(group: Any) -> str:
    return ", ".join(map(as_text, group if isinstance(group, tuple) else [group]))


def _warn_of_unequal_types(ours: Any, theirs: Any) -> None:
    """The text "2024-01-31" and that date are two groups, which is seldom what two files mean."""
    for a, b in zip(labels.parts(ours), labels.parts(theirs), strict=False):
        if isinstance(a, pa.Array) and isinstance(b, pa.Array) and not same_keys(a.type, b.type):
            typed = b.type if is_text(a.type) else a.type
            warn(
                f"one side's groups are text and the other's are {typed}, "
                "so one value may make two groups"
            )
