import os
from datetime import date

import dagster as dg
import pandas as pd
import pytest
from dagster._core.definitions.data_version import CachingStaleStatusResolver
from dagster._core.loader import LoadingContextForTest

from nowcast_core.data.calendar import to_date
from nowcast_core.data.errors import NowcastError
from nowcast_core.models import MeanIncrements
from nowcast_pipeline.definitions import build_definitions
from nowcast_pipeline.outputs import notifications
from nowcast_pipeline.outputs.report import writing
from nowcast_pipeline.steps.graph import STEPS
from nowcast_pipeline.store.received import Feed

AREAS = [f"SIM00{number}" for number in range(1, 5)]


@pytest.fixture
def drawn(monkeypatch):
    draw, calls = MeanIncrements.draw, []

    def counting(self, task, shared, area, rng):
        calls.append((to_date(task.as_of).day, task.areas[area]))
        return draw(self, task, shared, area, rng)

    monkeypatch.setattr(MeanIncrements, "draw", counting)
    return calls


def backfill(deployment, first, last):
    """Every asset over a range, as Dagster groups it where there are more dates than areas."""
    loaded = build_definitions(deployment.home)
    for job in ("ingest", "learn"):
        deployment.execute(job, first, last, loaded)
    for area in AREAS:
        deployment.execute("nowcast_areas", f"{area}|{first}", f"{area}|{last}", loaded)
    for job in ("judge", "backtest", "write_report"):
        deployment.execute(job, first, last, loaded)


def version(deployment, asset, partition):
    record = deployment.instance.get_latest_data_version_record(
        dg.AssetKey(asset), False, partition
    )
    return record.asset_materialization.tags["dagster/data_version"]


def stale(deployment, asset, partition):
    graph, instance = build_definitions(deployment.home).resolve_asset_graph(), deployment.instance
    resolver = CachingStaleStatusResolver(instance, graph, LoadingContextForTest(instance))
    return resolver.get_status(dg.AssetKey(asset), partition).value


def test_every_asset_is_described_and_checked_and_descends_from_the_snapshots(tmp_path):
    definitions = build_definitions(tmp_path / "no home yet")
    dg.Definitions.validate_loadable(definitions)
    graph = definitions.resolve_asset_graph()
    below = dg.AssetSelection.assets("raw_snapshots").downstream().resolve(graph)
    assert len(below) == len(list(graph.asset_nodes)) == len(STEPS)
    for node in graph.asset_nodes:
        assert node.description and node.check_keys and node.metadata["window"]
        assert "dagster/column_schema" in node.metadata or node.key.path == ["report"]


def test_each_area_has_a_partition_and_each_date_one_run(deployment):
    instance = deployment.instance
    assert len(instance.get_materialized_partitions(dg.AssetKey("nowcasts"))) == 4 * 4
    assert len(instance.get_runs(dg.RunsFilter(job_name="nowcast_areas"))) == 4


def test_a_backfill_redoes_only_what_a_correction_touched_and_sends_nothing(
    warm, deployment, drawn, monkeypatch
):
    monkeypatch.setattr(notifications, "send_results", None)
    cells = [("lag_triangle", "2024-01-15"), ("nowcasts", "SIM001|2024-01-15")]
    cells += [("lag_triangle", "2024-01-16"), ("nowcasts", "SIM001|2024-01-16")]
    before, latest = [version(deployment, *cell) for cell in cells], warm.home / "report.html"
    rows = pd.read_csv(warm.snapshot("2024-01-16"))
    rows.assign(count=rows["count"] + 3).to_csv(warm.snapshot("2024-01-16"), index=False)
    deployment.execute("ingest", "2024-01-14", "2024-01-17")
    assert [stale(deployment, "incidents", f"2024-01-{day}") for day in (15, 16)] == [
        "FRESH",
        "STALE",
    ]
    page = latest.read_bytes()
    backfill(deployment, "2024-01-14", "2024-01-16")
    assert {day for day, _ in drawn} == {16}
    same = [version(deployment, *cell) == old for cell, old in zip(cells, before, strict=True)]
    assert same == [True, True, False, False]
    assert stale(deployment, "alerts", "2024-01-16") == "FRESH"
    assert "2024-01-17: to be" in deployment.check("report", "results_are_up_to_date").description
    assert latest.read_bytes() == page
    warm.do("report", "--as-of", "2024-01-15", "-o", warm.root / "page.html")
    assert (warm.home / "reports/2024-01-15.html").read_text() == (
        warm.root / "page.html"
    ).read_text()

    monkeypatch.setattr(writing, "report_page", None)
    deployment.execute("write_report", "2024-01-14", "2024-01-16")


def test_a_gap_too_little_history_and_a_failed_area_materialise_with_a_note(
    warm, deployment, monkeypatch
):
    draw = MeanIncrements.draw
    monkeypatch.setattr(
        MeanIncrements, "draw", lambda *given: draw(*given) if given[3] else 1 / given[3]
    )
    warm.do("forget", "2024-01-04")
    warm.snapshot("2024-01-04").unlink()
    backfill(deployment, "2024-01-02", "2024-01-04")
    notes = {
        (event.asset_key.path[0], event.partition): event.materialization.metadata["note"].value
        for result in deployment.results
        for event in result.get_asset_materialization_events()
        if "note" in event.materialization.metadata
    }
    assert "no report" in notes["raw_snapshots", "2024-01-04"]
    assert "too little history" in notes["report", "2024-01-02"]
    assert "ZeroDivisionError" in notes["nowcasts", "SIM001|2024-01-03"]
    assert warm.query("FROM alerts WHERE as_of = '2024-01-04'")["area_code"].nunique() == 3


def test_one_area_is_drawn_again_only_by_force_and_changes_nothing(warm, deployment, drawn):
    before = warm.do("export").out
    deployment.execute("nowcast_areas", partition_key="SIM003|2024-01-17")
    assert drawn == []
    force = {"ops": {"nowcasts": {"config": {"force": True}}}}
    result = deployment.execute(
        "nowcast_areas", partition_key="SIM003|2024-01-17", run_config=force
    )
    assert drawn == [(17, "SIM003")]
    tags = deployment.instance.get_run_by_id(result.run_id).tags
    assert (tags["nowcast/date"], tags["nowcast/reason"]) == ("2024-01-17", "by hand")
    week = warm.query(
        "FROM nowcasts WHERE as_of = '2024-01-17' AND area_code = 'SIM003' AND target = 'sum7' "
        "AND lag = 1"
    )
    [event] = result.asset_materializations_for_node("nowcasts")
    assert event.metadata["week_median"].value == week["median"].item()
    assert (
        "1 run" in warm.do("backfill", "--from", "2024-01-17", "--to", "2024-01-17", "--force").out
    )
    assert len(drawn) == 5 and warm.do("export").out == before


def test_the_numbers_to_plot_are_those_of_the_tables(warm, deployment):
    def numbers(asset, partition):
        record = deployment.instance.get_latest_data_version_record(
            dg.AssetKey(asset), False, partition
        )
        return {name: item.value for name, item in record.asset_materialization.metadata.items()}

    latest = "as_of = '2024-01-16' AND target = 'sum7' AND lag = 1"
    total = warm.query(f"FROM totals WHERE {latest} AND area_code = 'total'")["median"].item()
    assert numbers("nowcasts", "SIM002|2024-01-16")["total_week_median"] == total
    means = warm.query(
        "SELECT avg(wis) AS wis, avg(coverage_95) AS coverage_95, "
        "avg(absolute_error) / avg(baseline_error) AS relative_error "
        f"FROM backtest_scores WHERE {latest} AND model = 'mean-increments'"
    ).iloc[0]
    shown = numbers("backtest_scores", "2024-01-16")
    assert [shown[name] for name in means.index] == pytest.approx(means.tolist())


def test_an_error_on_one_date_leaves_the_run_s_other_dates_their_results(warm, deployment):
    result = deployment.execute("write_report", "2024-01-13", "2024-01-15", raise_on_error=False)
    made = [event.partition for event in result.get_asset_materialization_events()]
    assert not result.success and made == ["2024-01-14", "2024-01-15"]  # the 13th has no results
    assert (warm.home / "reports/2024-01-15.html").exists()


def test_a_date_is_published_only_once_all_its_areas_are_drawn(warm, deployment):
    deployment.execute("learn", partition_key="2024-01-18")
    deployment.execute("nowcast_areas", "SIM001|2024-01-18", "SIM003|2024-01-18")
    with pytest.raises(NowcastError, match="nowcasts is missing, unfinished"):
        deployment.execute("judge", partition_key="2024-01-18")
    with pytest.raises(NowcastError, match="no results of mean-increments for 2024-01-18"):
        deployment.execute("write_report", partition_key="2024-01-18")
    deployment.execute("nowcast_areas", partition_key="SIM004|2024-01-18")
    deployment.execute("judge", partition_key="2024-01-18")
    totals = warm.query("FROM totals WHERE as_of = '2024-01-18'")
    assert set(totals["area_code"]) == {"SIMR1", "SIMR2", "total"}


def test_a_damaged_report_fails_a_blocking_check_and_is_then_made_again(warm, deployment):
    path = warm.home / Feed.load(deployment.home).parts[date(2024, 1, 16)].file
    good = path.read_bytes()
    (warm.home / "locks/checked").mkdir(exist_ok=True)
    path.write_bytes(good[:200] + b"x" + good[201:])
    os.utime(warm.home / "locks/checked", (2**32, 2**32))  # as if the disk had decayed
    assert not deployment.execute("ingest", "2024-01-16", raise_on_error=False).success
    check = deployment.check("lag_triangle", "stored_reports_are_intact")
    assert check.blocking and not check.passed
    deployment.execute("ingest", "2024-01-16")
    assert path.read_bytes() == good
