"""The KeySketch class."""

import dataclasses
from typing import Self

from fpcsa_np.base.checks import MAX_ROWS, one_of, proportion, whole_number
from fpcsa_np.base.typing import ColumnLike
from fpcsa_np.engine import estimators, recovery
from fpcsa_np.engine.among import values_among
from fpcsa_np.engine.html import facts_html
from fpcsa_np.engine.iblt import KeyRegisters, key_parameters
from fpcsa_np.engine.linear import Linear
from fpcsa_np.engine.recovery import Recovery
from fpcsa_np.engine.serialize.keysketches import pack_keysketch, unpack_keysketch

_MIN_ROWS = 16  # the matrix parts keys that share all three table cells; fewer rows fail too often


class KeySketch(Linear[KeyRegisters]):
    """Counts as a `Sketch` does, and names the live keys with their totals.

    It names every one while they fit its capacity, and a fair sample of about 1.44 · m when they
    do not. Only the keys live at the time matter, however many have come and gone.

    Args:
        capacity: How many keys it can name in full, from 1 to 10^7.
        m: The number of rows, from 16 to 2^20. It sets the count's error and the sample's size.
        seed: Chooses the hash, from 0 to 2^64 - 1.

    >>> a, b = KeySketch(100), KeySketch(100)
    >>> a.insert(range(1_000_000))
    >>> b.insert(range(2, 1_000_001))
    >>> found = (a - b).recover()
    >>> found.keys.tolist(), found.totals.tolist(), found.complete
    ([0, 1, 1000000], [1, 1, -1], True)
    """

    _KIND = "key sketch"

    def __init__(self, capacity: int = 10_000, *, m: int = 1024, seed: int = 0) -> None:
        m = whole_number("m", m, _MIN_ROWS, MAX_ROWS)
        self._registers = KeyRegisters(key_parameters(m, seed), capacity)

    def recover(self, among: ColumnLike | None = None) -> Recovery:
        """The live keys and their totals, which are exact within ±1,073,741,814.

        An integer key comes back as an int64, and any other as its 64-bit key. `among` turns
        each into the first equal value in a column, in several columns or in a table.

        >>> k = KeySketch()
        >>> k.update(["ant", "bee", "ant"], [2, -1, -2])
        >>> found = k.recover(among=["ant", "bee", "cat"])
        >>> found.keys.tolist(), found.negative.estimate
        (['bee'], 1.0)
        """
        found = recovery.recover(self._registers)
        if among is None:
            return found
        return dataclasses.replace(found, keys=values_among(found.keys, among))

    def estimate(self, method: str = "likelihood") -> float:
        """The number of live keys: exact if all can be named, and otherwise as `Sketch` has it.

        >>> k = KeySketch()
        >>> k.insert(range(9_876))
        >>> k.estimate(), k.interval()
        (9876.0, (9876.0, 9876.0))
        """
        one_of("method", method, estimators.METHODS)
        if method == "highest-index":
            return estimators.highest_index(
                self._registers.parameters, self._registers.histogram()[0]
            )
        return recovery.best_count(self._registers, 0.95).estimate

    def interval(self, confidence: float = 0.95) -> tuple[float, float]:
        """(low, high) around the estimate. They are equal if every key can be named."""
        count = recovery.best_count(self._registers, proportion("confidence", confidence))
        return count.low, count.high

    @property
    def capacity(self) -> int:
        """How many keys it can name in full."""
        return self._registers.capacity

    @property
    def nbytes(self) -> int:
        """The registers' size in memory."""
        return self._registers.nbytes

    def _payload(self) -> bytes:
        return pack_keysketch(self._registers)

    @classmethod
    def _from_payload(cls, data: memoryview) -> Self:
        return cls._of(unpack_keysketch(data))

    def __repr__(self) -> str:
        return f"<KeySketch: capacity={self.capacity}, m={self.m}, seed={self.seed}>"

    def _repr_html_(self) -> str:
        facts = {
            "capacity": f"{self.capacity:,}",
            "m": f"{self.m:,}",
            "seed": str(self.seed),
            "size": f"{len(self.to_bytes()):,} bytes stored, {self.nbytes:,} in memory",
        }
        return facts_html(facts) + recovery.as_html(self.recover())
