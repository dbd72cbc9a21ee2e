"""Which stored results no longer follow from the home's files and settings."""

from collections.abc import Sequence
from datetime import date

from nowcast_pipeline.steps.scoring import Backtest
from nowcast_pipeline.store.results import recorded
from nowcast_pipeline.workspace import Workspace


def result_dates(workspace: Workspace) -> list[date]:
    return [as_of for _, as_of in recorded(workspace.home, workspace.settings.model)]


def due_backtests(workspace: Workspace, among: Sequence[date] | None = None) -> list[date]:
    days = workspace.days(among or result_dates(workspace), lambda _: None)
    return [day.as_of for day in days if Backtest.of(day).is_due]


def outdated_steps(workspace: Workspace) -> dict[date, str]:
    """For each date with results that a backfill would change, the first step to be redone."""
    dates = result_dates(workspace)
    unbuilt = min(workspace.unbuilt, default=date.max)
    found = {as_of: "lag_triangle" for as_of in dates if as_of >= unbuilt}
    for day in workspace.days([as_of for as_of in dates if as_of < unbuilt], lambda _: None):
        if steps := day.outdated(day.record().published):
            found[day.as_of] = steps[0]
    return dict(sorted(found.items()))
