"""The Sketch class."""

import dataclasses
import math
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from . import estimators, feed, packing, storage, theory
from ._checks import fraction, one_of, whole_number
from .columns import as_column
from .fields import bridge
from .kernels.placement import BUCKETS
from .limits import MAX_ROWS, MIN_ROWS
from .parameters import Parameters
from .registers import Registers
from .updates import Updates
from .values import Integers, refuse, to_integers


class Sketch:
    """Counts the keys whose values do not add up to zero in a finite field.

    An update adds value · g(key) to one cell of an m × levels matrix. The matrix is linear in
    the updates, so deletions cancel exactly and sketches with equal parameters add and subtract.

    Args:
        field: A prime power up to 2^64, or a galois class.
        m: The number of rows, from 3 to 2^20. The error shrinks as 1/√m.
        seed: Chooses the hash, from 0 to 2^64 - 1.
        universe: A bound on how many keys are live at once; levels = ⌈log2 universe⌉.
        coefficients: "nonzero", or "uniform" to draw g from the whole field as the paper does.

    >>> a, b = Sketch(), Sketch()
    >>> a.insert(range(1_000_000))
    >>> b.insert(range(3, 1_000_000))
    >>> round((a - b).estimate())
    3
    """

    __array_ufunc__ = None  # so that a NumPy or galois scalar times a sketch comes here
    __hash__ = None  # type: ignore[assignment]

    def __init__(
        self,
        field: Any = bridge.DEFAULT_ORDER,
        *,
        m: int = 4096,
        seed: int = 0,
        universe: int = 2**40,
        coefficients: str = "nonzero",
    ) -> None:
        self._registers = Registers(Parameters.check(field, m, universe, seed, coefficients))
        self._galois_class = field if bridge.is_galois_class(field) else None

    @classmethod
    def for_error(cls, error: float, field: Any = bridge.DEFAULT_ORDER, **options: Any) -> Self:
        """A sketch whose relative standard error is at most `error`; m is a multiple of 64.

        >>> Sketch.for_error(0.01).m, Sketch.for_error(0.01, field=2).m
        (4224, 16896)
        """
        error = fraction("error", error)
        if "m" in options:
            raise TypeError("for_error chooses m: give the error or m, not both")
        least = theory.relative_error(bridge.resolve(field).order, MAX_ROWS, "likelihood")
        if error < least:
            raise ValueError(f"error {error} needs more than 2^20 rows: the least is {least:.6f}")
        m = BUCKETS * math.ceil(MAX_ROWS * (least / error) ** 2 / BUCKETS)
        return cls(field, m=m, **options)

    @classmethod
    def _of(cls, registers: Registers, galois_class: Any = None) -> Self:
        sketch = cls.__new__(cls)
        sketch._registers, sketch._galois_class = registers, galois_class
        return sketch

    def update(self, keys: Any, values: Any = 1, *, threads: int | None = None) -> None:
        """Add each value to its key. A call that fails or is interrupted changes nothing.

        `keys` is one key, a column of keys, or several columns as a tuple or a table. `values`
        is one whole number, or one per key. `threads` defaults to the CPUs available.

        >>> s = Sketch()
        >>> s.update(["a", "b", "a"], [5, 2, -5])
        >>> round(s.estimate())
        1
        """
        feed.add(self._registers, keys, values, threads)

    def insert(self, keys: Any, *, threads: int | None = None) -> None:
        """Add 1 to each key.

        >>> s = Sketch()
        >>> s.insert([7, "7", 7.0, None])
        >>> round(s.estimate())
        1
        """
        self.update(keys, 1, threads=threads)

    def delete(self, keys: Any, *, threads: int | None = None) -> None:
        """Subtract 1 from each key. A key deleted but never inserted is non-zero, and counts.

        >>> s = Sketch()
        >>> s.delete("a")
        >>> s.insert("a")
        >>> s.is_empty
        True
        """
        self.update(keys, -1, threads=threads)

    def toggle(self, keys: Any, attribute: Any = 0, *, threads: int | None = None) -> None:
        """Over GF(2^k), flip one of each key's k attributes; a key counts while any is on.

        >>> s = Sketch(2**8)
        >>> s.toggle(["a", "a", "b", "b"], [0, 7, 3, 3])
        >>> round(s.estimate())
        1
        """
        field = self._parameters.field
        if field.p != 2:
            raise ValueError(f"toggle needs a field GF(2^k), and this sketch is over {field}")

        def bits(attributes: Integers) -> NDArray[np.int64]:
            reason = f"is no attribute of {field}, which has 0 to {field.degree - 1}"
            refuse((attributes < 0) | (attributes >= field.degree), reason, attributes)
            return 1 << attributes.astype(np.int64)

        feed.add_updates(self._registers, Updates(keys, attribute, bits, None), threads)

    def estimate(self, method: str = "likelihood") -> float:
        """The number of non-zero keys. "highest-index" is the paper's estimator.

        >>> s = Sketch()
        >>> s.insert(range(1_000_000))
        >>> round(s.estimate(), -5), round(s.estimate("highest-index"), -5)
        (1000000.0, 1000000.0)
        """
        one_of("method", method, estimators.METHODS)
        highest, histogram = self._registers.survey()
        if method == "highest-index":
            return estimators.highest_index(self._parameters, highest)
        return estimators.Likelihood(self._parameters, histogram).estimate

    def interval(self, confidence: float = 0.95) -> tuple[float, float]:
        """(low, high) around the likelihood estimate.

        >>> s = Sketch()
        >>> s.insert(range(1_000_000))
        >>> low, high = s.interval()
        >>> low < 1_000_000 < high < 1.05 * low
        True
        """
        confidence = fraction("confidence", confidence)
        count = estimators.Likelihood(self._parameters, self._registers.survey()[1]).count(
            confidence
        )
        return count.low, count.high

    def highest_indices(self) -> NDArray[np.int64]:
        """The paper's B: each row's highest non-zero level, counted from 0; -1 if it has none.

        >>> Sketch(m=3).highest_indices()
        array([-1, -1, -1])
        """
        return self._registers.survey()[0]

    @property
    def is_empty(self) -> bool:
        """Whether every register is zero."""
        return not self._registers.survey()[1].any()

    @property
    def registers(self) -> Any:
        """A copy of the matrix as a galois array of shape (m, levels)."""
        elements, field = self._registers.elements(), self.field
        matrix = np.zeros((self.m, self.levels), field.dtypes[0])
        matrix[:, : len(elements)] = elements.T
        return field(matrix, copy=False)

    @property
    def _parameters(self) -> Parameters:
        return self._registers.parameters

    @property
    def field(self) -> Any:
        """The galois class. The first use imports galois, which takes seconds."""
        return self._galois_class or bridge.to_galois(self._parameters.field)

    @property
    def order(self) -> int:
        """The field's order, q."""
        return self._parameters.field.order

    @property
    def m(self) -> int:
        """The number of rows."""
        return self._parameters.m

    @property
    def levels(self) -> int:
        """The number of cells in a row."""
        return self._parameters.levels

    @property
    def seed(self) -> int:
        """The seed of the hash."""
        return self._parameters.seed

    @property
    def coefficients(self) -> str:
        """Where g is drawn from: "nonzero" or "uniform"."""
        return self._parameters.coefficients

    @property
    def offsets(self) -> NDArray[np.float64]:
        """Each row's offset in [0, 1), the paper's Θ."""
        return self._parameters.offsets

    @property
    def nbytes(self) -> int:
        """The registers' size in memory. `to_bytes` is far smaller."""
        return self._parameters.nbytes

    def copy(self) -> Self:
        """An equal sketch that shares nothing with this one.

        >>> s = Sketch()
        >>> s.copy().insert("a")
        >>> s.is_empty
        True
        """
        return self * 1

    def fold(self, m: int) -> Self:
        """The sketch that the same updates give with fewer rows.

        The new m must divide the old and be a multiple of 64, so that rows keep their offsets.

        >>> large, small = Sketch(m=4096), Sketch(m=1024)
        >>> large.insert(range(10_000)); small.insert(range(10_000))
        >>> large.fold(m=1024) == small
        True
        """
        m = whole_number("m", m, MIN_ROWS, MAX_ROWS)
        if self.m % m or (m % BUCKETS and m != self.m):
            raise ValueError(
                f"cannot fold {self.m} rows to {m}: the new m must divide the old "
                f"and be a multiple of {BUCKETS}"
            )
        return self._scaled(dataclasses.replace(self._parameters, m=m), 1)

    def _scaled(self, parameters: Parameters, operand: int) -> Self:
        registers = Registers(parameters)
        registers.add(self._registers.elements(), operand)
        return self._of(registers, self._galois_class)

    def _add(self, other: "Sketch", sign: int) -> Self:
        self._parameters.require_same(other._parameters)
        self._registers.add(other._registers.elements(), self._parameters.field.operand(sign)[0])
        return self

    def __iadd__(self, other: "Sketch") -> Self:
        return self._add(other, 1) if isinstance(other, Sketch) else NotImplemented

    def __isub__(self, other: "Sketch") -> Self:
        return self._add(other, -1) if isinstance(other, Sketch) else NotImplemented

    def __add__(self, other: "Sketch") -> Self:
        return self.copy().__iadd__(other)

    def __sub__(self, other: "Sketch") -> Self:
        return self.copy().__isub__(other)

    def __radd__(self, other: int) -> Self:
        # sum() starts from 0.
        return self.copy() if type(other) is int and other == 0 else NotImplemented

    def __neg__(self) -> Self:
        return self * -1

    def __mul__(self, scalar: Any) -> Self:
        if isinstance(scalar, Sketch) or as_column(scalar) is not None:
            return NotImplemented
        field = self._parameters.field
        bridge.check_membership(field, scalar)
        return self._scaled(self._parameters, field.operands(to_integers([scalar]))[0])

    __rmul__ = __mul__
    __copy__ = copy

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Sketch):
            return NotImplemented
        return self._parameters == other._parameters and np.array_equal(
            self._registers.elements(), other._registers.elements()
        )

    def to_bytes(self) -> bytes:
        """The stored form. Equal sketches give equal bytes.

        >>> len(Sketch().to_bytes())
        42
        """
        return storage.seal("sketch", packing.pack(self._parameters, self._registers.elements()))

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """The sketch that `to_bytes` stored; ValueError if the bytes are damaged.

        >>> Sketch.from_bytes(Sketch(m=64).to_bytes()).m
        64
        """
        parameters, elements = packing.unpack(storage.unseal("sketch", data))
        registers = Registers(parameters)
        registers.add(elements)
        return cls._of(registers)

    def save(self, path: storage.StrPath) -> None:
        """Write `to_bytes` to a file, which is replaced whole or not at all.

        >>> Sketch(seed=5).save("empty.fpcsa")
        >>> Sketch.load("empty.fpcsa").seed
        5
        """
        storage.write(path, self.to_bytes())

    @classmethod
    def load(cls, path: storage.StrPath) -> Self:
        """Read what `save` wrote.

        >>> Sketch(m=64).save("small.fpcsa")
        >>> Sketch.load("small.fpcsa") == Sketch(m=64)
        True
        """
        return cls.from_bytes(storage.read("sketch", path))

    def __reduce__(self) -> tuple[Any, tuple[bytes]]:
        return type(self).from_bytes, (self.to_bytes(),)

    def __repr__(self) -> str:
        return (
            f"<Sketch over {self._parameters.field}: m={self.m}, levels={self.levels}, "
            f"seed={self.seed}, coefficients={self.coefficients!r}>"
        )

    def _repr_html_(self) -> str:
        from .display import sketch_html

        return sketch_html(self._registers, len(self.to_bytes()))
