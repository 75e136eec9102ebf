"""The Parquet and Arrow projects' own test files. They are not part of the repository."""

import datetime as dt
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import fpcsa_np as fp
from fpcsa_np.sources.formats import parquet, parquet_polars
from tests.support import everything

SHARED = Path(__file__).resolve().parents[2] / "shared"
PARQUET, ARROW = SHARED / "public" / "parquet-testing", SHARED / "public" / "arrow-integration"
REFUSED = {
    "corrupt-checksum": "checksum verification failed",
    "duplicate_fieldnames": "2 columns named",
    "generated_interval.": "type month_interval is not supported",
}

pytestmark = pytest.mark.skipif(not PARQUET.is_dir(), reason="the public test files are not here")


def by_arrow(path):
    if path.suffix == ".parquet":
        # In nanoseconds, the default, Spark's far dates wrap round.
        unit = "us" if path.name == "int96_from_spark.parquet" else None
        return pq.read_table(path, coerce_int96_timestamp_unit=unit)
    return (pa.ipc.open_stream if path.suffix == ".stream" else pa.ipc.open_file)(path).read_all()


@pytest.mark.parametrize(
    "path",
    sorted([*PARQUET.rglob("*.parquet"), *ARROW.rglob("*.stream"), *ARROW.rglob("*.arrow_file")]),
    ids=lambda path: f"{path.parent.name}/{path.name}",
)
def test_a_file_is_what_arrow_reads_in_it_or_is_refused_by_name(path, monkeypatch):
    try:
        table = by_arrow(path)
    except (pa.ArrowException, OSError):
        with pytest.raises(ValueError, match="cannot be read"):
            fp.snapshot(path, m=64)
        return
    if reasons := [reason for name, reason in REFUSED.items() if name in path.name]:
        with pytest.raises((TypeError, ValueError), match=reasons[0]):
            fp.snapshot(path, m=64)
        return
    taken = fp.snapshot(path, m=64)
    assert taken.rows == len(table)
    assert fp.diff_tables(taken, table).equal
    if path.suffix == ".parquet":
        monkeypatch.setattr(parquet_polars, "SMALLEST", 0)
        monkeypatch.setattr(parquet, "_FEW_VALUES", 0)
        assert fp.snapshot(path, m=64) == taken


def test_an_int96_time_that_arrow_21_wrote_before_1970_is_read():
    [column] = everything(SHARED / "data" / "int96-1965.parquet").values()
    assert column == [dt.datetime(1965, 3, 4, 12, 30)]
