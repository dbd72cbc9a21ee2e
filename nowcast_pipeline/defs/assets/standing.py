"""The checks that speak of the home as it stands, whichever dates were last run.

Dagster shows only a check's latest result, so a backfill would otherwise hide today's faults.
"""

from collections.abc import Iterator

import dagster as dg

from nowcast_pipeline.defs.assets.checks import CHECKS, UP_TO_DATE, verdict
from nowcast_pipeline.defs.partitions.layout import Layout
from nowcast_pipeline.defs.resources import HOME
from nowcast_pipeline.outputs.freshness import Freshness
from nowcast_pipeline.steps import graph
from nowcast_pipeline.steps.arrivals import Arrivals
from nowcast_pipeline.steps.facts import facts_of
from nowcast_pipeline.steps.publication_days import lateness
from nowcast_pipeline.steps.workspace import Workspace
from nowcast_pipeline.store.results import Record, recorded

Problems = dict[str, list[str]]  # by check
STEPS_CHECKED = tuple(step for step in graph.STEPS if step != "report")  # it has its own check


def feed_problems(workspace: Workspace, arrivals: Arrivals) -> Problems:
    return {
        "files_are_readable": [*arrivals.misnamed, *arrivals.rejected.values()],
        "no_file_is_waiting": list(arrivals.waiting.values()),
        "feed_is_on_time": list(filter(None, [lateness(workspace)])),
    }


def latest_problems(workspace: Workspace, step: str) -> Problems:
    """What the step found on the latest date that it has run on."""
    home = workspace.home
    for model, as_of in reversed(recorded(home, workspace.saved.model)):
        if step in (draft := Record.load(home, model, as_of).draft):
            found = facts_of(step, draft).problems()
            return {name: [f"{as_of}: {text}" for text in found[name]] for name in found}
    return {}


def freshness_checks(layout: Layout) -> list[dg.AssetChecksDefinition]:
    """One for each asset, so that the lineage shows which are out of date.

    They read every date's record, so the jobs leave them to the sensor.
    """

    def check_of(step: str) -> dg.AssetChecksDefinition:
        @dg.asset_check(
            asset=layout.key(step),
            name=UP_TO_DATE,
            description="Every date's output follows from the present files, settings and code.",
            required_resource_keys={layout.name(HOME)},
        )
        def check(context: dg.AssetCheckExecutionContext) -> dg.AssetCheckResult:
            workspace = getattr(context.resources, layout.name(HOME)).open(context.log.warning)
            return verdict(UP_TO_DATE, Freshness.of(workspace).problems(step))

        return check

    return [check_of(step) for step in STEPS_CHECKED]


def evaluations(
    layout: Layout, problems: Problems, step: str = ""
) -> list[dg.AssetCheckEvaluation]:
    """For the sensor to report, with no run."""
    found = []
    for name, texts in problems.items():
        result, key = verdict(name, texts), layout.key(step or CHECKS[name].asset)
        found.append(
            dg.AssetCheckEvaluation(
                key,
                name,
                result.passed,
                result.metadata,
                severity=result.severity,
                description=result.description,
            )
        )
    return found


def freshness_evaluations(layout: Layout, state: Freshness) -> Iterator[dg.AssetCheckEvaluation]:
    for step in STEPS_CHECKED:
        yield from evaluations(layout, {UP_TO_DATE: state.problems(step)}, step)
    yield from evaluations(layout, {"results_are_up_to_date": state.sentences()})
