"""F-PCSA in slow, plain Python, written from docs/keys.md and docs/format.md.

It shares no code with the package. The kernels must match it register for register, and the
stored form byte for byte.
"""

import datetime as dt
import math
import struct
import zlib
from collections import defaultdict
from decimal import Decimal
from fractions import Fraction
from uuid import UUID

import xxhash

WORD = 2**64
NULL, FLOAT, DECIMAL, INSTANT, DURATION, TIME_OF_DAY, COLUMNS, LIST = (
    math.isqrt(prime * WORD**2) % WORD for prime in (2, 3, 5, 7, 11, 13, 17, 19)
)
EPOCH = dt.datetime(1970, 1, 1, tzinfo=dt.UTC)


def turn(a, b):
    high, low = divmod(a * 0xCD9E8D56, 2**32)
    return b ^ high, a ^ low


def mix(x):
    x = (x ^ x >> 30) * 0xBF58476D1CE4E5B9 % WORD
    x = (x ^ x >> 27) * 0x94D049BB133111EB % WORD
    return x ^ x >> 31


def chain(tag, *words):
    for word in words:
        tag = mix(tag ^ word % WORD)
    return tag


def key_of(value):
    """The 64-bit key of a Python value; None for a null."""
    if value is None or value != value:
        return None
    if isinstance(value, UUID | str):
        value = str(value).encode("utf-8", "surrogatepass")
    if isinstance(value, bytes):
        digits = value.removeprefix(b"-")
        plain = digits.isdigit() and b"%d" % int(value) == value
        if plain and -(2**63) <= int(value) < WORD:
            return int(value) % WORD
        return xxhash.xxh3_64_intdigest(value)
    if isinstance(value, tuple):
        keys = [key_of(part) for part in value]
        if len(keys) == 1:
            return keys[0]
        return chain(COLUMNS, *(NULL if key is None else key for key in keys))
    if isinstance(value, int | float | Decimal):
        return number_key(value)
    return time_key(value)


def number_key(number):
    if abs(number) != math.inf and number == int(number):
        return key_of(str(int(number)))
    if float(number) == number:
        return chain(FLOAT, int.from_bytes(struct.pack("<d", number), "little"))
    scaled, places = Fraction(number), 0
    while scaled.denominator > 1:
        scaled, places = scaled * 10, places + 1
    return chain(DECIMAL, key_of(int(scaled)), places)


def time_key(value):
    tag = {dt.timedelta: DURATION, dt.time: TIME_OF_DAY}.get(type(value), INSTANT)
    return chain(tag, *seconds_and_attoseconds(value))


def seconds_and_attoseconds(value):
    if isinstance(value, dt.timedelta):
        span = value
    elif isinstance(value, dt.time):
        span = dt.datetime.combine(EPOCH, value, dt.UTC) - EPOCH
    else:
        if not isinstance(value, dt.datetime):
            value = dt.datetime.combine(value, dt.time())
        span = value.replace(tzinfo=value.tzinfo or dt.UTC) - EPOCH
    return span.days * 86_400 + span.seconds, span.microseconds * 10**12


class Field:
    """GF(p^k) on integers whose base-p digits are a polynomial's coefficients."""

    def __init__(self, p, k=1, polynomial=0):
        self.p, self.k, self.polynomial, self.order = p, k, polynomial, p**k

    def digits(self, number):
        return [number // self.p**i % self.p for i in range(self.k)]

    def number(self, digits):
        return sum(digit % self.p * self.p**i for i, digit in enumerate(digits))

    def add(self, a, b):
        return self.number(x + y for x, y in zip(self.digits(a), self.digits(b), strict=True))

    def multiply(self, a, b):
        lower_terms, factor, total = self.digits(self.polynomial), self.digits(a), [0] * self.k
        for digit in reversed(self.digits(b)):
            top, shifted = total[-1], [0, *total[:-1]]
            terms = zip(shifted, lower_terms, factor, strict=True)
            total = [(s - top * t + digit * f) % self.p for s, t, f in terms]
        return self.number(total)

    def element(self, value):
        if self.k == 1:
            return value % self.p
        return self.number(-d for d in self.digits(-value)) if value < 0 else value


class Sketch:
    def __init__(self, field, m=4096, levels=40, seed=0, uniform=False):
        self.field, self.m, self.levels, self.seed, self.uniform = field, m, levels, seed, uniform
        self.salt, second = (mix((seed + n * 0x9E3779B97F4A7C15) % WORD) for n in (1, 2))
        self.rotation = second >> 58
        self.cells = defaultdict(int)

    def reach(self, row):
        """2^-offset."""
        step = (64 * row // self.m + self.rotation) % 64
        return 1 - Fraction(step * (2752 - 11 * step), 2**18)

    def place(self, key):
        a, b = divmod(key ^ self.salt, 2**32)
        for _ in range(5):
            a, b = turn(a, b)
        x = b << 32 | a
        c, d = turn(a, b)
        row = d * self.m >> 32
        level = 0
        while level + 1 < self.levels and x >> 12 < self.reach(row) * 2**52 / 2 ** (level + 1):
            level += 1
        first = 0 if self.uniform else 1
        span = self.field.order - first
        if self.field.order < 2**31:
            return row, level, first + (c * 0x9E3779B9 % 2**32 * span >> 32)
        return row, level, first + (mix(c << 32 | d) * span >> 64)

    def update(self, keys, values):
        for key, value in zip(map(key_of, keys), values, strict=True):
            if key is not None:
                row, level, coefficient = self.place(key)
                term = self.field.multiply(coefficient, self.field.element(value))
                self.cells[level, row] = self.field.add(self.cells[level, row], term)
        return self

    def to_bytes(self):
        field = self.field
        height = max((level + 1 for (level, _), x in self.cells.items() if x), default=0)
        bits = "".join(self.level_bits(level) for level in range(height))
        header = struct.pack("<QQQI", field.p, field.polynomial % field.order, self.seed, self.m)
        header += bytes([field.k, self.levels, self.uniform, height])
        return seal(header + int("0" + bits[::-1], 2).to_bytes((len(bits) + 7) // 8, "little"))

    def level_bits(self, level):
        cells = [self.cells.get((level, row), 0) for row in range(self.m)]
        elements = [cell for cell in cells if cell]
        bits = low_first(len(elements), self.m.bit_length())

        sparse = 2 * len(elements) <= self.m
        marks = [row for row, cell in enumerate(cells) if bool(cell) == sparse]
        for before, row in zip([-1, *marks], marks, strict=False):
            rice = ((self.m - len(marks)) // len(marks)).bit_length() - 1
            quotient, remainder = divmod(row - before - 1, 2**rice)
            bits += "0" * quotient + "1" + low_first(remainder, rice)

        radix = self.field.order - 1
        per_word = max(n for n in range(1, 64) if radix**n < WORD)
        for start in range(0, len(elements), per_word):
            group = elements[start : start + per_word]
            number = sum((element - 1) * radix**i for i, element in enumerate(group))
            bits += low_first(number, (radix ** len(group) - 1).bit_length())
        return bits


def low_first(number, width):
    return "".join(str(number >> i & 1) for i in range(width))


def seal(payload, kind=0, version=1):
    data = b"FPCS" + bytes([version, kind]) + payload
    return data + struct.pack("<I", zlib.crc32(data))


def key_landing_at(sketch, x):
    """The key whose mixed word is x, for reaching levels that chance never would."""
    b, a = divmod(x, 2**32)
    for _ in range(5):
        before = 0
        for bit in range(32):  # each bit of b follows from the bits of the earlier a up to it
            before |= (turn(before, 0)[1] ^ b) & 1 << bit
        a, b = before, a ^ turn(before, 0)[0]
    return (a << 32 | b) ^ sketch.salt
