import re
import sqlite3
import subprocess
import sys
from contextlib import closing
from datetime import timedelta
from pathlib import Path

import dagster as dg
import pytest

from nowcast_pipeline.defs import private, runs
from nowcast_pipeline.defs.instance import History, open_instance
from nowcast_pipeline.defs.partitions.layout import Layout
from nowcast_pipeline.defs.private import storage
from nowcast_pipeline.steps.workspace import Workspace
from nowcast_pipeline.store.home import Home

NEXT = ("run", "--as-of", "2024-01-18")


def add_run(instance, digit, tags, status=dg.DagsterRunStatus.STARTED):
    instance.add_run(dg.DagsterRun("job", digit * 32, tags=tags, status=status))
    return digit * 32


@pytest.mark.parametrize(("name", "kept"), [("runs.db", 0), ("runs/index.db", 8192)])
def test_damaged_history_is_set_aside_and_the_run_goes_on(warm, name, kept):
    path = warm.home / "dagster/history" / name
    path.write_bytes(path.read_bytes()[:kept] + b"torn" * 5000)
    assert "history was damaged" in warm.do(*NEXT).err
    assert len(warm.query("FROM results")) == 5
    [aside] = warm.home.glob("dagster/damaged-*")
    assert (aside / "history" / name).exists()
    with open_instance(Home.open(warm.home)) as instance:
        assert len(instance.get_materialized_partitions(dg.AssetKey("nowcasts"))) == 4


@pytest.mark.parametrize(
    ("name", "damage"),
    [
        ("runs/index.db", "UPDATE asset_keys SET last_materialization = '{torn'"),
        ("runs.db", "UPDATE runs SET run_body = '{torn', status = 'STARTED'"),
    ],
)
@pytest.mark.parametrize("by_command", [True, False])
def test_torn_records_in_a_sound_file_are_damage_too(warm, name, damage, by_command):
    with closing(sqlite3.connect(warm.home / "dagster/history" / name)) as connection:
        connection.execute(damage)
        connection.commit()
    if by_command:
        warm.do(*NEXT)
        assert len(warm.query("FROM results")) == 5
    else:  # as the UI starts
        with History(Home.open(warm.home), print) as history:
            history.verify()
    assert len(list(warm.home.glob("dagster/damaged-*"))) == 1


def test_a_run_goes_unrecorded_where_dagster_s_settings_are_broken(warm):
    (warm.home / "dagster/dagster.yaml").write_text("no_such_setting: 1")
    assert "Dagster cannot record this run" in warm.do(*NEXT).err
    assert len(warm.query("FROM results")) == 5


def test_only_own_runs_whose_process_is_gone_are_failed_whatever_a_kill_left(deployment):
    home, instance = deployment.home, deployment.instance
    layout, gone = Layout.of(Workspace.open(home)), {runs.PROCESS: f"{'0' * 32} gone"}
    dead = add_run(instance, "0", gone)
    add_run(instance, "1", gone)  # its retry
    add_run(instance, "2", runs.process_tag(home, "2" * 32))
    add_run(instance, "3", {runs.PROCESS: f"{'3' * 32} gone", runs.FEED: "another"})
    folder = home.dagster / "history/runs"
    (folder / f"{dead}.draft").write_bytes((folder / "index.db").read_bytes())
    runs.fail_orphans(instance, home, layout)
    failed = instance.get_runs(dg.RunsFilter(statuses=[dg.DagsterRunStatus.FAILURE]))
    assert [run.run_id for run in failed] == [dead]


def test_old_runs_go_with_their_checks_and_files_but_others_stay(deployment, monkeypatch):
    def checks():
        with instance.event_log_storage.index_connection() as connection:
            return connection.exec_driver_sql("SELECT 1 FROM asset_check_executions").all()

    instance, workspace = deployment.instance, Workspace.open(deployment.home)
    others = [{}, {runs.FEED: "another", runs.AREAS: "2000-01-01"}]
    kept = {add_run(instance, str(n), t, dg.DagsterRunStatus.SUCCESS) for n, t in enumerate(others)}
    assert checks()
    monkeypatch.setattr(runs, "RUNS_KEPT_FOR", timedelta(-1))
    runs.forget_old_runs(instance, workspace, Layout.of(workspace), 4)
    assert {run.run_id for run in instance.get_runs()} == kept and not checks()
    assert [path.name for path in workspace.home.dagster.glob("history/runs/*.db")] == ["index.db"]


def test_area_events_older_than_the_window_go_and_their_results_stay(warm, deployment):
    warm.edit_settings("partition_days = 90", "partition_days = 1")
    warm.do("backfill", "--from", "2024-01-21", "--to", "2024-01-23")
    events = deployment.instance.get_materialized_partitions(dg.AssetKey("nowcasts"))
    assert {key[-2:] for key in events} == {"22", "23"}
    assert len(warm.query("FROM results")) == 7


def test_a_long_backfill_records_no_area_runs_that_it_would_then_delete(warm, monkeypatch):
    deleted = []
    monkeypatch.setattr(storage, "delete_run", lambda _, run: deleted.append(run))
    warm.edit_settings("partition_days = 90", "partition_days = 1")
    warm.do("backfill", "--from", "2024-01-18", "--to", "2024-01-27")
    assert len(deleted) == 4  # of the four dates that the home had
    assert len(warm.query("FROM results")) == 14


def test_without_dagster_s_private_modules_the_stock_event_log_serves(tmp_path):
    script = f"""
import sys, pathlib, dagster
import dagster._core.storage.event_log.schema as schema
import dagster._core.storage.event_log.sqlite.sqlite_event_log
del schema.AssetCheckExecutionsTable
from nowcast_pipeline.defs.instance import Home, open_instance
print(type(open_instance(Home(pathlib.Path({str(tmp_path)!r}))).event_log_storage).__name__)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout.strip() == "SqliteEventLogStorage", done.stderr
    folder = Path(private.__file__).parent
    unofficial = re.compile(r"dagster\._|asset_layer|instance\.(\w+_run_tags|report_|get_backfill)")
    users = [p for p in folder.parents[1].rglob("*.py") if unofficial.search(p.read_text())]
    assert {path.parent for path in users} == {folder}


def test_a_warehouse_that_cannot_be_replaced_does_not_stop_the_report(warm, monkeypatch):
    def as_on_windows(path, target, replace=Path.replace):
        if target.name == "warehouse.duckdb":
            raise PermissionError(13, "The file is being used by another process")
        return replace(path, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", as_on_windows)
        assert "open in another program" in warm.do(*NEXT).err
        assert "2024-01-18" in (warm.home / "report.html").read_text()
        assert "2024-01-18" in warm.do("sql", "SELECT max(as_of) FROM results").out
    warm.do("status")
    assert len(warm.query("FROM results")) == 5
