"""What every kind of sketch does alike: updates, the estimate, and sums."""

from typing import Generic, Self, TypeGuard, TypeVar

from fpcsa_np.base.checks import proportion
from fpcsa_np.base.typing import KeysLike, ValuesLike
from fpcsa_np.engine.estimators import Likelihood
from fpcsa_np.engine.registers import AnyRegisters
from fpcsa_np.engine.serialize.envelope import Stored
from fpcsa_np.engine.updates import add

Held = TypeVar("Held", bound=AnyRegisters)


class Linear(Stored, Generic[Held]):
    """A public face on registers. Two of one kind add and subtract."""

    __array_ufunc__ = None  # so that a NumPy or galois scalar times a sketch comes here
    __hash__ = None  # type: ignore[assignment]

    _registers: Held

    @classmethod
    def _of(cls, registers: Held) -> Self:
        sketch = cls.__new__(cls)
        sketch._registers = registers  # noqa: SLF001
        return sketch

    def update(self, keys: KeysLike, values: ValuesLike = 1, *, threads: int | None = None) -> None:
        """Add each value to its key. A call that fails or is interrupted changes nothing.

        `keys` is one key, a column of keys, or several columns as a tuple or a table. `values`
        is one whole number, or one per key. `threads` defaults to the CPUs available.

        >>> import fpcsa_np as fp
        >>> s = fp.Sketch()
        >>> s.update(["a", "b", "a"], [5, 2, -5])
        >>> round(s.estimate())
        1
        """
        add(self._registers, keys, values, threads)

    def insert(self, keys: KeysLike, *, threads: int | None = None) -> None:
        """Add 1 to each key.

        >>> import fpcsa_np as fp
        >>> s = fp.Sketch()
        >>> s.insert([7, "7", 7.0, None])
        >>> round(s.estimate())
        1
        """
        self.update(keys, 1, threads=threads)

    def delete(self, keys: KeysLike, *, threads: int | None = None) -> None:
        """Subtract 1 from each key. A key deleted but never inserted is non-zero, and counts.

        >>> import fpcsa_np as fp
        >>> s = fp.Sketch()
        >>> s.delete("a")
        >>> s.insert("a")
        >>> s.is_empty
        True
        """
        self.update(keys, -1, threads=threads)

    def interval(self, confidence: float = 0.95) -> tuple[float, float]:
        """(low, high) around the likelihood estimate.

        >>> import fpcsa_np as fp
        >>> s = fp.Sketch()
        >>> s.insert(range(1_000_000))
        >>> low, high = s.interval()
        >>> low < 1_000_000 < high < 1.05 * low
        True
        """
        confidence = proportion("confidence", confidence)
        histogram = self._registers.histogram()[1]
        count = Likelihood(self._registers.parameters, histogram).count(confidence)
        return count.low, count.high

    @property
    def is_empty(self) -> bool:
        """Whether every register is zero."""
        return not self._registers.histogram()[1].any()

    @property
    def m(self) -> int:
        """The number of rows."""
        return self._registers.parameters.m

    @property
    def seed(self) -> int:
        """The seed of the hash."""
        return self._registers.parameters.seed

    def copy(self) -> Self:
        """An equal sketch that shares nothing with this one.

        >>> import fpcsa_np as fp
        >>> s = fp.Sketch()
        >>> s.copy().insert("a")
        >>> s.is_empty
        True
        """
        return self._times(1)

    __copy__ = copy

    def _blank(self) -> Self:
        return self._of(self._registers.blank())

    def _times(self, sign: int) -> Self:
        # Not by += or -=, which a subclass may have made to need what its __init__ sets.
        result = self._blank()
        registers_of(result).merge(self._registers, sign)
        return result

    def _is_kin(self, other: object) -> TypeGuard[Self]:
        return isinstance(other, Linear) and type(registers_of(other)) is type(self._registers)

    def _add(self, other: object, sign: int) -> Self:
        if not self._is_kin(other):
            return NotImplemented
        self._registers.merge(registers_of(other), sign)
        return self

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

    def __eq__(self, other: object) -> bool:
        if not self._is_kin(other):
            return NotImplemented
        return self._registers.equals(registers_of(other))


def registers_of(sketch: Linear[Held]) -> Held:
    """A sketch's registers, for the rest of the package. Users have no name for them."""
    return sketch._registers  # noqa: SLF001
