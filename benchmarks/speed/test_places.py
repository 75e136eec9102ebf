"""A folder against one file, and a database against its driver alone and against one read."""

import shutil

import pyarrow.parquet as pq
import pytest

import fpcsa_np as fp
from benchmarks.speed.data import python, write_events
from tests.servers import counting_proxy, run_sql, running_postgres

COUNT = ["-m", "fpcsa_np", "count", "--key", "k", "--value", "v"]


def test_a_folder_of_parquet_files(race, scale, tmp_path):
    rows = scale(10**8)
    whole, folder = write_events(tmp_path / "events.parquet", rows), tmp_path / "events"
    folder.mkdir()
    try:
        with pq.ParquetFile(whole) as file:
            for number, batch in enumerate(file.iter_batches(rows // 1000)):
                with pq.ParquetWriter(folder / f"{number:04}.parquet", batch.schema) as part:
                    part.write(batch)
        calls = {
            "fpcsa count, 1,000 Parquet files": python(*COUNT, folder),
            "fpcsa count, the same rows in one": python(*COUNT, whole),
        }
        assert len({call().stdout for call in calls.values()}) == 1
        many, one = race("places", calls, rounds=3).values()
    finally:
        shutil.rmtree(tmp_path)  # gigabytes, which pytest would keep
    race.target("time of count on 1,000 Parquet files ÷ on one", many / one, "≤", 1.3)


def test_a_postgresql_table(race, scale):
    with running_postgres() as url:
        from adbc_driver_postgresql import dbapi

        def driver_alone():
            with dbapi.connect(url) as connection, connection.cursor() as cursor:
                cursor.execute("SELECT k, v FROM events")
                for _ in cursor.fetch_record_batch():
                    pass

        run_sql(
            url,
            "CREATE UNLOGGED TABLE events AS SELECT n * 2654435761 % 1000000000000 AS k, "
            f"n % 2 * 2 - 1 AS v FROM generate_series(1::bigint, {scale(5 * 10**6)}) n",
            "VACUUM FREEZE events",
        )
        table = fp.source(url, table="events")
        calls = {
            "sketch_table, PostgreSQL": lambda: fp.sketch_table(table, "k", "v"),
            "ADBC, reading the same columns": driver_alone,
        }
        ours, driver = race("places", calls, rounds=3).values()
    race.target("time of count on PostgreSQL ÷ reading it through ADBC", ours / driver, "≤", 1.3)


@pytest.mark.parametrize(("name", "key"), [("an integer", "n"), ("a UUID", "md5(n::text)::uuid")])
def test_the_traffic_of_listing_rows(race, scale, name, key):
    rows = max(scale(2 * 10**6), 30_000)  # a shorter table is simply read twice
    with running_postgres() as server, counting_proxy(server) as (url, traffic):
        run_sql(
            server,
            f"CREATE UNLOGGED TABLE old AS SELECT {key} AS id, n AS amount, "
            f"repeat(md5(n::text), 3) AS note FROM generate_series(1::bigint, {rows}) n",
            f"CREATE UNLOGGED TABLE new AS SELECT id, amount + (amount % {rows // 100} = 0)::int "
            "AS amount, note FROM old",
            "VACUUM (FREEZE, ANALYZE)",
        )
        old, new = fp.source(url, table="old"), fp.source(url, table="new")
        megabytes = {}

        def diff(job, rows):
            before = traffic()
            found = fp.diff_tables(old, new, "id", rows=rows)
            megabytes[job] = (traffic() - before) / 1e6
            assert not rows or len(found.rows) == 200

        calls = {
            f"{name} / Time for counts": lambda: diff("Counts", rows=False),
            f"{name} / Time for rows": lambda: diff("Rows", rows=True),
        }
        race("traffic", calls, rounds=3)
    for job in ("Counts", "Rows"):
        race.record("traffic", f"{name} / {job}", megabytes[job], "MB")
    ratio = megabytes["Rows"] / megabytes["Counts"]
    race.target(f"traffic of rows keyed by {name} ÷ the tables", ratio, "≤", 1.05)
