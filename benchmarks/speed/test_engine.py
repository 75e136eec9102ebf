"""The engine against itself: each variation beside the default case."""

import tracemalloc

import numpy as np

import fpcsa_np as fp
from benchmarks.speed import contenders as c

DEFAULT = "GF(2^31 − 19)"
PRIMES = {"GF(3)": 3, "GF(2^31 + 11)": 2**31 + 11, "GF(2^64 − 59)": 2**64 - 59}
BINARY = {f"GF(2^{k})": 2**k for k in (2, 8, 16, 30, 31, 32, 63, 64)}
SMALL_ODD = {f"GF({p}^{k})": p**k for p, k in [(3, 2), (3, 5), (3, 10), (251, 2)]}
LARGE_ODD = {f"GF({p}^{k})": p**k for p, k in [(3, 12), (65537, 2), (3, 20), (3, 40)]}


def test_threads(race, scale):
    keys, values = c.updates(scale(50_000_000))
    calls = {"1 thread": c.ours(keys, values, 1), "2 threads": c.ours(keys, values, 2)}
    one, two = race("threads", calls, len(keys), "ns", rounds=25).values()
    race.target("speed on 2 threads ÷ 1 thread", one / two, "≥", 1.7)


def test_rows(race, scale):
    keys, values = c.updates(scale(50_000_000))
    calls = {f"{m:,}": c.ours(keys, values, m=m) for m in (256, 1024, 4096, 16_384, 65_536)}
    times = race("rows", calls, len(keys), "ns", rounds=15)
    race.target("time at m = 65,536 ÷ default", times["65,536"] / times["4,096"], "≤", 2)


def test_skew(race, scale):
    keys, values = c.updates(scale(50_000_000))
    zipf = np.resize(np.random.default_rng(0).zipf(1.2, len(keys) // 10), len(keys))
    skews = {"uniform": keys, "Zipf (1.2)": zipf, "one hot key": np.full(len(keys), 7)}
    calls = {}
    for skew, some in skews.items():
        calls[f"{skew} / fpcsa-np"] = c.ours(some, values)
        calls[f"{skew} / Polars †"] = c.polars_approximate(some)
    times = race("skew", calls, len(keys), "ns")
    ratio = times["one hot key / fpcsa-np"] / times["uniform / fpcsa-np"]
    race.target("time with one hot key ÷ default", ratio, "≤", 2)


def test_batch_sizes(race, scale):
    keys, values = c.updates(scale(100_000_000))

    def in_batches(size, total):
        batches = [(keys[i : i + size], values[i : i + size]) for i in range(0, total, size)]

        def call():
            update = fp.Sketch().update
            for some_keys, some_values in batches:
                update(some_keys, some_values, threads=1)

        return call

    totals = {size: min(len(keys), size * scale(20_000)) for size in (1, 100, 10**4, 10**6, 10**8)}
    calls = {f"{size:,}": in_batches(size, total) for size, total in totals.items()}
    times = race("batches", calls, dict(zip(calls, totals.values(), strict=True)), "ns")
    race.target(
        "time in batches of 10,000 ÷ bulk", times["10,000"] / times["100,000,000"], "≤", 1.5
    )


def test_fields(race, scale):
    keys, signs = (array[: scale(20_000_000)] for array in c.updates(scale(50_000_000)))
    orders = {DEFAULT: 2**31 - 19, "GF(2)": 2, **PRIMES, **BINARY, **SMALL_ODD, **LARGE_ODD}
    calls, sizes, noise = {}, {}, np.random.default_rng(1).integers(0, 2**64, len(keys), np.uint64)
    for name, order in orders.items():
        size = len(keys) // 200 if order > 2**20 and name in LARGE_ODD else len(keys)
        elements = noise[:size] % order if order < 2**64 else noise[:size]
        elements = elements.view(np.int64) if order <= 2**63 else elements
        for column, values in (("values ±1", signs[:size]), ("any element", elements)):
            calls[f"{name} / {column}"] = c.ours(keys[:size], values, field=order)
            sizes[f"{name} / {column}"] = size
    times = race("fields", calls, sizes, "ns", rounds=7)
    groups = [("GF(2)", ["GF(2)"], 1), ("slowest prime", PRIMES, 3), ("slowest GF(2^k)", BINARY, 3)]
    for label, names, bound in [*groups, ("slowest odd GF(p^k) to 2^16", SMALL_ODD, 5)]:
        for column in ("values ±1", "any element"):
            slowest = max(times[f"{name} / {column}"] for name in names)
            ratio = slowest / times[f"{DEFAULT} / {column}"]
            race.target(f"time of {label} ÷ default field, {column}", ratio, "≤", bound)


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


def test_memory_during_an_update(race, benchmark):
    def peak(length):
        keys, values = np.arange(length), np.ones(length, np.int32)
        tracemalloc.start()
        c.ours(keys, values)()
        held = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return held

    peak(2_000_000)
    small, large = benchmark.pedantic(lambda: (peak(5_000_000), peak(50_000_000)))
    race.record("memory", "extra during update(), 5 M updates", small / 1e6, "MB")
    race.record("memory", "extra during update(), 50 M updates", large / 1e6, "MB")
    race.target("extra memory of update(), 50 M ÷ 5 M updates", large / small, "≤", 1.1)
