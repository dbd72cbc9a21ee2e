"""Each area's nowcast, as its own partition."""

import dagster as dg
import pandas as pd

from nowcast_core.data.calendar import to_date
from nowcast_core.data.errors import NowcastError
from nowcast_core.results.draws import WHOLE_FEED
from nowcast_pipeline.defs.assets.area_plot import area_plot
from nowcast_pipeline.defs.assets.asset_run import AssetRun, each_day
from nowcast_pipeline.defs.partitions.units import group_areas, unit_key
from nowcast_pipeline.steps import nowcasts
from nowcast_pipeline.steps.day import Day
from nowcast_pipeline.steps.facts import NowcastsFacts
from nowcast_pipeline.steps.refit import refit_if_outdated
from nowcast_pipeline.store import parquet, tables
from nowcast_pipeline.store.results import Output

MOST_PLOTTED = 3  # a plot for each of hundreds of areas would swell Dagster's records


@each_day
def nowcasts_asset(run: AssetRun, day: Day) -> None:
    day.check_history()
    groups = group_areas(run.layout, run.workspace, day.task.areas)
    progress = run.workspace.progress
    members = {unit: groups.get(unit, []) for unit in run.keys[day.as_of]}
    codes = {code for found in members.values() for code in found}
    wanted = set(day.task.areas) if refit_if_outdated(day, progress) else codes
    output = nowcasts.draw_if_due(day, wanted, run.config.force, progress)
    drawn = NowcastsFacts.of({run.name: output})
    failed = {code: f"{code} failed: {cause}." for code, cause in drawn.failed.items()}
    run.check("every_area_has_a_result", map(failed.get, sorted(codes)), day.as_of)
    if cause := nowcasts.total_failure(day):
        run.check("some_area_has_a_result", [cause])
        raise NowcastError(cause)

    hashes = nowcasts.content_hashes(day, output)
    table = tables.NOWCASTS if run.layout.unit == "area" else tables.TOTALS
    weeks = nowcasts.latest_week(day, output, table).rename(index=unit_key).add_prefix("week_")
    own, common = weeks.to_dict("index"), {"model": day.settings.model, "reads": day.span}
    common["period"] = _period(day)
    totals = nowcasts.latest_week(day, output, tables.TOTALS)["median"]
    if WHOLE_FEED in totals and not drawn.pending:
        # On every partition, as the UI plots only those of the last few areas.
        common["total_week_median"] = totals[WHOLE_FEED].item()
    for unit, found in members.items():
        facts = common | own.get(unit or WHOLE_FEED, {})
        if note := next(filter(None, map(failed.get, found)), None):
            facts["note"] = note
        if len(members) <= MOST_PLOTTED and len(rows := _counts(day, output, table, unit)):
            facts["plot"] = dg.MetadataValue.md(area_plot(rows))
        run.made(run.keys[day.as_of][unit], [hashes.get(code) for code in found], facts)


def _period(day: Day) -> str:
    """The dates whose cases the `week_` figures add up."""
    axis = day.task.axis
    last = axis.index(day.task.headline_day)
    first_day, last_day = axis.first_days(last - axis.span + 1), axis.last_days(last)
    return f"{to_date(int(first_day))} to {to_date(int(last_day))}"


def _counts(day: Day, output: Output, table: tables.Table, unit: str) -> pd.DataFrame:
    rows = parquet.read(day.home, output.files[table.name])
    rows = rows[rows["target"] == "count"]
    return rows[rows["area_code"].map(unit_key) == (unit or WHOLE_FEED)]
