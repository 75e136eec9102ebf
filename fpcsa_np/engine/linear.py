"""The base classes of the public sketches: operators, updates and the interval."""

from abc import abstractmethod
from typing import Generic, Self, TypeGuard, TypeVar

from fpcsa_np.base.checks import proportion
from fpcsa_np.base.formatting import format_count
from fpcsa_np.base.typing import KeysLike, ValuesLike
from fpcsa_np.counts import Count
from fpcsa_np.engine.estimators import estimated_count
from fpcsa_np.engine.registers import AnyRegisters
from fpcsa_np.engine.serialize.envelope import Stored
from fpcsa_np.engine.updates import add_user_updates

RegistersT = TypeVar("RegistersT", bound=AnyRegisters)


class Additive:
    """Provides `+`, `-`, `+=`, `-=`, `sum` and `copy` for a class that has `_add` and `_times`.

    `a + b` calls `copy` and then `__iadd__`, and `a - b` likewise, so a user's subclass need
    override only those. This class has no metaclass, so that such a subclass may have any.
    """

    __array_ufunc__ = None  # makes a NumPy or galois scalar leave `scalar * sketch` to the sketch
    __hash__ = None  # type: ignore[assignment]

    @abstractmethod
    def _add(self, other: object, sign: int) -> Self:
        """Add (1) or subtract (-1) in place and return self; NotImplemented for another type."""

    @abstractmethod
    def _times(self, sign: int) -> Self:
        """Return an independent copy (1), or a negated one (-1)."""

    def copy(self) -> Self:
        """Return an equal object. Changing either one leaves the other as it is.

        >>> import fpcsa_np as fp
        >>> s = fp.Sketch()
        >>> s.copy().insert("a")
        >>> s.is_empty
        True
        """
        return self._times(1)

    __copy__ = copy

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
        return self._times(-1)


class Linear(Additive, Stored, Generic[RegistersT]):
    """The base of `Sketch` and `KeySketch`: a public wrapper around one set of registers."""

    _registers: RegistersT

    @classmethod
    def _of(cls, registers: RegistersT) -> Self:
        """Wrap existing registers, without running `__init__`."""
        sketch = cls.__new__(cls)
        sketch._registers = registers  # noqa: SLF001
        return sketch

    def update(self, keys: KeysLike, values: ValuesLike = 1, *, threads: int | None = None) -> None:
        """Add each value to its key's total. A call that fails changes nothing.

        `keys` is one key, a column of keys, or several columns as a tuple or a table. `values`
        is one whole number, or one per key. `threads` defaults to the CPUs available. After Ctrl-C
        the sketch has either all of the call's updates or none of them.

        >>> import fpcsa_np as fp
        >>> s = fp.Sketch()
        >>> s.update(["a", "b", "a"], [5, 2, -5])
        >>> round(s.estimate())
        1
        """
        add_user_updates(self._registers, keys, values, threads)

    def insert(self, keys: KeysLike, *, threads: int | None = None) -> None:
        """Add 1 to each key's total.

        >>> import fpcsa_np as fp
        >>> s = fp.Sketch()
        >>> s.insert([7, "7", 7.0, None])
        >>> round(s.estimate())
        1
        """
        self.update(keys, 1, threads=threads)

    def delete(self, keys: KeysLike, *, threads: int | None = None) -> None:
        """Subtract 1 from each key's total. A key that is deleted but never inserted is counted.

        >>> import fpcsa_np as fp
        >>> s = fp.Sketch()
        >>> s.delete("a")
        >>> s.insert("a")
        >>> s.is_empty
        True
        """
        self.update(keys, -1, threads=threads)

    def interval(self, confidence: float = 0.95) -> tuple[float, float]:
        """Return the confidence interval (low, high) around the likelihood estimate.

        >>> import fpcsa_np as fp
        >>> s = fp.Sketch()
        >>> s.insert(range(1_000_000))
        >>> low, high = s.interval()
        >>> low < 1_000_000 < high < 1.05 * low
        True
        """
        count = self._count_live_keys(proportion("confidence", confidence))
        return count.low, count.high

    def _count_live_keys(self, confidence: float) -> Count:
        return estimated_count(self._registers, confidence)

    @abstractmethod
    def _format_parameters(self) -> str:
        """Return the text of `repr`."""

    def __repr__(self) -> str:
        return self._format_parameters()

    def __str__(self) -> str:
        """Return the estimate and its 95% interval, which `print` shows.

        >>> import fpcsa_np as fp
        >>> s = fp.Sketch()
        >>> s.insert(range(1_000_000))
        >>> print(s)
        about 1,000,325 live keys (95%: 980,779 to 1,020,364)
        """
        if type(self).__repr__ is not Linear.__repr__:
            return repr(self)  # a user's subclass has said how it prints
        count = self._count_live_keys(0.95)
        estimate, interval = format_count(count.estimate, count.low, count.high)
        keys = f"{estimate} live key{'' if estimate == '1' else 's'}"
        is_exact = interval == f"{estimate} to {estimate}"
        return keys if is_exact else f"about {keys} (95%: {interval})"

    @property
    def is_empty(self) -> bool:
        """Whether every cell is zero, as it is when no key is live."""
        return not self._registers.histogram()[1].any()

    @property
    def m(self) -> int:
        """The number of registers, which the paper calls rows."""
        return self._registers.parameters.m

    @property
    def seed(self) -> int:
        """The seed of the hash."""
        return self._registers.parameters.seed

    def _blank(self) -> Self:
        """Return an empty sketch of the same class and parameters."""
        return self._of(self._registers.blank())

    def _times(self, sign: int) -> Self:
        # This avoids += and -=: a subclass's version of them may need attributes that its
        # __init__ sets, and __init__ is not run for the result.
        result = self._blank()
        registers_of(result).merge(self._registers, sign)
        return result

    def _has_same_register_type(self, other: object) -> TypeGuard[Self]:
        return isinstance(other, Linear) and type(registers_of(other)) is type(self._registers)

    def _add(self, other: object, sign: int) -> Self:
        if not self._has_same_register_type(other):
            return NotImplemented
        self._registers.merge(registers_of(other), sign)
        return self

    def __eq__(self, other: object) -> bool:
        if not self._has_same_register_type(other):
            return NotImplemented
        return self._registers.equals(registers_of(other))


def registers_of(sketch: Linear[RegistersT]) -> RegistersT:
    """Return a sketch's registers. This is for the rest of the package, and is not public."""
    return sketch._registers  # noqa: SLF001
