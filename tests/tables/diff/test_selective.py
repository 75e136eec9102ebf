"""A second pass that reads some rows of Parquet, against one that reads all and against Python."""

import os
from collections import Counter
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import fpcsa_np as fp
from fpcsa_np.base.parts import usable_cpus
from fpcsa_np.sources.formats import parquet, parquet_polars
from fpcsa_np.tables.diff import selective
from tests.selective import numbered, same_as_plain

pytestmark = pytest.mark.usefixtures("full_fetches")

ALL_CPUS = usable_cpus()  # Polars is used only with a thread for each


@pytest.fixture(params=["arrow", "polars"])
def decoder(request, monkeypatch):
    monkeypatch.setattr(parquet, "BATCH_ROWS", 90)
    monkeypatch.setattr(parquet, "_SAMPLED_ROWS", 16)
    if request.param == "polars":
        monkeypatch.setattr(parquet, "_FEW_VALUES", 0)
        monkeypatch.setattr(parquet_polars, "SMALLEST", 0)
    return request.param


def random_rows(rng, count):
    """Rows whose keys, `id`, `name` or both, are sometimes null and sometimes repeat."""
    return [
        {
            "id": None if rng.random() < 0.01 else int(n) - 500,
            "name": None if rng.random() < 0.01 else f"a name that is no short text {n}",
            "x": rng.integers(1000) / 8,
            "price": Decimal(int(rng.integers(1000))) / 4,
            "tags": [{"n": int(n)}] * int(n % 3),
        }
        for n in rng.integers(0, 5 * count, count)
    ]


def write(rng, rows, path, layout):
    table = pa.Table.from_pylist(rows)
    if layout == "file":
        pq.write_table(table, path, row_group_size=rng.integers(5, 200))
        return path
    path.mkdir()
    ends = [0, 0, *sorted(rng.integers(0, len(rows), 4)), len(rows)]
    files = [path / f"{number}.parquet" for number in range(len(ends) - 1)]
    for number, file in enumerate(files):
        piece = table[ends[number] : ends[number + 1]]
        if layout == "list" and number == 3:  # which makes three runs of files that are alike
            piece = piece.set_column(0, "ID", piece["id"].cast(pa.int32()))
        pq.write_table(piece, file, row_group_size=rng.integers(5, 200))
    return files if layout == "list" else path


@pytest.mark.parametrize(("layout", "seed"), [("file", 0), ("folder", 1), ("list", 0), ("list", 2)])
def test_parquet_gives_the_rows_of_a_full_read(
    full_fetches, monkeypatch, tmp_path, decoder, layout, seed
):
    rng = np.random.default_rng([seed, len(layout)])
    key = [["id"], ["name"], ["name", "id"]][seed]
    monkeypatch.setattr(parquet_polars, "_FILTERED_SHARE", [0, 1000][(seed + len(layout) // 2) % 2])
    old = random_rows(rng, 600)
    new = [row | {"x": row["x"] + (rng.random() < 0.02)} for row in old if rng.random() > 0.02]
    new = list(rng.permutation(new + random_rows(rng, 5)))
    sides = write(rng, old, tmp_path / "old", layout), write(rng, new, tmp_path / "new", layout)
    exclude = ["tags"] if decoder == "polars" else []
    diff = same_as_plain(full_fetches, *sides, key, exclude=exclude, threads=ALL_CPUS)

    def tally(rows):
        return Counter((row["id"], row["name"], row["x"], row["price"]) for row in rows)

    listed = diff.rows.to_pylist()
    assert tally(x for x in listed if x["_change"] in ("new", "added")) == tally(new) - tally(old)
    assert tally(x for x in listed if x["_change"] in ("old", "removed")) == tally(old) - tally(new)
    same_as_plain(full_fetches, *sides, key, exclude=exclude, tolerance=1, threads=1)


def test_only_the_row_groups_that_hold_a_wanted_key_are_decoded(monkeypatch, tmp_path):
    decoded, decode = [], parquet.ParquetTable._decode

    def recorded(self, request, groups, *arguments):
        decoded.append((request.columns, groups))
        return decode(self, request, groups, *arguments)

    monkeypatch.setattr(parquet.ParquetTable, "_decode", recorded)
    old, new = numbered(tmp_path / "old"), numbered(tmp_path / "new", at=[0, 9, 500, 999])
    assert fp.diff_tables(old, new, "id", rows=True).changed.low == 4
    assert decoded[2:] == [(["id"], list(range(100))), (["n"], [0, 50, 99])] * 2


@pytest.mark.parametrize("share", [0, 1000])
@pytest.mark.parametrize("fails", [False, True])
def test_polars_gives_the_rows_or_arrow_takes_over(
    full_fetches, monkeypatch, tmp_path, share, fails
):
    heights, collect = [], parquet_polars._collect_rows

    def recorded(*arguments):
        for frame in collect(*arguments):
            heights.append(frame.height)
            yield frame[:1] if fails else frame
            if fails:
                raise RuntimeError

    monkeypatch.setattr(parquet, "_FEW_VALUES", 0)
    monkeypatch.setattr(parquet_polars, "SMALLEST", 0)
    monkeypatch.setattr(parquet_polars, "_FILTERED_SHARE", share)
    monkeypatch.setattr(parquet_polars, "_collect_rows", recorded)
    old, new = numbered(tmp_path / "old", 100), numbered(tmp_path / "new", 100, at=[3, 9, 50, 98])
    diff = same_as_plain(full_fetches, old, new, "id", threads=ALL_CPUS)
    assert diff.rows["id"].to_pylist()[::2] == [3, 9, 50, 98]
    assert heights if fails else sum(heights) == 8


def test_partition_values_and_a_range_index_may_be_in_the_key_or_not(full_fetches, tmp_path):
    import pandas as pd

    frame = pd.DataFrame({"shop": np.arange(200) // 50, "k": np.arange(200), "n": 0})
    new = frame.assign(n=(frame.k % 70 == 1).astype(int))
    frame.to_parquet(tmp_path / "shops", partition_cols=["shop"], index=False)
    for key in ("k", ["shop", "k"], "shop"):
        assert same_as_plain(full_fetches, tmp_path / "shops", [tmp_path / "shops"], key).equal
        new.to_parquet(tmp_path / "new", row_group_size=7)
        diff = same_as_plain(full_fetches, tmp_path / "shops", tmp_path / "new", key)
        assert diff.rows["k"].to_pylist() == [1, 1, 71, 71, 141, 141]
    for name, side in (("a", frame), ("b", new)):
        side.rename_axis("line").to_parquet(tmp_path / name, row_group_size=7)
    for key in ("line", "k"):
        diff = same_as_plain(
            full_fetches, tmp_path / "a", tmp_path / "b", key, falls_back=key == "k"
        )
        assert diff.rows["line"].to_pylist() == [1, 1, 71, 71, 141, 141]


def test_a_key_with_many_copies_has_them_counted(full_fetches, monkeypatch, tmp_path, postgres):
    monkeypatch.setattr(selective, "_SPARE_ROWS", 0)
    pq.write_table(pa.table({"id": ["a"] * 50, "n": [0] * 49 + [1]}), tmp_path / "old")
    new = fp.source(postgres, query="SELECT 'a' AS id, 0 AS n FROM generate_series(1, 50)")
    diff = same_as_plain(full_fetches, tmp_path / "old", new, "id", falls_back=True)
    assert diff.rows["n"].to_pylist() == [1, 0]


def rewrite_before(monkeypatch, step, path, change):
    """Change a file before the first call of `selective`'s step, and hide that it was written."""
    function, calls = getattr(selective, step), []

    def changing(hasher, *arguments):
        if not calls:
            table = arguments[-2]
            calls.append(table)
            pq.write_table(change(pq.read_table(path)), path, row_group_size=10)
            table.__init__(table._source, table.options)  # as if it had read the new footer
        return function(hasher, *arguments)

    monkeypatch.setattr(parquet.ParquetTable, "file_versions", lambda _: [])
    monkeypatch.setattr(selective, step, changing)


def edited(table, row, how):
    own = table[row : row + 1]
    other = own.set_column(1, "n", pa.array([7]))
    middle = {"changed": [other], "added": [own, other], "removed": []}[how]
    return pa.concat_tables([table[:row], *middle, table[row + 1 :]])


@pytest.mark.parametrize("step", ["find", "complete"])
@pytest.mark.parametrize("how", ["changed", "added", "removed"])
@pytest.mark.parametrize("row", [2, 50, 80])
def test_a_file_that_changes_unseen_never_gives_a_wrong_list(monkeypatch, tmp_path, step, how, row):
    old, new = numbered(tmp_path / "old", 100), numbered(tmp_path / "new", 100, at=[50])
    before = fp.diff_tables(old, new, "id", rows=True)
    rewrite_before(monkeypatch, step, old, lambda table: edited(table, row, how))
    # Row 50 is wanted. What does not reach it, or the scan of the keys, may go unnoticed.
    unnoticed = how == "changed" and row != 50
    if step == "complete":  # rows 2 and 50 hold the same `n`, as do their neighbours
        unnoticed = (how, row) != ("changed", 50)
    if unnoticed:
        assert fp.diff_tables(old, new, "id", rows=True) == before
    else:
        with pytest.raises(ValueError, match="changed while"):
            fp.diff_tables(old, new, "id", rows=True)


def test_a_file_that_is_written_between_the_two_scans_is_an_error(monkeypatch, tmp_path):
    old, new = numbered(tmp_path / "old"), numbered(tmp_path / "new", at=[50])
    complete = selective.complete
    monkeypatch.setattr(selective, "complete", lambda *x: os.utime(old, (0, 0)) or complete(*x))
    with pytest.raises(ValueError, match="changed while"):
        fp.diff_tables(old, new, "id", rows=True)
