"""The interface that every finite field offers to the rest of the package."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from fpcsa_np.base.forks import cached_property
from fpcsa_np.keys.values import Integers, to_integers


@dataclass(frozen=True)
class Field(ABC):
    """The finite field GF(p^degree).

    `polynomial` is the irreducible polynomial's value at x = p, or 0 for degree 1. `cell_type` is
    the dtype of a register matrix over this field.
    """

    p: int
    degree: int = 1
    polynomial: int = 0

    cell_type: ClassVar[type] = np.uint64

    @cached_property
    def order(self) -> int:
        return self.p**self.degree

    def __str__(self) -> str:
        return f"GF({self.p})" if self.degree == 1 else f"GF({self.p}^{self.degree})"

    @cached_property
    def arithmetic(self) -> Any:
        """The constants that kernels compute with: an instance of a `kernels.arithmetic` class."""
        return self._make_arithmetic()

    @cached_property
    def operand(self) -> Callable[[int], NDArray[np.int64]]:
        """A function that applies `operands` to one Python integer, and caches recent results."""
        return lru_cache(maxsize=64)(lambda value: self.operands(to_integers([value])))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.p, self.degree, self.polynomial)  # leaves out cached properties

    @abstractmethod
    def _make_arithmetic(self) -> Any: ...

    @abstractmethod
    def operands(self, values: Integers) -> NDArray[np.int64]:
        """Convert update values to the int64 form that `arithmetic.product` takes.

        Raises BadValueError for a value that stands for no element of the field.
        """
