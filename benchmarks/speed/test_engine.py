"""The engine against itself: each variation beside the default case."""

import tracemalloc

import numpy as np

import fpcsa_np as fp
from benchmarks.speed import contenders as c

DEFAULT = "GF(2^31 − 19)"
PRIMES = {
    "GF(3)": 3,
    "GF(2^31 + 11)": 2**31 + 11,
    "GF(2^61 − 1)": 2**61 - 1,
    "GF(2^64 − 59)": 2**64 - 59,
}
BINARY = {f"GF(2^{k})": 2**k for k in (8, 30, 31, 64)}
SMALL_ODD = {f"GF({p}^{k})": p**k for p, k in [(3, 5), (3, 10), (251, 2)]}
LARGE_ODD = {f"GF({p}^{k})": p**k for p, k in [(3, 12), (65537, 2), (3, 40)]}
# The most time that we aim at with any element, as a multiple of the default field's with ±1.
AIMS = {"GF(2)": 1.2, "GF(2^8)": 2.5, "GF(2^64)": 3.5, "GF(2^31 + 11)": 3.5, "GF(2^61 − 1)": 3.5}
AIMS |= {"GF(3^12)": 8, "GF(65537^2)": 10, "GF(3^40)": 200}


def test_variations(race, scale):
    keys, values = c.updates(scale(50_000_000))
    zipf = np.resize(np.random.default_rng(0).zipf(1.2, len(keys) // 10), len(keys))
    elements = np.random.default_rng(1).integers(2**31 - 19, size=len(keys))
    calls = {
        "default": c.ours(keys, values),
        **{f"m = {m:,}": c.ours(keys, values, m=m) for m in (256, 1000, 16_384, 65_536)},
        "m = 65,536, any element": c.ours(keys, elements, m=65_536),
        "Zipf (1.2) keys": c.ours(zipf, values),
        "one hot key": c.ours(np.full(len(keys), 7), values),
    }
    sizes = dict.fromkeys(calls, len(keys))

    def in_batches(size, total):
        batches = [(keys[i : i + size], values[i : i + size]) for i in range(0, total, size)]

        def call():
            update = fp.Sketch().update
            for some_keys, some_values in batches:
                update(some_keys, some_values, threads=1)

        return call

    for size in (100, 10**4, 10**6):
        name = f"batches of {size:,}"
        sizes[name] = min(len(keys), size * scale(20_000))
        calls[name] = in_batches(size, sizes[name])
    times = race("variations", calls, sizes, "ns", relative=True)
    aims = {"m = 65,536": 2, "m = 65,536, any element": 2, "one hot key": 2}
    for name, bound in (aims | {"batches of 10,000": 1.5}).items():
        race.target(f"{name}: time ÷ default", times[name] / times["default"], "≤", bound)


def test_fields(race, scale):
    keys, signs = (array[: scale(20_000_000)] for array in c.updates(scale(50_000_000)))
    orders = {DEFAULT: 2**31 - 19, "GF(2)": 2, **PRIMES, **BINARY, **SMALL_ODD, **LARGE_ODD}
    calls, sizes, noise = {}, {}, np.random.default_rng(1).integers(0, 2**64, len(keys), np.uint64)
    for name, order in orders.items():
        size = len(keys) // 50 if name == "GF(3^40)" else len(keys)
        elements = noise[:size] % order if order < 2**64 else noise[:size]
        elements = elements.view(np.int64) if order <= 2**63 else elements
        for column, values in (("values ±1", signs[:size]), ("any element", elements)):
            calls[f"{name} / {column}"] = c.ours(keys[:size], values, field=order)
            sizes[f"{name} / {column}"] = size
    times = race("fields", calls, sizes, "ns", rounds=7, relative=True)
    for name, bound in AIMS.items():
        ratio = times[f"{name} / any element"] / times[f"{DEFAULT} / values ±1"]
        race.target(f"time of {name}, any element ÷ the default field", ratio, "≤", bound)


def test_single_calls(race):
    sketch, scratch, repeats = fp.Sketch(), fp.Sketch(), 200
    sketch.insert(range(10**6))
    sketch.delete(range(10**6, 10**6 + 10**5))
    stored = sketch.to_bytes()
    once = {
        "insert(integer)": (lambda: scratch.insert(12345), 10),
        "update(text, value)": (lambda: scratch.update("someone@example.com", -3), 10),
        "estimate()": (sketch.estimate, 1000),
        "to_bytes()": (sketch.to_bytes, 2000),
        "from_bytes()": (lambda: fp.Sketch.from_bytes(stored), 2000),
    }

    def repeated(call):
        return lambda: any(call() is ... for _ in range(repeats))

    times = race("calls", {name: repeated(call) for name, (call, _) in once.items()}, repeats, "µs")
    for name, (_, bound) in once.items():
        race.target(f"µs per {name}", times[name], "≤", bound)


def test_memory_during_an_update(race, benchmark, scale):
    def peak(length):
        keys, values = np.arange(length), np.ones(length, np.int32)
        tracemalloc.start()
        c.ours(keys, values)()
        held = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return held

    peak(2_000_000)
    small, large = benchmark.pedantic(lambda: (peak(scale(10**7)), peak(scale(10**8))))
    race.record("memory", "`update`, beside its arrays / 10^7 rows", small / 1e6, "MB")
    race.record("memory", "`update`, beside its arrays / 10^8 rows", large / 1e6, "MB")
    race.target("update: extra memory at 10^8 ÷ 10^7", large / small, "≤", 1.1)
