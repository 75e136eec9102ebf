"""Snapshots whose numbers are absurd, behind a good checksum."""

import zlib

import numpy as np
import pytest

import fpcsa_np as fp
from fpcsa_np.tables.snapshot import as_side

TABLE = {"id": [1, 2]}


def with_row_count(rows, key="id", **options):
    body = bytearray(fp.snapshot(TABLE, key, m=16, **options).to_bytes()[:-4])
    body[6:14] = rows.to_bytes(8, "little")
    return fp.Snapshot.from_bytes(bytes(body) + zlib.crc32(body).to_bytes(4, "little"))


@pytest.mark.parametrize("capacity", [None, 10])
@pytest.mark.parametrize("rows", [2**62, 2**63, 2**64 - 1])
def test_a_row_count_that_would_overflow_is_refused(rows, capacity):
    with pytest.raises(ValueError, match=r"invalid: .* fewer than 2\^62 rows"):
        with_row_count(rows, capacity=capacity)


def test_the_largest_row_count_is_compared_but_not_added_to():
    stored = with_row_count(2**62 - 1, capacity=10)
    with pytest.warns(fp.AccuracyWarning, match="not unique"):
        assert not fp.diff_tables(stored, {"id": [1, 3]}, rows=True).equal
    with pytest.raises(ValueError, match=r"fewer than 2\^62 rows"):
        stored + stored


def test_billions_of_copies_are_refused_before_they_are_listed():
    stored = with_row_count(2 + 2 * 10**9, None, capacity=10)
    as_side(stored).summary.iblt.scatter(np.array([1, 2], np.uint64), np.full(2, 10**9))
    with pytest.raises(ValueError, match="can be listed"):
        fp.diff_tables(stored, TABLE, rows=True)


@pytest.mark.parametrize("rows", [1, 2**31])
def test_copies_that_disagree_with_the_row_count_are_refused(rows):
    with pytest.raises(ValueError, match="disagrees"):
        fp.diff_tables(with_row_count(rows, None, capacity=10), {"id": [3]}, rows=True)
