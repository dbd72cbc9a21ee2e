import os
import shutil
from pathlib import Path

import pandas as pd
import pytest

from nowcast_pipeline.defs import instance
from nowcast_pipeline.store.home import Home

LAST = ("--as-of", "2024-01-17")
TABLES = ("nowcasts", "alerts", "backtest_scores", "lag_triangle", "raw_snapshots")


def cut_short(site, *patterns):
    for pattern in patterns:
        [path, *_] = sorted(site.home.glob(pattern))
        path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])


def assert_same_tables(site, other):
    for table in TABLES:
        query = f"FROM {table} ORDER BY ALL"
        pd.testing.assert_frame_equal(site.query(query), other.query(query))


def test_a_file_cut_short_is_named_spares_other_tables_and_is_remade(warm, backfilled):
    warm.do("status")
    cut_short(warm, "data/nowcasts/2024-01-15-*")
    outcome = warm.do("sql", "SELECT count(*) AS n FROM areas")
    assert outcome.out == "n\n4\n" and "data/nowcasts/2024-01-15-" in outcome.err
    outcome = warm.do("status")
    assert "2024-01-15: to be redone from the step nowcasts" in outcome.out
    assert "the results of 2024-01-15 were damaged" in outcome.err
    warm.do("run", *LAST)
    assert_same_tables(warm, backfilled)
    assert "all up to date" in (outcome := warm.do("status")).out and not outcome.err


def test_reports_records_and_the_warehouse_are_remade_from_the_raw_files_alone(warm, backfilled):
    shutil.rmtree(warm.snapshots)
    records = [f"index/{name}.json" for name in ("feed", "seen", "pages", "home")]
    results = ["index/results/*/2024-01-14.json", "data/backtest_scores/*", "data/learned/*-16-*"]
    cut_short(warm, *records, *results, "data/snapshot*/*-20-*", "warehouse.duckdb", "report.html")
    warm.do("run", *LAST)
    assert_same_tables(warm, backfilled)
    assert (warm.home / "report.html").read_text().rstrip().endswith("</html>")


@pytest.mark.parametrize("name", ["warehouse.duckdb", "index/warehouse.json"])
def test_a_query_alone_mends_the_warehouse(warm, backfilled, name):
    cut_short(warm, name)
    assert name in warm.do("sql", "FROM areas").err
    assert_same_tables(warm, backfilled)


def test_status_reads_even_the_files_whose_times_have_not_changed(warm):
    cut_short(warm, "data/lag_triangle/2024-01-30-*")
    (marker := warm.home / "locks/checked").mkdir(exist_ok=True)
    os.utime(marker, (2**32, 2**32))
    assert "data/lag_triangle/2024-01-30-" in warm.do("status").err


def test_an_earlier_release_s_dagster_settings_are_renewed_unless_edited(tmp_path):
    current = Path(instance.__file__).with_name("dagster.yaml").read_text()
    start, end = current.index("run_coordinator:"), current.index("run_retries:")
    first_release, home = current[:start] + current[end:], Home(tmp_path)
    for given, expected in ((first_release, current), (first_release + "# mine\n",) * 2):
        home.write(home.dagster / "dagster.yaml", given.encode())
        instance.open_instance(home).dispose()
        assert (home.dagster / "dagster.yaml").read_text() == expected
