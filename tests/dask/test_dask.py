import os
import signal

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import fpcsa_np as fp
import fpcsa_np.dask
from fpcsa_np.dask.files import plain_files
from tests.support import run_python, sketch_of

# Each key but the first thousand is inserted in the first half and deleted in the second.
IDS = np.r_[0:30_000, 1000:30_000]
FRAME = pd.DataFrame(
    {"id": IDS, "user": [f"u{i}" for i in IDS], "change": [1] * 30_000 + [-1] * 29_000}
)


@pytest.fixture(scope="module")
def cluster():
    options = {"n_workers": 2, "threads_per_worker": 1, "processes": True, "host": "127.0.0.1"}
    quiet = {"dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with LocalCluster(**options, **quiet) as running:
        yield running


@pytest.fixture
def client(cluster):
    with Client(cluster) as connected:
        yield connected


@pytest.mark.parametrize("partitions", [1, 2, 30])
@pytest.mark.parametrize("key", ["id", "user", ["user", "id"]])
def test_a_cluster_gives_the_bytes_of_one_process(client, partitions, key):
    frame = dd.from_pandas(FRAME, npartitions=partitions)
    sketch = fpcsa_np.dask.sketch(frame, key, "change", m=256)
    assert sketch.to_bytes() == sketch_of(FRAME[key][:1000], m=256).to_bytes()


def test_empty_partitions_add_nothing(client):
    frame = dd.from_pandas(FRAME, npartitions=30)
    assert fpcsa_np.dask.sketch(frame[frame.id < 5], "user") == sketch_of(FRAME.user[:5])
    assert fpcsa_np.dask.sketch(frame[frame.id < 0], "user").is_empty


def test_a_worker_killed_mid_run_loses_and_doubles_nothing(client, tmp_path):
    marker, parent = tmp_path / "killed", os.getpid()

    def die_once(part, partition_info=None):
        if partition_info["number"] == 15 and os.getpid() != parent and not marker.exists():
            marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return part

    frame = dd.from_pandas(FRAME, npartitions=30)
    sketch = fpcsa_np.dask.sketch(
        frame.map_partitions(die_once, meta=frame._meta), "user", "change"
    )
    assert marker.exists()
    assert sketch.to_bytes() == sketch_of(FRAME.user[:1000]).to_bytes()


@pytest.mark.parametrize("key", [None, "id"])
def test_a_diff_on_a_cluster_equals_the_diff_in_one_process(client, key):
    old = FRAME[:30_000]
    new = old[40:].assign(change=lambda rows: np.where(rows.id < 100, 5, 1), extra=0)
    expected = fp.diff_tables(old, new, key)
    assert expected.differing.estimate > 90
    lazy_old, lazy_new = dd.from_pandas(old, npartitions=3), dd.from_pandas(new, npartitions=30)
    assert fpcsa_np.dask.diff_tables(lazy_old, lazy_new, key) == expected
    assert fpcsa_np.dask.diff_tables(fp.snapshot(old, key), lazy_new, key) == expected


def test_arrays_and_series_run_on_the_local_scheduler():
    keys, values = (
        da.from_array(IDS, chunks=7000),
        da.from_array(FRAME.change.to_numpy(), chunks=999),
    )
    frame = dd.from_pandas(FRAME, npartitions=3)
    assert fpcsa_np.dask.sketch(keys, value=values) == sketch_of(range(1000))
    assert fpcsa_np.dask.sketch(frame.id, value=frame.change) == sketch_of(range(1000))
    assert fpcsa_np.dask.sketch(keys, value=-1, field=7) == sketch_of(IDS, -1, 7)


REARRANGED = {
    "merge": lambda frame: frame.merge(dd.from_dict({"shop": range(7)}, npartitions=3), on="shop"),
    "shuffle": lambda frame: frame.shuffle("shop"),
    "sort": lambda frame: frame.sort_values("shop"),
    "index": lambda frame: frame.set_index("shop"),
}


def cancelling_events():
    shops = np.random.default_rng(0).integers(0, 7, 800)
    events = {"id": [*range(400)] * 2, "change": [1] * 400 + [-1] * 400, "shop": shops}
    return dd.from_pandas(pd.DataFrame(events), npartitions=8)


@pytest.mark.parametrize("rearrangement", REARRANGED)
def test_two_series_of_a_shuffled_frame_stay_in_step(rearrangement):
    frame = REARRANGED[rearrangement](cancelling_events())
    for _ in range(3):
        assert fpcsa_np.dask.sketch(frame.id, value=frame.change).is_empty
        assert fpcsa_np.dask.sketch(frame.id + 1, value=-frame.change).is_empty


def test_keys_and_values_that_are_shuffled_apart_are_refused():
    events = cancelling_events()
    frame = events.shuffle("shop")
    for keys, values in [
        (frame.id, events.shuffle("id").change),
        (frame.id.values, frame.change.values),
        (frame.id, frame.change.values),
    ]:
        with pytest.raises(ValueError, match="shuffled separately"):
            fpcsa_np.dask.sketch(keys, value=values)


def test_files_are_read_without_pandas_only_when_the_frame_is_just_them(tmp_path):
    dd.from_pandas(FRAME, npartitions=4).to_parquet(tmp_path)
    whole = dd.read_parquet(tmp_path)
    assert len(plain_files(whole, ["user", "change"])) == 4
    assert fpcsa_np.dask.sketch(whole, "user", "change") == sketch_of(FRAME.user[:1000])
    filtered = dd.read_parquet(tmp_path, filters=[("id", "<", 5)])
    for frame in (whole[whole.id < 5], filtered, whole.partitions[0], whole.assign(id=7)):
        assert fpcsa_np.dask.sketch(frame, "id") == sketch_of(frame.id.compute())
    pd.DataFrame({"id": [1], "change": pd.array([None], "Int64")}).to_parquet(
        tmp_path / "n.parquet"
    )
    with pytest.raises(fp.BadValueError):
        fpcsa_np.dask.sketch(dd.read_parquet(tmp_path / "n.parquet"), "id", "change")


def test_a_series_computed_from_other_columns_of_the_same_files_stays_in_step(tmp_path):
    dd.from_pandas(FRAME.assign(a=1, b=1, c=0), npartitions=12).to_parquet(tmp_path)
    frame = dd.read_parquet(tmp_path)
    values = frame.change * frame.a * frame.b + frame.c
    assert fpcsa_np.dask.sketch(frame.id, value=values) == sketch_of(range(1000))


def test_categories_that_dask_has_not_seen_lend_their_type_to_a_csv(tmp_path):
    table = pd.DataFrame({"id": range(20), "x": np.arange(20) / 7})
    table.to_csv(tmp_path / "t.csv", index=False)
    frame = dd.from_pandas(table, npartitions=3).astype({"x": "category"})
    assert fpcsa_np.dask.diff_tables(frame, tmp_path / "t.csv", "id").equal


def test_mistakes_are_named_before_any_task_runs():
    frame = dd.from_pandas(FRAME, npartitions=3)
    with pytest.raises(ValueError, match="key='nope'"):
        fpcsa_np.dask.sketch(frame, "nope")
    with pytest.raises(TypeError, match="expected a Dask"):
        fpcsa_np.dask.sketch(FRAME, "id")
    with pytest.raises(TypeError, match="one number"):
        fpcsa_np.dask.sketch(da.arange(10, chunks=5), value=range(5))
    with pytest.raises(ValueError, match="one dimension"):
        fpcsa_np.dask.sketch(da.ones((2, 2)))


def test_a_missing_dask_names_the_extra():
    code = """
import sys
sys.modules["dask"] = None
try:
    import fpcsa_np.dask
except ImportError as error:
    print(error)"""
    assert 'pip install ".[dask]"' in run_python(code)
