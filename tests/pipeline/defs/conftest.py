from dataclasses import dataclass, field
from datetime import UTC, datetime

import dagster as dg
import pytest

from nowcast_pipeline.definitions import build_definitions
from nowcast_pipeline.defs.instance import open_instance
from nowcast_pipeline.steps import arrivals
from nowcast_pipeline.store.home import Home

RANGE = ("dagster/asset_partition_range_start", "dagster/asset_partition_range_end")


@dataclass
class Deployment:
    """Does what Dagster's daemon would, in this process and with nothing left to timing."""

    home: Home
    instance: dg.DagsterInstance
    cursor: str | None = None
    results: list = field(default_factory=list)

    def execute(self, job, first=None, last=None, definitions=None, **options):
        if first:
            options["tags"] = dict(zip(RANGE, (first, last or first), strict=True))
        job = (definitions or build_definitions(self.home)).resolve_job_def(job)
        self.results.append(job.execute_in_process(instance=self.instance, **options))
        return self.results[-1]

    def sense(self, definitions=None):
        definitions = definitions or build_definitions(self.home)
        context = dg.build_sensor_context(
            instance=self.instance, definitions=definitions, cursor=self.cursor
        )
        tick = definitions.resolve_sensor_def("new_files").evaluate_tick(context)
        self.cursor = tick.cursor
        for event in tick.asset_events:
            self.instance.report_runless_asset_event(event)
        return tick

    def settle(self):
        """Run what the sensor asks for until it rests. Gives the jobs in order."""
        jobs, definitions = [], build_definitions(self.home)
        while requests := self.sense(definitions).run_requests:
            for request in requests:
                self._launch(request.job_name, request, definitions)
                jobs.append(request.job_name)
            assert len(jobs) < 30, jobs
        return jobs

    def schedule(self):
        definitions = build_definitions(self.home)
        with dg.build_schedule_context(self.instance, datetime.now(UTC)) as context:
            tick = definitions.resolve_schedule_def("daily").evaluate_tick(context)
        [request] = tick.run_requests
        return self._launch("ingest", request, definitions)

    def check(self, asset, name):
        key = dg.AssetCheckKey(dg.AssetKey(asset), name)
        return self.instance.get_latest_asset_check_evaluation_record(key).evaluation

    def _launch(self, job, request, definitions):
        options = {"run_config": request.run_config, "tags": request.tags}
        return self.execute(job, definitions=definitions, raise_on_error=False, **options)


@pytest.fixture
def deployment(warm, monkeypatch):
    monkeypatch.setattr(arrivals, "SETTLED_SECONDS", 0)
    home = Home.open(warm.home)
    # Not `with`: a schedule's context enters it too, and entering twice corrupts a global.
    instance = open_instance(home)
    yield Deployment(home, instance)
    instance.dispose()
