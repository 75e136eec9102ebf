"""The compiled passes over text, times, floats and decimals, against the slow model."""

import mmap
import random
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pytest

from fpcsa_np.arrow import buffers
from fpcsa_np.arrow.buffers import Texts
from fpcsa_np.kernels import text
from fpcsa_np.keys import encode, primitives, with_nulls
from fpcsa_np.keys.primitives import texts_and_huge
from tests import model
from tests.support import run_python

EDGES = [0, 1, 10**8, 10**16, 10**18, 10**19, 2**53, 2**63, 2**64, 10**20]


@pytest.fixture(params=["text_keys", "few_text_keys"])
def each_text_kernel(request, monkeypatch):
    chosen = getattr(text, request.param)
    for name in ("text_keys", "few_text_keys"):
        monkeypatch.setattr(text, name, chosen)


def assert_keys_match_model(array, values):
    """Check the keys of the whole array, and of a slice whose ends are not those of a block."""
    expected = [model.NULL if (key := model.key_of(value)) is None else key for value in values]
    assert with_nulls(encode(array)).tolist() == expected
    assert with_nulls(encode(array[3:-5])).tolist() == expected[3:-5]


def numeral(rng):
    number = rng.choice(
        [rng.choice(EDGES) + rng.randint(-2, 2), rng.getrandbits(rng.randint(1, 68))]
    )
    written = bytearray(b"%d" % (number * rng.choice([1, -1])))
    if rng.random() < 0.3:
        written[rng.randrange(len(written))] = rng.choice(b"-0./: +a\0\xb0\xff")
    return bytes(written)


MAKERS = {
    "numerals": numeral,
    "integers": lambda rng: b"%d" % rng.randint(-(10**12), 10**12),
    "any length": lambda rng: rng.randbytes(rng.choice([rng.randint(0, 70), rng.randint(0, 300)])),
    "one length": lambda rng: rng.randbytes(24),
    "everything": lambda rng: rng.choice([None, b"", b"-", numeral(rng), rng.randbytes(9)]),
}


@pytest.mark.parametrize("layout", [pa.binary(), pa.large_binary(), pa.binary_view()], ids=str)
@pytest.mark.parametrize("shape", MAKERS)
@pytest.mark.usefixtures("each_text_kernel")
def test_text_of_every_shape_has_the_models_key(shape, layout):
    rng = random.Random(shape)
    texts = [MAKERS[shape](rng) for _ in range(5000)]
    assert_keys_match_model(pa.array(texts, layout), texts)


@pytest.mark.usefixtures("each_text_kernel")
def test_asked_for_integers_alone_only_int64_values_are_given():
    rng = random.Random(0)
    texts = [numeral(rng) for _ in range(5000)]

    def expected(value):
        plain = value.removeprefix(b"-").isdigit() and b"%d" % int(value) == value
        return int(value) % 2**64 if plain and abs(int(value)) < 2**63 else text.NO_INTEGER

    keys = primitives.texts(buffers.Texts.of(pa.array(texts)), only_integers=True)
    assert keys.tolist() == list(map(expected, texts))


@pytest.mark.skipif(not hasattr(mmap, "PROT_READ"), reason="needs mprotect")
def test_no_read_strays_into_the_pages_beside_a_text():
    code = """
import ctypes, mmap, numpy as np
from fpcsa_np.keys.primitives import HASHING
spans = HASHING.spans
spans(np.zeros(9999, int), np.zeros(0, np.uint8))  # so that the quick kernel is the one in use
size = mmap.PAGESIZE
pages = np.frombuffer(mmap.mmap(-1, 3 * size), np.uint8)
pages[:] = ord("7")
for page in (0, 2):
    assert not ctypes.CDLL(None).mprotect(ctypes.c_void_p(pages.ctypes.data + page * size), size, 0)
cuts = lambda n: np.array([0, 0, n, size - n, size, size])
print(sum(int(spans(cuts(n), pages[size : 2 * size])[[1, 3]].sum()) for n in range(1, 19)))"""
    assert int(run_python(code)) == sum(2 * int("7" * n) for n in range(1, 19))


@pytest.mark.skipif(not hasattr(mmap, "PROT_READ"), reason="needs mprotect")
def test_no_read_of_a_block_of_short_texts_starts_before_its_buffer():
    code = """
import ctypes, mmap, numpy as np, pyarrow as pa
from fpcsa_np.keys import encode
from tests.model import key_of

def after_a_guard_page(buffer):
    pages = np.frombuffer(mmap.mmap(-1, mmap.PAGESIZE + buffer.size + 1), np.uint8)
    pages[mmap.PAGESIZE : -1] = np.frombuffer(buffer, np.uint8)
    assert not ctypes.CDLL(None).mprotect(ctypes.c_void_p(pages.ctypes.data), mmap.PAGESIZE, 0)
    return pa.py_buffer(pages[mmap.PAGESIZE : -1])

encode(pa.array(["a"] * 9999))  # so that the quick kernel is the one in use
for layout in (pa.binary(), pa.binary_view()):
    for length in range(18):
        # The first block is all but empty, so that the second starts near the buffer's start too.
        texts = [b"a" * length] + [b""] * 256 + [b"b" * 13, b"7"]
        buffers = [None, *map(after_a_guard_page, pa.array(texts, layout).buffers()[1:])]
        array = pa.Array.from_buffers(layout, len(texts), buffers)
        for start in (0, 1):
            assert encode(array[start:])[0].tolist() == list(map(key_of, texts[start:]))"""
    run_python(code)


@pytest.mark.parametrize(
    ("unit", "attoseconds"),
    [
        ("D", 86_400 * 10**18),
        ("s", 10**18),
        ("ms", 10**15),
        ("us", 10**12),
        ("ns", 10**9),
        ("as", 1),
    ],
)
def test_times_of_any_size_have_the_models_key(unit, attoseconds):
    rng = random.Random(unit)
    near = [rng.getrandbits(45) * rng.choice([1, -1]) for _ in range(600)]
    whole = [tick // 10**9 * 10**9 + rng.randint(-1, 1) for tick in near]
    far = [rng.getrandbits(rng.randint(1, 63)) * rng.choice([1, -1]) for _ in range(2000)]
    ticks = [*near, *whole, *far, 2**63 - 1, 1 - 2**63, 0, -1]
    expected = [model.chain(model.INSTANT, *divmod(tick * attoseconds, 10**18)) for tick in ticks]
    assert encode(np.array(ticks).view(f"M8[{unit}]"))[0].tolist() == expected


def test_floats_of_any_bits_have_the_models_key():
    rng = np.random.default_rng(0)
    edges = np.array([*EDGES, np.inf, np.nan, 0.5], float)
    near = np.concatenate([edges, np.nextafter(edges, 0), np.nextafter(edges, np.inf)])
    scaled = rng.integers(-999, 999, 2000) * 2.0 ** rng.integers(-4, 60, 2000)
    numbers = np.concatenate([np.frombuffer(rng.bytes(8000)), near, -near, scaled])
    assert_keys_match_model(numbers, numbers.tolist())


@pytest.mark.parametrize(
    "type_",
    [
        *(pa.decimal128(38, scale) for scale in (0, 2, 9, 18, 27, 38)),
        pa.decimal128(30, -2),
        *(pa.decimal32(9, 3), pa.decimal64(18, 4), pa.decimal256(76, 5)),
    ],
    ids=str,
)
def test_decimals_of_any_width_have_the_models_key(type_):
    rng = random.Random(str(type_))
    sizes = [edge + step for edge in EDGES for step in (-1, 0, 1)] + [10**type_.precision - 1]
    for _ in range(1500):
        factor = 5 ** rng.choice([0, rng.randint(0, 27)]) * 10 ** rng.choice([0, rng.randint(0, 9)])
        sizes.append(rng.getrandbits(rng.choice([4, 20, 52, 54, 125])) * factor)
    values = [
        Decimal(f"{sign * size}E{-type_.scale}") if rng.random() < 0.98 else None
        for size in sizes
        for sign in (1, -1)
        if size < 10**type_.precision
    ]
    assert_keys_match_model(pa.array(values, type_), values)


@pytest.mark.parametrize("filler", ["7", "a", "2024-01-31 10:00:00"])
def test_an_integer_from_2_to_the_63_is_reported_wherever_it_lies(each_text_kernel, filler):
    def reported(texts):
        return texts_and_huge(Texts.of(pa.array(texts)))[1]

    assert not reported([filler] * 600)
    for number in (2**63, 10**19 - 1, 10**19, 2**64 - 1):
        for row in (0, 255, 256, 599):
            assert reported([filler] * row + [str(number)] + [filler] * (599 - row))
