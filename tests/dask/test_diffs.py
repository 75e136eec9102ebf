"""The rows that differ between Dask DataFrames."""

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client

import fpcsa_np as fp
import fpcsa_np.dask

IDS = np.arange(3000)
OLD = pd.DataFrame({"id": IDS, "x": IDS / 7, "tag": [f"t{i % 9}" for i in IDS], "loaded": 0})
NEW = (
    OLD[OLD.id % 500 != 3]
    .assign(x=lambda t: t.x + 1e-9 + (t.id % 400 == 1), loaded=1)
    .rename(columns={"tag": "label"})
    .sample(frac=1, random_state=0, ignore_index=True)
)
OPTIONS = {"rows": True, "exclude": "loaded", "rename": {"tag": "label"}}


def outcome(diff):
    return diff.rows.to_pylist(), diff.differing, diff.columns


def test_worker_processes_give_the_rows_of_one_process():
    old, new = dd.from_pandas(OLD, npartitions=10), dd.from_pandas(NEW, npartitions=3)
    quiet = {"dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", **quiet):
        diff = fpcsa_np.dask.diff_tables(old, new, "id", tolerance=1e-3, **OPTIONS)
    assert (diff.removed.low, diff.changed.high, diff.complete) == (6, 8, True)
    assert outcome(diff) == outcome(fp.diff_tables(OLD, NEW, "id", tolerance=1e-3, **OPTIONS))


@pytest.mark.parametrize("key", [None, "id"])
@pytest.mark.parametrize("stored", [False, True])
def test_the_other_side_may_be_local_or_a_snapshot(key, stored):
    old = fp.snapshot(OLD, key, capacity=9000, exclude="loaded") if stored else OLD
    new = dd.from_pandas(NEW, npartitions=9)
    diff = fpcsa_np.dask.diff_tables(old, new[new.id < 5], key, **OPTIONS)
    assert outcome(diff) == outcome(fp.diff_tables(old, NEW[NEW.id < 5], key, **OPTIONS))


def test_partitions_that_differ_each_time_they_are_computed_are_an_error():
    rng = np.random.default_rng(0)
    part = dask.delayed(lambda: pd.DataFrame({"id": [0], "x": rng.random(1)}))()
    unsteady = dd.from_delayed([part], meta=OLD[["id", "x"]][:0])
    with pytest.raises(ValueError, match="changed while"):
        fpcsa_np.dask.diff_tables(unsteady, {"id": [0], "x": [2.0]}, "id", rows=True)
