"""The key sketch in slow, plain Python, written from docs/format.md."""

import datetime as dt
import math
import struct
from decimal import Decimal
from fractions import Fraction
from uuid import UUID

from tests import model
from tests.model import WORD, mix

P = 2**31 - 19


def unmix(x):
    for shift, multiplier in ((31, 0x94D049BB133111EB), (27, 0xBF58476D1CE4E5B9), (30, 1)):
        x = (x ^ x >> shift ^ x >> 2 * shift) * pow(multiplier, -1, WORD) % WORD
    return x


def serialize(value):
    """A value's bytes. Lists and dicts occur only in snapshots."""
    if value is None or value != value:
        return b"\x01"
    if isinstance(value, UUID | str):
        value = str(value).encode("utf-8", "surrogatepass")
    if isinstance(value, bytes):
        plain = value.removeprefix(b"-").isdigit() and b"%d" % int(value) == value
        return integer(int(value)) if plain and -(2**63) <= int(value) < WORD else text(value)
    if isinstance(value, tuple):
        return serialize(value[0]) if len(value) == 1 else sequence(9, value)
    if isinstance(value, list):
        return sequence(10, value)
    if isinstance(value, dict):
        names = sorted((name for name in value if value[name] is not None), key=model.key_of)
        return sequence(11, [x for name in names for x in (name, value[name])])
    if isinstance(value, int | float | Decimal):
        return number(value)
    code = 7 if isinstance(value, dt.timedelta) else 8 if isinstance(value, dt.time) else 6
    return sequence(code, model.seconds_and_attoseconds(value))


def integer(n):
    n = (n + 2**63) % WORD - 2**63
    length = next(k for k in range(9) if -(256**k) <= 2 * n < 256**k)
    return bytes([16 + length]) + n.to_bytes(length, "little", signed=True)


def text(data):
    if len(data) < 128:
        return bytes([128 + len(data)]) + data
    return b"\x04" + (len(data) % 2**16).to_bytes(2, "little") + data


def sequence(code, values):
    return bytes([code]) + b"".join(map(serialize, values)) + b"\x00"


def number(x):
    if abs(x) != math.inf and x == int(x):
        return serialize(str(int(x)))
    if float(x) == x:
        return b"\x03" + struct.pack("<d", x)
    scaled, places = Fraction(x), 0
    while scaled.denominator > 1:
        scaled, places = scaled * 10, places + 1
    return b"\x05" + text(b"%d" % int(scaled)) + integer(places) + b"\x00"


def size(value):
    data = serialize(value)
    return 0 if 16 <= data[0] <= 24 else len(data) - {4: 3, 9: 4}.get(data[0], 1)


def limbs(value, key_bytes):
    data = serialize(value)
    if size(value) > key_bytes:
        data = b"\x02" + min(size(value), 2**16 - 1).to_bytes(2, "little")
    count, bits = max(3, math.ceil(8 * (key_bytes + 3) / 30)), int.from_bytes(data, "little")
    return [(bits >> 30 * i) % 2**30 for i in range(count)]


class KeySketch:
    def __init__(self, capacity, m=1024, seed=0, key_bytes=None):
        self.capacity, self.plain = capacity, model.Sketch(model.Field(P), m, seed=seed)
        self.part = 42 * capacity // 100 + 3 * math.isqrt(capacity) + 24
        self.key_bytes, self.cells = key_bytes, {}

    def place(self, key):
        """The key's four cells, and what a value of 1 adds to each."""
        row, level, g = self.plain.place(key)
        tag = mix(key ^ self.plain.salt)
        draws = mix(tag) >> 32, mix(tag) % 2**32, mix(mix(tag)) >> 32
        homes = [i * self.part + (draw * self.part >> 32) for i, draw in enumerate(draws)]
        limbs = 1, tag % 2**22, (tag >> 22) % 2**21, tag >> 43
        return [*homes, 3 * self.part + level * self.plain.m + row], [g * x for x in limbs]

    def update(self, keys, values):
        for key, value in zip(keys, values, strict=True):
            if (hashed := model.key_of(key)) is not None:
                self.add(hashed, key, value)
        return self

    def add(self, hashed, key, value, row_count=()):
        """One update. A snapshot's has the `row_count` [1]."""
        homes, terms = self.place(hashed)
        key_limbs = limbs(key, self.key_bytes) if self.key_bytes else []
        terms = [*(value * x for x in terms), *row_count, *(value * x for x in key_limbs)]
        for home in homes:
            pairs = zip(self.cells.get(home, [0] * len(terms)), terms, strict=True)
            self.cells[home] = [(old + term) % P for old, term in pairs]

    def peel(self):
        """Take out the keys that can be named. Returns their totals by 64-bit key."""
        found, before = {}, -1
        while len(found) > before:
            before = len(found)
            for index in list(self.cells):
                first, *others = self.cells[index]
                a, b, c = (x * pow(first, -1, P) % P if first else P for x in others)
                if a < 2**22 and b < 2**21 and c < 2**21:
                    key = unmix(a | b << 22 | c << 43) ^ self.plain.salt
                    homes, (g, *_) = self.place(key)
                    if index in homes and all(any(self.cells.get(home, ())) for home in homes):
                        found[key] = (first * pow(g, -1, P) + P // 2) % P - P // 2
                        self.update([key], [-found[key]])
        return found

    def to_bytes(self):
        return model.seal(self.payload(), kind=5 if self.key_bytes else 2)

    def payload(self):
        places = sorted(index for index, cell in self.cells.items() if any(cell))
        count, extent = len(places), max(places, default=-1) + 1
        data = struct.pack("<QIIII", self.plain.seed, self.plain.m, self.capacity, count, extent)
        if 32 * count < extent:
            data += struct.pack(f"<{count}I", *places)
        else:
            data += sum(1 << place for place in places).to_bytes((extent + 7) // 8, "little")
        data += b"".join(struct.pack("<I", x) for place in places for x in self.cells[place])
        return struct.pack("<I", self.key_bytes) + data if self.key_bytes else data
