import shutil
import time
from datetime import UTC, date, datetime, timedelta
from itertools import islice
from types import SimpleNamespace

import dagster as dg
import pandas as pd
import pytest
from dagster._utils.schedules import schedule_execution_time_iterator

from nowcast_core.data.errors import NowcastError
from nowcast_core.models import MeanIncrements
from nowcast_pipeline.definitions import build_definitions
from nowcast_pipeline.defs import new_files
from nowcast_pipeline.outputs import notifications
from nowcast_pipeline.outputs.report import writing
from nowcast_pipeline.steps import arrivals, consistency, incidents, nowcasts
from nowcast_pipeline.steps.publication_days import SILENCE
from nowcast_pipeline.steps.workspace import Workspace

ONE_DATE = ["learn", "nowcast_areas", "judge"]


def dates_run(site):
    return [day.day for day in site.query("FROM results ORDER BY as_of")["as_of"]]


def publish_again(site, day):
    site.snapshot(day).write_bytes(site.snapshot("2024-01-30").read_bytes())


@pytest.fixture
def sent(monkeypatch):
    calls = []
    for name in notifications.__all__:
        monkeypatch.setattr(notifications, name, lambda _, what, n=name: calls.append((n, what)))
    return calls


def test_a_new_file_goes_to_the_notification_by_tagged_asset_runs(warm, deployment, sent):
    warm.do("run", "--as-of", "2024-01-24")  # whose final counts come with the new file
    warm.do("run")
    sent.clear()
    publish_again(warm, "2024-01-31")
    assert deployment.settle() == ["ingest", *ONE_DATE, "backtest", "write_report"]
    tags = [result.dagster_run.tags for result in deployment.results]
    assert {tag["nowcast/reason"] for tag in tags} == {"new file"}
    assert [tag["nowcast/date"][-2:] for tag in tags] == ["31"] * 4 + ["24", "31"]
    assert sent == [("send_results", [date(2024, 1, 31)])]
    assert deployment.sense().skip_message == "Nothing is new."


def test_a_model_that_fails_everywhere_is_a_failed_run_and_is_reported(
    warm, deployment, sent, monkeypatch
):
    warm.do("run", "--as-of", "2024-01-29")
    monkeypatch.setattr(MeanIncrements, "draw", None)
    assert "judge" not in deployment.settle()
    [failed] = [result for result in deployment.results if not result.success]
    assert failed.dagster_run.job_name == "nowcast_areas" and dates_run(warm)[-1] == 29
    assert not deployment.check("nowcasts", "some_area_has_a_result").passed
    assert "undone" in deployment.sense().skip_message

    context = dg.build_run_status_sensor_context(
        "failed_runs", failed.get_run_failure_event(), deployment.instance, failed.dagster_run
    )
    build_definitions(warm.home).resolve_sensor_def("failed_runs")(context.for_run_failure())
    assert sent[-1][0] == "send_failure"
    assert sent[-1][1].startswith("mean-increments failed in every area on 2024-01-30")
    assert not deployment.execute("update", raise_on_error=False).success


def fail_on(monkeypatch, step, day):
    name = "draw" if step is nowcasts else "run"
    work = getattr(step, name)

    def failing(given, *others):
        if given.as_of.day == day:
            raise NowcastError(f"no luck on the {day}th")
        return work(given, *others)

    monkeypatch.setattr(step, name, failing)


@pytest.mark.parametrize(
    ("launcher", "step"),
    [("sensor", consistency), ("sensor", incidents), ("update", incidents), ("backfill", nowcasts)],
)
def test_an_error_on_one_date_keeps_no_other_from_being_published(
    warm, deployment, sent, monkeypatch, step, launcher
):
    warm.do("run", "--as-of", "2024-01-27")
    fail_on(monkeypatch, step, 28)
    if launcher == "sensor":
        deployment.settle()
    elif launcher == "update":
        assert not deployment.execute("update", raise_on_error=False).success
    else:
        outcome = warm.attempt("backfill", "--from", "2024-01-28")
        assert outcome.code == 1 and "Error: no luck on the 28th" in outcome.err
    assert dates_run(warm)[-3:] == [27, 29, 30]
    assert "2024-01-30" in (warm.home / "report.html").read_text()
    assert (date(2024, 1, 30) in dict(sent).get("send_results", ())) == (launcher != "backfill")


def test_a_recent_date_and_a_page_that_failed_are_tried_again_in_an_hour(
    warm, deployment, monkeypatch
):
    def hour_later():
        cursor = new_files.Cursor.read(deployment.cursor)
        cursor.began -= new_files.RETRY_SECONDS
        deployment.cursor = cursor.model_dump_json()
        return deployment.settle()

    warm.do("run", "--as-of", "2024-01-28")
    monkeypatch.setattr(Workspace, "today", date(2024, 1, 29) + SILENCE)
    with monkeypatch.context() as patch:
        fail_on(patch, consistency, 29)
        deployment.settle()
    assert not deployment.settle() and dates_run(warm)[-2:] == [28, 30]
    assert "2024-01-29: to be redone from the step consistency" in warm.do("status").out
    with monkeypatch.context() as patch:
        patch.setattr(writing, "report_page", None)
        assert hour_later() == ["judge", "write_report"]
    assert dates_run(warm)[-3:] == [28, 29, 30] and not deployment.results[-1].success
    assert hour_later() == ["write_report"] and deployment.results[-1].success


def test_missed_days_are_caught_up_past_a_bad_file_which_is_tried_hourly(
    warm, deployment, sent, monkeypatch
):
    warm.do("run", "--as-of", "2024-01-28")
    warm.snapshot("2024-01-31").write_text("<html>Service unavailable</html>")
    deployment.settle()
    assert dates_run(warm)[-3:] == [28, 29, 30]
    assert "2024-01-31" in deployment.check("raw_snapshots", "files_are_readable").description
    assert "2024-01-31.csv is a web page" in dict(sent)["send_failure"]
    assert not deployment.sense().run_requests
    monkeypatch.setattr(new_files, "RETRY_SECONDS", 0)
    assert [request.job_name for request in deployment.sense().run_requests] == ["ingest"]


def test_a_file_must_be_seen_unchanged_whatever_its_times_and_a_short_one_for_longer(
    warm, deployment, monkeypatch
):
    def launches_at(seconds):
        monkeypatch.setattr(arrivals, "time", SimpleNamespace(time=lambda: start + seconds))
        deployment.cursor = None
        return bool(deployment.sense().run_requests)

    warm.do("run")
    whole, start = warm.snapshot("2024-01-30").read_text(), time.time() + 10**6
    monkeypatch.setattr(arrivals, "SETTLED_SECONDS", 100)
    warm.snapshot("2024-01-31").write_text(whole[:900])
    assert [launches_at(seconds) for seconds in (0, 200, 7000)] == [False, False, True]
    warm.snapshot("2024-01-31").write_text(whole)
    assert [launches_at(seconds) for seconds in (8000, 8039, 8041)] == [False, False, True]


@pytest.mark.parametrize(
    "name", ["fixed-2024-01-15.csv", "2999-01-01.csv", "latest.csv", "feed-03-12-2024.csv"]
)
def test_a_misnamed_file_fails_a_check_and_the_others_are_still_taken_in(warm, deployment, name):
    shutil.copy(warm.snapshot("2024-01-15"), warm.snapshots / name)
    publish_again(warm, "2024-01-31")
    result = deployment.execute("ingest", "2024-01-31")
    assert result.asset_materializations_for_node("lag_triangle")[0].metadata["file"]
    assert name in deployment.check("raw_snapshots", "files_are_readable").description


def test_a_recent_date_that_a_run_by_hand_passed_over_is_caught_up(warm, deployment, monkeypatch):
    warm.do("run")
    assert "Not run: 12 of the dates in between, from 2024-01-18" in warm.do("status").out
    monkeypatch.setattr(Workspace, "today", date(2024, 1, 29) + SILENCE)
    assert deployment.settle() == [*ONE_DATE, "write_report"]
    assert dates_run(warm) == [14, 15, 16, 17, 29, 30]


def test_a_home_restored_without_its_derived_files_says_so_and_recovers(warm, deployment):
    before = warm.do("export").out
    shutil.rmtree(warm.home / "data")
    assert "nowcast backfill makes them again" in warm.attempt("sql", "FROM alerts").err
    assert deployment.sense().run_requests
    warm.do("backfill", "--from", "2024-01-17", "--to", "2024-01-17")
    assert warm.do("export").out == before


@pytest.mark.parametrize(("days_on", "last_run", "on_time"), [(1, 30, True), (2, 31, False)])
def test_the_schedule_runs_the_days_whose_report_is_overdue(
    warm, deployment, sent, monkeypatch, days_on, last_run, on_time
):
    warm.do("run")
    monkeypatch.setattr(Workspace, "today", date(2024, 1, 30) + timedelta(days_on))
    assert deployment.schedule().success
    assert deployment.check("raw_snapshots", "feed_is_on_time").passed == on_time
    assert deployment.settle()[-1] == "write_report" and not deployment.settle()
    assert dates_run(warm)[-1] == last_run
    assert len(warm.query("FROM incidents WHERE kind = 'missing_report'")) == (not on_time)
    assert ("send_overdue" in dict(sent)) == (not on_time)


def test_the_schedule_keeps_the_feed_s_local_time_across_a_clock_change(warm):
    warm.edit_settings('timezone = "UTC"', 'timezone = "Europe/London"')
    daily = build_definitions(warm.home).resolve_schedule_def("daily")
    start = datetime(2024, 3, 30, tzinfo=UTC).timestamp()
    ticks = schedule_execution_time_iterator(start, daily.cron_schedule, daily.execution_timezone)
    assert [tick.astimezone(UTC).hour for tick in islice(ticks, 2)] == [8, 7]


def test_after_a_correction_the_latest_is_redone_and_a_check_names_the_rest(warm, deployment):
    warm.do("run")
    rows = pd.read_csv(warm.snapshot("2024-01-16"))
    rows.assign(count=rows["count"] + 3).to_csv(warm.snapshot("2024-01-16"), index=False)
    deployment.settle()
    said = "2024-01-16 to 2024-01-17: to be redone from the step incidents"
    assert deployment.check("report", "results_are_up_to_date").description == f"{said}."
    assert said in warm.do("status").out
    warm.do("backfill", "--from", "2024-01-16", "--to", "2024-01-17")
    deployment.sense()
    assert deployment.check("report", "results_are_up_to_date").passed


def test_areas_beyond_the_loaded_partitions_wait_for_a_reload_and_then_go_to_update(
    warm, deployment, monkeypatch
):
    warm.do("run")
    loaded = build_definitions(warm.home)
    publish_again(warm, "2024-01-31")
    for job in ("ingest", "learn"):
        [request] = deployment.sense(loaded).run_requests
        assert deployment.execute(job, run_config=request.run_config, tags=request.tags).success
    assert "reload" in deployment.sense(loaded).skip_message
    monkeypatch.setattr(new_files, "RELOAD_SECONDS", 0)
    [update] = deployment.sense(loaded).run_requests
    parent = deployment.execute(update.job_name, run_config=update.run_config).run_id
    children = deployment.instance.get_runs(dg.RunsFilter(tags={"nowcast/parent_run": parent}))
    assert {run.job_name for run in children} >= {"ingest", *ONE_DATE[1:], "write_report"}
    assert dates_run(warm)[-1] == 31
