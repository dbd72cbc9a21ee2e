"""An unattended home's faults show in a check, and a check that passes means that all is well."""

from dataclasses import replace
from datetime import date, timedelta

import dagster as dg
import pytest

from nowcast_pipeline.definitions import build_definitions
from nowcast_pipeline.defs import new_files, runs
from nowcast_pipeline.outputs import notifications
from nowcast_pipeline.outputs.notifications import sending
from nowcast_pipeline.steps import arrivals
from nowcast_pipeline.steps.workspace import Workspace

LATEST = "2024-01-17"
INCIDENT = (
    f'[[incidents.declare]]\nkind = "shortfall"\nfirst_report = {LATEST}\nseverity = "critical"\n'
)


@pytest.fixture
def resting(warm, deployment):
    """With a feed that ends on the last date run, so that the sensor has nothing to do."""
    feed = (home := Workspace.open(deployment.home)).feed
    later = [day for day in feed.dates if str(day) > LATEST]
    for day in later:
        warm.snapshot(day).unlink()
    kept = {day: snapshot for day, snapshot in feed.snapshots.items() if day not in later}
    files = tuple(file for file in feed.files if file.last not in later)
    replace(feed, snapshots=kept, files=files).save(home.home)
    warm.do("run")
    return deployment


def failing(deployment):
    graph = build_definitions(deployment.home).resolve_asset_graph()
    latest = deployment.instance.get_latest_asset_check_evaluation_record
    found = {key: record.evaluation for key in graph.asset_check_keys if (record := latest(key))}
    return {key.to_user_string() for key, result in found.items() if result and not result.passed}


def test_a_mistyped_key_fails_a_check_and_is_notified_once(warm, resting, monkeypatch):
    sent, loaded = [], build_definitions(warm.home)
    monkeypatch.setattr(notifications, "send_failure", lambda _, cause: sent.append(cause))
    warm.edit_settings("horizon =", "horizn =")
    for _ in range(3):
        resting.sense(loaded)
    assert "horizn" in resting.check("raw_snapshots", "pipeline_can_run").description
    assert len(sent) == 1 and "horizn" in sent[0]
    warm.edit_settings("horizn =", "horizon =")
    resting.sense(loaded)
    assert resting.check("raw_snapshots", "pipeline_can_run").passed


def test_a_command_under_cron_finds_the_addresses_in_broken_settings(warm, monkeypatch):
    sent = []
    monkeypatch.setattr(sending, "send_failure", lambda w, _: sent.append(w.settings.alerts.notify))
    (warm.home / "nowcast.toml").write_text('title = "Flu"\noops\n[alerts]\nnotify = [\n"$A",\n]\n')
    assert warm.attempt("run").code == 1 and [list(found) for found in sent] == [["$A"]]


def test_a_run_that_never_ends_fails_a_check(deployment, monkeypatch):
    [request] = deployment.sense().run_requests
    tags = request.tags | {runs.PROCESS: f"{'0' * 32} {runs.MANY_PROCESSES}"}
    status = dg.DagsterRunStatus.STARTED
    deployment.instance.add_run(dg.DagsterRun("learn", "0" * 32, tags=tags, status=status))
    assert "Waiting" in deployment.sense().skip_message
    monkeypatch.setattr(new_files, "LONGEST_RUN_HOURS", 0)
    deployment.sense()
    assert "stalled" in deployment.check("raw_snapshots", "pipeline_can_run").description


def test_a_backfill_of_old_dates_leaves_today_s_incident_red(warm, deployment):
    with (warm.home / "nowcast.toml").open("a") as settings:
        settings.write(INCIDENT)
    for day in (LATEST, "2024-01-14"):
        deployment.execute("learn", day)
    check = deployment.check("incidents", "no_critical_incident")
    assert not check.passed and check.description.startswith(f"{LATEST}: ")


def test_new_alerts_alone_leave_the_report_and_the_backtests_due(warm, deployment):
    warm.edit_settings("weekly_rate = 200.0", "weekly_rate = 1.0")
    definitions = build_definitions(warm.home)
    definitions.resolve_implicit_global_asset_job_def().execute_in_process(
        instance=deployment.instance,
        asset_selection=[dg.AssetKey("alerts")],
        partition_key=LATEST,
    )
    said = warm.do("status").out
    assert f"{LATEST}: backtests are due" in said and "The report is due" in said
    assert "2024-01-14" in deployment.check("alerts", "is_up_to_date").description


def test_the_lineage_marks_what_is_out_of_date_and_the_page_follows(warm, resting):
    assert not resting.settle() and not {name for name in failing(resting) if "up_to" in name}
    assert resting.check("raw_snapshots", "feed_is_on_time").passed  # an archive is never late
    warm.edit_settings("weekly_rate = 200.0", "weekly_rate = 1.0")
    assert not resting.settle()
    assert {name for name in failing(resting) if "up_to" in name} == {
        "alerts:is_up_to_date",
        "backtest_scores:is_up_to_date",
        "report:results_are_up_to_date",
    }
    page = (warm.home / "report.html").read_text()
    resting.execute("judge", LATEST)
    assert resting.settle() == ["write_report"]
    assert (warm.home / "report.html").read_text() != page


def test_a_small_broken_file_is_said_to_wait_then_rejected_and_its_removal_clears_that(
    warm, resting, monkeypatch
):
    def note():
        [record] = resting.instance.fetch_observations(dg.AssetKey("raw_snapshots"), 1).records
        assert record.partition_key == "2024-01-18"
        return record.asset_observation.description

    warm.snapshot("2024-01-18").write_text("<html>Down")
    monkeypatch.setattr(arrivals, "SETTLED_SECONDS", 100)
    assert not resting.settle() and "is waiting" in note()
    assert "raw_snapshots:no_file_is_waiting" in failing(resting)
    [event] = resting.execute("ingest", "2024-01-18").asset_materializations_for_node(
        "raw_snapshots"
    )
    assert "is waiting" in event.metadata["note"].value
    monkeypatch.setattr(arrivals, "SETTLED_SECONDS", 0)
    resting.settle()
    assert note().startswith("Rejected: ") and "Rejected: " in warm.do("status").out
    assert {n for n in failing(resting) if "raw_" in n} == {"raw_snapshots:files_are_readable"}
    warm.snapshot("2024-01-18").unlink()
    assert not resting.settle() and not {name for name in failing(resting) if "raw_" in name}


def test_a_feed_that_was_live_stays_overdue_however_long_it_is_silent(resting, monkeypatch):
    monkeypatch.setattr(Workspace, "today", date(2024, 1, 18))
    resting.execute("ingest", LATEST)
    monkeypatch.setattr(Workspace, "today", date(2024, 1, 18) + timedelta(100))
    resting.sense()
    assert "due on 2024-01-18" in resting.check("raw_snapshots", "feed_is_on_time").description


def test_one_area_on_a_date_never_run_is_fitted_first_and_shows_its_plot(deployment):
    result = deployment.execute("nowcast_areas", partition_key="SIM002|2024-01-20")
    [event] = result.asset_materializations_for_node("nowcasts")
    assert event.metadata["period"].value == "2024-01-13 to 2024-01-19"
    assert event.metadata["plot"].value.startswith("![Nowcast](data:image/svg+xml")


def test_the_daemon_remakes_a_file_that_was_cut_short(warm, resting):
    [path] = warm.home.glob("data/alerts/2024-01-14-*")
    whole = path.read_bytes()
    path.write_bytes(whole[:100])
    loaded = build_definitions(warm.home)
    (warm.home / "index/feed.json").write_text("{")
    assert [request.job_name for request in resting.sense(loaded).run_requests] == ["ingest"]
    resting.cursor = None
    assert "judge" in resting.settle() and path.read_bytes() == whole
