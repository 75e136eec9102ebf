"""Fixtures that tell whether a fast path ran, since its results are the same as the slow one's."""

import pytest

from fpcsa_np.sources.formats import parquet, parquet_polars
from fpcsa_np.sources.formats.csv import fast


@pytest.fixture
def parquet_decoders(monkeypatch):
    """A set that gains "polars" or "arrow" whenever that library decodes Parquet."""
    decoders = set()

    def recorded(name, decode):
        def wrapper(*arguments):
            decoders.add(name)
            yield from decode(*arguments)

        return wrapper

    by_polars = recorded("polars", parquet_polars._to_batches)
    by_arrow = recorded("arrow", parquet.ParquetTable._decode)
    monkeypatch.setattr(parquet_polars, "_to_batches", by_polars)
    monkeypatch.setattr(parquet.ParquetTable, "_decode", by_arrow)
    return decoders


@pytest.fixture
def fast_blocks(monkeypatch):
    """A list that gains each block of text that the fast CSV path accepts."""
    blocks, split = [], fast.split

    def recorded(block, *arguments):
        columns = split(block, *arguments)
        if columns is not None:
            blocks.append(block)
        return columns

    monkeypatch.setattr(fast, "split", recorded)
    return blocks
