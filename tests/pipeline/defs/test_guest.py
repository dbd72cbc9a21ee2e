import re
import shutil
from datetime import timedelta
from pathlib import Path

import dagster as dg
import pytest

from nowcast_core.data.errors import NowcastError
from nowcast_pipeline.definitions import build_definitions
from nowcast_pipeline.defs import runs
from nowcast_pipeline.defs.partitions.layout import Layout
from nowcast_pipeline.steps import arrivals
from nowcast_pipeline.steps.graph import JOBS
from nowcast_pipeline.steps.workspace import Workspace
from tests.pipeline.conftest import Site

DAY = "2024-01-18"


class Ledger(dg.IOManager):
    def __init__(self):
        self.stored = {}

    def handle_output(self, context, value):
        self.stored[context.asset_key.to_user_string()] = value

    def load_input(self, context):
        raise AssertionError


def test_two_homes_and_a_host_with_its_own_alerts_all_materialise(warm, tmp_path, monkeypatch):
    monkeypatch.setattr(arrivals, "SETTLED_SECONDS", 0)
    other, ledger = Site(shutil.copytree(warm.root, tmp_path / "other")), Ledger()

    @dg.asset(deps=[["flu", "alerts"]])
    def alerts():
        return "the host's own"

    host = dg.Definitions(
        assets=[alerts], resources={"io_manager": ledger}, executor=dg.multiprocess_executor
    )
    merged = dg.Definitions.merge(
        host, build_definitions(warm.home, "flu"), build_definitions(str(other.home), prefix="rsv")
    )
    dg.Definitions.validate_loadable(merged)
    assert merged.executor is dg.multiprocess_executor
    assert {sensor.name for sensor in merged.sensors} >= {"flu_new_files", "rsv_new_files"}

    with dg.DagsterInstance.ephemeral() as instance:
        for prefix in ("flu", "rsv"):
            for job in JOBS:
                keys = [f"SIM00{n}|{DAY}" if job == "nowcast_areas" else DAY for n in (1, 4)]
                ends = ("dagster/asset_partition_range_start", "dagster/asset_partition_range_end")
                merged.resolve_job_def(f"{prefix}_{job}").execute_in_process(
                    instance=instance, tags=dict(zip(ends, keys, strict=True))
                )
            assert len(instance.get_dynamic_partitions(f"{prefix}_areas")) == 4
        merged.resolve_implicit_global_asset_job_def().execute_in_process(
            instance=instance, asset_selection=[alerts.key]
        )
        feeds = [run.tags.get(runs.FEED) for run in instance.get_runs()]
        assert feeds == [None] + ["rsv"] * len(JOBS) + ["flu"] * len(JOBS)
    assert ledger.stored == {"alerts": "the host's own"}
    for site in (warm, other):
        assert DAY in (site.home / "report.html").read_text()


def test_a_host_s_own_job_on_the_home_s_assets_is_tagged_but_never_pruned(deployment, monkeypatch):
    key = dg.AssetKey(["flu", "incidents"])
    host = dg.Definitions(jobs=[dg.define_asset_job("nightly", [key])])
    merged = dg.Definitions.merge(host, build_definitions(deployment.home, "flu"))
    run_id = deployment.execute("nightly", DAY, definitions=merged, asset_selection=[key]).run_id
    monkeypatch.setattr(runs, "RUNS_KEPT_FOR", timedelta(-1))
    workspace = Workspace.open(deployment.home)
    runs.forget_old_runs(deployment.instance, workspace, Layout.of(workspace, "flu"), 1)
    assert deployment.instance.get_run_by_id(run_id).tags[runs.DATE] == DAY


def test_the_manual_s_example_loads(tmp_path):
    page = Path(__file__).parents[3] / "docs" / "deployment.md"
    code, names = re.search(r"```python\n(.*?)```", page.read_text(), re.S)[1], {}
    exec(code.replace("/srv", tmp_path.as_posix()), names)
    graph = names["defs"].resolve_asset_graph()
    parents = graph.get(dg.AssetKey("alerts")).parent_keys
    assert len(parents) == 2 and parents <= graph.materializable_asset_keys


def test_a_prefix_must_be_a_name(tmp_path):
    with pytest.raises(NowcastError, match="must be a letter"):
        build_definitions(tmp_path, "flu/a")
