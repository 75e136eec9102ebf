"""`KeySketch`, a sketch that can also name its live keys."""

from typing import Self

from fpcsa_np.base.checks import MAX_REGISTERS, one_of, whole_number
from fpcsa_np.base.typing import ColumnLike
from fpcsa_np.counts import Count
from fpcsa_np.engine import estimators, recovery
from fpcsa_np.engine.html import facts_html, size_text
from fpcsa_np.engine.iblt import KeyRegisters, key_parameters
from fpcsa_np.engine.key_values import recover_values
from fpcsa_np.engine.linear import Linear
from fpcsa_np.engine.recovery import Recovery
from fpcsa_np.engine.serialize.envelope import KEY_SKETCHES
from fpcsa_np.engine.serialize.keysketches import pack_keysketch, unpack_keysketch

# Keys that share all three of their IBLT cells can be separated only by the register matrix. With
# fewer registers than this, that fails too often.
_MIN_REGISTERS = 16
_PLAIN, _WITH_KEY_BYTES = KEY_SKETCHES


class KeySketch(Linear[KeyRegisters]):
    """Counts as a `Sketch` does, and names the live keys with their totals.

    While the live keys fit its capacity, it names them all from an IBLT (invertible Bloom lookup
    table). When they do not, it names a random sample of about 1.44 · m of them. Only the keys that
    are live at the time matter, however many have come and gone.

    Args:
        capacity: How many keys it can name in full, from 1 to 10^7.
        m: The number of registers, from 16 to 2^20. It sets the count's error and the sample size.
        seed: Chooses the hash, from 0 to 2^64 - 1.
        key_bytes: Also store the bytes of each key of up to this size, from 1 to 4,096, so that
            it comes back as itself and not as a hash. A UUID needs 36.

    >>> a, b = KeySketch(100), KeySketch(100)
    >>> a.insert(range(1_000_000))
    >>> b.insert(range(2, 1_000_001))
    >>> found = (a - b).recover()
    >>> found.keys.tolist(), found.totals.tolist(), found.complete
    ([0, 1, 1000000], [1, 1, -1], True)
    >>> people = KeySketch(100, key_bytes=20)
    >>> people.update([("ann", 1), ("bo", 2), ("ann", 1)], [1, 5, -1])
    >>> people.recover().keys.tolist()
    [('bo', 2)]
    """

    _STORED_AS = KEY_SKETCHES

    def __init__(
        self, capacity: int = 10_000, *, m: int = 1024, seed: int = 0, key_bytes: int | None = None
    ) -> None:
        m = whole_number("m", m, _MIN_REGISTERS, MAX_REGISTERS)
        self._registers = KeyRegisters(key_parameters(m, seed), capacity, key_bytes)

    def recover(self, among: ColumnLike | None = None) -> Recovery:
        """Name the live keys, with their totals, which are exact within ±1,073,741,814.

        With `key_bytes` each key comes back as a plain Python value, or as an `Unmatched` if it did
        not fit. Without, an integer comes back as an int64, and any other key as its hash.

        `among` is a column, several columns or a table to look the keys up in. A key that is there
        comes back as it first appears there. Any other comes back from its stored bytes, if
        `key_bytes` held them, or else as an `Unmatched`.

        >>> k = KeySketch()
        >>> k.update(["ant", "bee", "ant"], [2, -1, -2])
        >>> found = k.recover(among=["ant", "bee", "cat"])
        >>> found.keys.tolist(), found.negative.estimate
        (['bee'], 1.0)
        """
        return recover_values(self._registers, among)

    def estimate(self, method: str = "likelihood") -> float:
        """Count the live keys: exactly if all can be named, and otherwise as `Sketch` estimates.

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
        """Return (low, high) around the estimate. They are equal if every key can be named."""
        return super().interval(confidence)

    def _count_live_keys(self, confidence: float) -> Count:
        return recovery.best_count(self._registers, confidence)

    @property
    def capacity(self) -> int:
        """How many keys it can name in full."""
        return self._registers.capacity

    @property
    def key_bytes(self) -> int | None:
        """The size of the largest key that comes back as itself; None if only integers do."""
        return self._registers.key_bytes

    @property
    def nbytes(self) -> int:
        """The registers' size in memory."""
        return self._registers.nbytes

    def _kind(self) -> str:
        return _PLAIN if self.key_bytes is None else _WITH_KEY_BYTES

    def _payload(self) -> bytes:
        return pack_keysketch(self._registers)

    @classmethod
    def _from_payload(cls, data: memoryview, kind: str) -> Self:
        return cls._of(unpack_keysketch(data, has_key_bytes=kind == _WITH_KEY_BYTES))

    def _format_parameters(self) -> str:
        key_bytes = "" if self.key_bytes is None else f", key_bytes={self.key_bytes}"
        return f"<KeySketch: capacity={self.capacity}, m={self.m}, seed={self.seed}{key_bytes}>"

    def _repr_html_(self) -> str:
        facts = {
            "capacity": f"{self.capacity:,}",
            "m": f"{self.m:,}",
            "seed": str(self.seed),
            **({} if self.key_bytes is None else {"key_bytes": f"{self.key_bytes:,}"}),
            "size": size_text(len(self.to_bytes()), self.nbytes),
        }
        return facts_html(facts) + recovery.as_html(self.recover())
