"""`Sketch`, the F-PCSA sketch: a distinct count that survives deletions."""

import dataclasses
import math
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from fpcsa_np import theory
from fpcsa_np.base.checks import MAX_REGISTERS, MIN_REGISTERS, one_of, proportion, whole_number
from fpcsa_np.base.typing import FieldLike, KeysLike, ValuesLike
from fpcsa_np.engine import estimators
from fpcsa_np.engine.linear import Linear
from fpcsa_np.engine.parameters import Parameters
from fpcsa_np.engine.registers import Registers
from fpcsa_np.engine.serialize.sketches import pack_sketch, unpack_sketch
from fpcsa_np.engine.updates import Updates, add_updates
from fpcsa_np.fields import bridge
from fpcsa_np.kernels.placement import BUCKETS
from fpcsa_np.keys.columns import as_column
from fpcsa_np.keys.values import Integers, raise_at_first, to_integers


class Sketch(Linear[Registers]):
    """Counts the live keys: those whose values do not add up to zero in a finite field.

    A sketch has m registers, each with one cell for each level. An update adds value · g(key) to
    one cell, where the coefficient g(key) is a hash into the field. The cells are linear in the
    updates, so deletions cancel exactly and sketches with equal parameters add and subtract.

    Args:
        field: The field's number of elements, a prime power up to 2^64; or a galois class.
        m: The number of registers (the paper's rows), from 3 to 2^20. The error shrinks as 1/√m.
        seed: Chooses the hash, from 0 to 2^64 - 1.
        universe: The most keys that may be live at once. It does not limit what they are. Its log2,
            rounded up, is the number of levels.
        coefficients: "nonzero", or "uniform" to draw g from the whole field as the paper does.

    >>> a, b = Sketch(), Sketch()
    >>> a.insert(range(1_000_000))
    >>> b.insert(range(3, 1_000_000))
    >>> round((a - b).estimate())
    3
    """

    _STORED_AS = ("sketch",)
    _galois_class: Any = None

    def __init__(
        self,
        field: FieldLike = bridge.DEFAULT_ORDER,
        *,
        m: int = 4096,
        seed: int = 0,
        universe: int = 2**40,
        coefficients: str = "nonzero",
    ) -> None:
        self._registers = Registers(Parameters.check(field, m, universe, seed, coefficients))
        self._galois_class = field if bridge.is_galois_class(field) else None

    @classmethod
    def for_error(
        cls, error: float, field: FieldLike = bridge.DEFAULT_ORDER, **options: Any
    ) -> Self:
        """Make a sketch whose relative standard error is at most `error`.

        It has the smallest such m that is a multiple of 64. `options` are passed to `Sketch`.

        >>> Sketch.for_error(0.01).m, Sketch.for_error(0.01, field=2).m
        (4224, 16896)
        """
        error = proportion("error", error)
        if "m" in options:
            raise TypeError("for_error chooses m: give the error or m, not both")
        least = theory.relative_error(bridge.to_field(field).order, MAX_REGISTERS, "likelihood")
        if error < least:
            raise ValueError(
                f"error {error} needs more than 2^20 registers, which give an error of {least:.6f}"
            )
        m = BUCKETS * math.ceil(MAX_REGISTERS * (least / error) ** 2 / BUCKETS)
        return cls(field, m=m, **options)

    def toggle(
        self, keys: KeysLike, attribute: ValuesLike = 0, *, threads: int | None = None
    ) -> None:
        """Flip one on/off attribute of each key. A key is live while any of its attributes is on.

        The field must be GF(2^k), which gives each key k attributes, numbered from 0.

        >>> s = Sketch(2**8)
        >>> s.toggle(["a", "a", "b", "b"], [0, 7, 3, 3])
        >>> round(s.estimate())
        1
        """
        field = self._parameters.field
        if field.p != 2:
            raise ValueError(f"toggle needs a field GF(2^k), and this sketch is over {field}")

        def bits(attributes: Integers) -> NDArray[np.int64]:
            reason = f"is not an attribute of {field}, which has 0 to {field.degree - 1}"
            raise_at_first((attributes < 0) | (attributes >= field.degree), reason, attributes)
            return 1 << attributes.astype(np.int64)

        add_updates(self._registers, Updates(keys, attribute, bits, None), threads)

    def estimate(self, method: str = "likelihood") -> float:
        """Estimate the number of live keys, by "likelihood" or by the paper's "highest-index".

        >>> s = Sketch()
        >>> s.insert(range(1_000_000))
        >>> round(s.estimate(), -5), round(s.estimate("highest-index"), -5)
        (1000000.0, 1000000.0)
        """
        one_of("method", method, estimators.METHODS)
        highest, histogram = self._registers.histogram()
        if method == "highest-index":
            return estimators.highest_index(self._parameters, highest)
        return estimators.Likelihood(self._parameters, histogram).estimate

    def highest_indices(self) -> NDArray[np.int64]:
        """Return each register's highest non-zero level (the paper's B), from 0; -1 if it has none.

        >>> Sketch(m=3).highest_indices()
        array([-1, -1, -1])
        """
        return self._registers.histogram()[0]

    @property
    def registers(self) -> Any:
        """A copy of all the cells, as a galois array of shape (m, levels)."""
        elements, field = self._registers.elements(), self.field
        matrix = np.zeros((self.m, self.levels), field.dtypes[0])
        matrix[:, : len(elements)] = elements.T
        return field(matrix, copy=False)

    @property
    def _parameters(self) -> Parameters:
        return self._registers.parameters

    @property
    def field(self) -> Any:
        """The field, as a galois class. The first use imports galois, which takes seconds."""
        return self._galois_class or bridge.to_galois(self._parameters.field)

    @property
    def order(self) -> int:
        """The field's order q, which is its number of elements."""
        return self._parameters.field.order

    @property
    def levels(self) -> int:
        """The number of levels. Each register has one cell at each."""
        return self._parameters.levels

    @property
    def coefficients(self) -> str:
        """Whether a key's coefficient is never zero ("nonzero"), or any element ("uniform")."""
        return self._parameters.coefficients

    @property
    def offsets(self) -> NDArray[np.float64]:
        """Each register's offset in [0, 1), the paper's Θ. It shifts the register's levels."""
        return self._parameters.offsets

    @property
    def nbytes(self) -> int:
        """The registers' size in memory. `to_bytes` is far smaller."""
        return self._parameters.nbytes

    def fold(self, m: int) -> Self:
        """Return the sketch that the same updates would give with fewer registers.

        The new m must divide the old and be a multiple of 64, so that registers keep their offsets.

        >>> large, small = Sketch(m=4096), Sketch(m=1024)
        >>> large.insert(range(10_000)); small.insert(range(10_000))
        >>> large.fold(m=1024) == small
        True
        """
        m = whole_number("m", m, MIN_REGISTERS, MAX_REGISTERS)
        if self.m % m or (m % BUCKETS and m != self.m):
            raise ValueError(
                f"cannot fold {self.m} registers to {m}: the new m must divide the old "
                f"and be a multiple of {BUCKETS}"
            )
        return self._scaled(dataclasses.replace(self._parameters, m=m), 1)

    def _blank(self) -> Self:
        return self._scaled(self._parameters, 0)

    def _scaled(self, parameters: Parameters, operand: int) -> Self:
        """Return `operand` times this sketch, folded if `parameters` has a smaller m."""
        result: Self = self._of(Registers(parameters))
        result._galois_class = self._galois_class
        if operand:
            result._registers.add(self._registers.elements(), operand)
        return result

    def __mul__(self, scalar: ValuesLike) -> Self:
        if isinstance(scalar, Sketch) or as_column(scalar) is not None:
            return NotImplemented
        field = self._parameters.field
        bridge.check_membership(field, scalar)
        return self._scaled(self._parameters, field.operands(to_integers([scalar]))[0])

    __rmul__ = __mul__

    def _payload(self) -> bytes:
        return pack_sketch(self._parameters, self._registers.elements())

    @classmethod
    def _from_payload(cls, data: memoryview, kind: str) -> Self:
        parameters, elements = unpack_sketch(data)
        registers = Registers(parameters)
        registers.add(elements)
        return cls._of(registers)

    def _format_parameters(self) -> str:
        return (
            f"<Sketch over {self._parameters.field}: m={self.m}, levels={self.levels}, "
            f"seed={self.seed}, coefficients={self.coefficients!r}>"
        )

    def _repr_html_(self) -> str:
        from fpcsa_np.engine.html import sketch_html

        return sketch_html(self._registers, len(self.to_bytes()))


def sketch_from(registers: Registers, like: Sketch) -> Sketch:
    """Wrap registers, uncopied, in a sketch that has the class and the galois class of `like`."""
    sketch = like * 0
    sketch._registers = registers  # noqa: SLF001
    return sketch
