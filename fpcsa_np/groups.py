"""`GroupedSketches`, which holds one sketch for each group, like a GROUP BY.

A group's value is its *label*. The cells and the labels are stored by `engine.groups`.
"""

import itertools
import weakref
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pyarrow as pa

from fpcsa_np.base.checks import proportion, whole_number
from fpcsa_np.base.formatting import quote_names
from fpcsa_np.base.parts import Part
from fpcsa_np.base.typing import KeysLike, StrPath, ValuesLike
from fpcsa_np.counts import Count
from fpcsa_np.engine.groups import labels
from fpcsa_np.engine.groups.lookalikes import warn_of_lookalikes, warn_of_unequal_types
from fpcsa_np.engine.groups.numbering import MAX_GROUPS
from fpcsa_np.engine.groups.read_warning import ReadWarning, always_as, give
from fpcsa_np.engine.groups.store import (
    FrozenGroups,
    GroupStore,
    GroupView,
)
from fpcsa_np.engine.groups.tables import SHOWN_GROUPS, estimates_table, groups_html
from fpcsa_np.engine.groups.workers import WorkerGroups, merge_workers
from fpcsa_np.engine.linear import Additive, registers_of
from fpcsa_np.engine.registers import Registers
from fpcsa_np.engine.scan import BatchPosition, scan, thread_count
from fpcsa_np.engine.serialize import pickled_groups
from fpcsa_np.engine.serialize.envelope import Stored
from fpcsa_np.engine.serialize.groups import pack_groups, unpack_groups
from fpcsa_np.engine.updates import SLICE, Updates
from fpcsa_np.keys import encode, with_nulls
from fpcsa_np.keys.columns import Column, as_column
from fpcsa_np.sketch import Sketch, sketch_from

if TYPE_CHECKING:
    from fpcsa_np.engine.groups.cube import Cube
    from fpcsa_np.engine.groups.running import Running

_UPDATES_PER_THREAD = 4 * SLICE


def sketch_by(
    groups: KeysLike,
    keys: KeysLike,
    values: ValuesLike = 1,
    *,
    threads: int | None = None,
    **sketch_options: Any,
) -> "GroupedSketches":
    """Build a sketch for each group, equal to the sketch of that group's updates alone.

    The arguments are those of `GroupedSketches.update`, and `sketch_options` those of `Sketch`.

    >>> live = sketch_by(["eu", "us", "eu", None], ["ann", "bo", "cy", "di"])
    >>> {group: round(sketch.estimate()) for group, sketch in live.items()}
    {'eu': 2, 'us': 1, None: 1}
    """
    sketches = GroupedSketches(**sketch_options)
    sketches.update(groups, keys, values, threads=threads)
    return sketches


class GroupedSketches(Additive, Stored, Mapping[Any, Sketch]):
    """A mapping from each group's label to its `Sketch`, which stores only the non-zero cells.

    Labels follow the rules for keys, in look-ups too, so 7 and "7" are one group. Groups come in
    order of first appearance. Rows whose label is null form the group None. A group stays listed
    when it is empty. A sketch that is looked up is a view: changing it changes the group.

    Args:
        sketch_options: As for `Sketch`.

    >>> monday, tuesday = sketch_by(["eu", "us"], ["ann", "bo"]), sketch_by(["eu"], ["cy"])
    >>> round((monday + tuesday)["eu"].estimate()), monday + tuesday - tuesday == monday
    (2, True)
    """

    _STORED_AS = ("set of groups",)

    def __init__(self, **sketch_options: Any) -> None:
        if "error" in sketch_options:
            raise TypeError("groups take `m=`, not `error=`; Sketch.for_error(error).m gives it")
        template = Sketch(**sketch_options)
        self._initialize(template, GroupStore(registers_of(template).parameters), ())

    def _initialize(self, template: Sketch, groups: GroupStore, by: tuple[str, ...]) -> Self:
        """Set every attribute. `template` is an empty sketch that views take their class from."""
        self._template, self._groups, self._by = template, groups, by
        self._views: weakref.WeakValueDictionary[int, Sketch] = weakref.WeakValueDictionary()
        self._read_warning: ReadWarning | None = None
        self._running: Running | None = None  # if these are running totals or windows
        return self

    @classmethod
    def _of(cls, template: Sketch, groups: FrozenGroups, by: tuple[str, ...]) -> Self:
        """Wrap existing groups, without running `__init__`."""
        return cls.__new__(cls)._initialize(template, GroupStore.of(groups), by)  # noqa: SLF001

    def _cube(self) -> "Cube":
        """Return the present groups in the form that answers questions."""
        from fpcsa_np.engine.groups.cube import Cube

        return Cube(self._groups.frozen(), self._by, self._running)

    def _derive(
        self,
        groups: FrozenGroups,
        by: tuple[str, ...],
        running: "Running | None",
        read_warning: ReadWarning | None = None,
    ) -> Self:
        """Wrap other groups with this object's class and template."""
        derived = self._of(self._template, groups, by)
        derived._running, derived._read_warning = running, read_warning  # noqa: SLF001
        return derived

    def _warn_once(self) -> None:
        """Give the warning that waits for the counts to be read, if there is one."""
        give(self._read_warning, "groups")
        self._read_warning = None

    @property
    def by(self) -> tuple[str, ...]:
        """The names of the grouping columns; empty unless the first groups came with names."""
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
            single_label = labels.pick(
                [groups], np.zeros(1, np.int64), with_nulls(encode([groups]))
            )
        elif len(column) != len(rows):
            raise ValueError(f"groups and keys differ in length: {len(column):,} and {len(rows):,}")
        names = labels.column_names(groups)
        if names != self._by and sorted(names) == sorted(self._by):
            raise ValueError(f"give the columns in the order {quote_names(self._by)}")

        def add_batch(worker: WorkerGroups, batch: range, position: BatchPosition) -> None:
            if column is None:
                batch_labels = labels.take(single_label, np.zeros(len(batch), np.int64))
            else:
                batch_labels = column[batch.start : batch.stop]
            worker.add(batch_labels, *updates.read(batch.start, batch.stop), position.part)

        parts = (Part([rows[start : start + SLICE]]) for start in rows[::SLICE])
        threads = max(1, min(threads, len(rows) // _UPDATES_PER_THREAD))
        workers = scan(parts, lambda: WorkerGroups(parameters, threads), add_batch, threads)
        added, _ = merge_workers(workers)
        workers.clear()  # frees their blocks
        self._check_width(self._by, added.labels)
        by = self._by if len(self) or self._by else names
        warn_of_lookalikes(added, self._groups)
        self._groups.merge(added)
        self._by, self._read_warning = by, None

    def estimates(self, confidence: float = 0.95) -> pa.Table:
        """Return a table with each group's estimate and confidence interval.

        Its columns are `group` or the `by` columns, then `estimate`, `low` and `high`.

        >>> table = sketch_by(["eu", "us", "eu"], [1, 2, 3]).estimates()
        >>> table.select(["group", "low"]).to_pylist()
        [{'group': 'eu', 'low': 2.0}, {'group': 'us', 'low': 1.0}]
        """
        confidence, groups = proportion("confidence", confidence), self._groups.frozen()
        self._warn_once()
        return estimates_table(groups, self._by, confidence)

    def rollup(self, by: str | int | Sequence[str | int]) -> Self:
        """Keep these grouping columns, and add up the groups that differ only in the others.

        A column is given by name or by position. "at:month" makes months of the column "at:day".

        >>> visits = sketch_by({"shop": ["a", "a", "b"], "day": [1, 2, 2]}, ["ann", "ann", "bo"])
        >>> {day: round(sketch.estimate()) for day, sketch in visits.rollup("day").items()}
        {1: 1, 2: 2}
        """
        columns = [by] if isinstance(by, str) or not isinstance(by, Sequence) else by
        return self._derive(*self._cube().rollup(columns), always_as("sum", self._read_warning))

    def total(self) -> Sketch:
        """Return the sketch of all the groups together. A key in several groups counts once.

        >>> round(sketch_by(["eu", "us", "us"], ["ann", "ann", "bo"]).total().estimate())
        2
        """
        groups = self._groups.frozen() if self._running is None else self._cube().all_groups()
        give(self._read_warning, "sum")
        return _total(groups, self._template)

    def where(self, conditions: Mapping[Any, Any]) -> Self:
        """Keep the groups that meet all `conditions`: a dict from column to a value or a list.

        Text is read as the column's type, and None is null. It warns if no group is left.

        >>> visits = sketch_by({"shop": ["a", "b", "c"], "day": [1, 1, 2]}, ["ann", "bo", "cy"])
        >>> list(visits.where({"shop": ["a", "c"], "day": 1}))
        [('a', 1)]
        """
        return self._derive(*self._cube().where(conditions), self._read_warning)

    def between(self, first: Any = None, last: Any = None) -> Self:
        """Keep the groups whose last column is from `first` to `last`, both included.

        None leaves that end open. Text is read as the column's type, and "2024", "2024-03" or
        "2024-03-01" means the whole year, month or day. It warns if no group is left.

        >>> list(sketch_by([1, 2, 3, 4], ["ann", "bo", "cy", "di"]).between(2, 3))
        [2, 3]
        """
        return self._derive(*self._cube().between(first, last), self._read_warning)

    def cumulative(self, fill: bool = False) -> Self:
        """Return running totals along the last grouping column, in that column's sorted order.

        Each group becomes its sum with the earlier groups that match it in all other columns. With
        `fill`, the periods with no event get groups too. The groups come sorted. The sums take no
        memory until they are changed or stored.

        >>> changes = sketch_by([4, 1, 1, 2], ["ann", "ann", "bo", "cy"], [-1, 1, 1, 1])
        >>> {day: round(sketch.estimate()) for day, sketch in changes.cumulative(fill=True).items()}
        {1: 2, 2: 3, 3: 3, 4: 2}
        """
        warning = always_as("running totals", self._read_warning)
        return self._derive(*self._cube().cumulative(fill), warning)

    def rolling(self, n: int) -> Self:
        """Return windows along the last grouping column: each period with the `n` - 1 before it.

        It goes by the calendar, so a period with no event counts as one, and gets a group. The
        groups come sorted. The sums take no memory until they are changed or stored.

        >>> visits = sketch_by([1, 2, 5], ["ann", "bo", "ann"])
        >>> {day: round(sketch.estimate()) for day, sketch in visits.rolling(2).items()}
        {1: 1, 2: 2, 3: 1, 4: 0, 5: 1}
        """
        windows = self._cube().rolling(whole_number("a window", n, 1, MAX_GROUPS))
        return self._derive(*windows, self._read_warning)

    def _times(self, sign: int) -> Self:
        if sign == 1:
            return self._derive(self._groups.frozen(), self._by, self._running, self._read_warning)
        empty = self._derive(GroupStore(self._groups.parameters).frozen(), self._by, None)
        return empty.__isub__(self)

    def _add(self, other: object, sign: int) -> Self:
        if not isinstance(other, GroupedSketches):
            return NotImplemented
        if (
            self.by
            and other.by
            and labels.normalize_names(self.by) != labels.normalize_names(other.by)
        ):
            our_names, their_names = quote_names(self.by), quote_names(other.by)
            raise ValueError(f"cannot combine groups by {our_names} with groups by {their_names}")
        theirs, by = frozen_groups(other), self.by or other.by
        self._check_width(by, theirs.labels)
        if len(self) and len(other):
            self._check_width(by, ours := self._groups.labels())
            if not warn_of_unequal_types(ours, theirs.labels):
                warn_of_lookalikes(theirs, self._groups)
        running = other._running  # noqa: SLF001
        if self._running and running:
            self._running.warn_if_quiet_in_one(self._groups.frozen(), theirs)
        self._groups.merge(theirs, sign)
        self._by, self._read_warning, self._running = by, None, self._running or running
        return self

    @staticmethod
    def _check_width(by: tuple[str, ...], column: Column) -> None:
        """Raise if `by` names several columns and the labels have a different number."""
        if len(by) > 1 and len(column) and len(labels.split_columns(column)) != len(by):
            raise ValueError(f"these groups are by {quote_names(by)}: each needs {len(by)} columns")

    def __eq__(self, other: object) -> bool:
        if isinstance(other, GroupedSketches):
            return frozen_groups(self).equals(frozen_groups(other))
        return super().__eq__(other)  # as a mapping, so that a dict of sketches can be equal

    def _number_of(self, group: Any) -> int | None:
        try:
            return self._groups.find(with_nulls(encode([group])))
        except (TypeError, ValueError):
            return None

    def __contains__(self, group: object) -> bool:
        return self._number_of(group) is not None

    def __getitem__(self, group: Any) -> Sketch:
        if (number := self._number_of(group)) is None:
            raise KeyError(group)
        self._warn_once()
        view = Registers(self._groups.parameters, GroupView(self._groups, number))
        return self._views.setdefault(number, sketch_from(view, self._template))

    def __iter__(self) -> Iterator[Any]:
        return labels.to_python(self._groups.labels())

    def __len__(self) -> int:
        return len(self._groups)

    def save(self, path: StrPath) -> None:
        """Write `to_bytes` to a file, which is replaced whole or not at all.

        Saving running totals or windows gives a warning, since they load as plain groups.

        >>> sketch_by(["eu"], ["ann"]).save("visits.groups")
        """
        if self._running is not None:
            self._running.warn_of_saving()
        super().save(path)

    def _payload(self) -> bytes:
        payload = pack_groups(self._groups.frozen(), self._by)
        self._read_warning = None  # stored changes are added up later
        return payload

    @classmethod
    def _from_payload(cls, data: memoryview, kind: str) -> Self:
        groups, by = unpack_groups(data)
        template = sketch_from(Registers(groups.parameters), Sketch())
        return cls._of(template, groups, by)

    def __reduce__(self) -> tuple[Any, ...]:
        stored, state = pickled_groups.split_state(self._groups.frozen(), self._running)
        data = self._derive(stored, self._by, None).to_bytes()
        self._read_warning = None
        return type(self).from_bytes, (data,), state or None

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_sketches" in state:
            template = state["_template"]
            sketches = {key: registers_of(sketch) for key, sketch in state["_sketches"].items()}
            store = pickled_groups.from_dense(registers_of(template), state["_labels"], sketches)
            self._initialize(template, store, ())
            return
        groups, self._running = pickled_groups.apply_state(self._groups.frozen(), state)
        self._groups = GroupStore.of(groups)

    def __repr__(self) -> str:
        return f"<{len(self):,} groups, each a {repr(self._template)[1:]}"

    def _repr_html_(self) -> str:
        first = itertools.islice(self.items(), SHOWN_GROUPS)
        counts = [(group, Count(s.estimate(), *s.interval())) for group, s in first]
        return groups_html(counts, self._by, len(self))


def frozen_groups(sketches: GroupedSketches) -> FrozenGroups:
    """Return the groups' present keys, labels and cells. This is for the rest of the package."""
    return sketches._groups.frozen()  # noqa: SLF001


def groups_from(groups: FrozenGroups, by: tuple[str, ...], like: Sketch) -> GroupedSketches:
    """Wrap frozen groups as `GroupedSketches` whose sketches have the galois class of `like`."""
    return GroupedSketches._of(like, groups, by)  # noqa: SLF001


def warn_when_read(sketches: GroupedSketches, read_warning: ReadWarning | None) -> None:
    """Have the groups warn when a count is first read, unless they are changed or stored first."""
    sketches._read_warning = read_warning  # noqa: SLF001


def final_total(sketches: GroupedSketches) -> Sketch:
    """Return the total of all groups; of running totals or windows, that in their last period."""
    return _total(sketches._cube().final_groups(), Sketch())  # noqa: SLF001


def _total(groups: FrozenGroups, like: Sketch) -> Sketch:
    registers = Registers(groups.parameters)
    registers.add(groups.total())
    return sketch_from(registers, like)
