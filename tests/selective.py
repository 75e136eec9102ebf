"""Compares a second pass that reads only some rows with one that reads all."""

import warnings

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import fpcsa_np as fp
from fpcsa_np.tables.diff import selective


def outcome(*arguments, **options):
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always", fp.AccuracyWarning)
        diff = fp.diff_tables(*arguments, rows=True, **options)
    return diff, [str(warning.message) for warning in said]


def same_as_plain(full_fetches, *arguments, falls_back=False, **options):
    """Return the diff, having checked how it was found, and that reading all gives the same."""
    diff, said = outcome(*arguments, **options)
    assert bool(full_fetches) == falls_back
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(selective, "pays", lambda *_: False)
        assert (diff, said) == outcome(*arguments, **options)
    full_fetches.clear()
    return diff


def numbered(path, rows=1000, at=()):
    columns = {"id": np.arange(rows), "n": np.zeros(rows, int)}
    columns["n"][list(at)] = 1
    pq.write_table(pa.table(columns), path, row_group_size=10)
    return path
