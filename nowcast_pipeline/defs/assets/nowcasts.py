"""Each area's nowcast, as its own partition."""

from nowcast_core.data.errors import NowcastError
from nowcast_core.results.draws import WHOLE_FEED
from nowcast_pipeline.defs.assets.asset_run import AssetRun, each_day
from nowcast_pipeline.defs.partitions.units import group_areas, unit_key
from nowcast_pipeline.steps import nowcasts
from nowcast_pipeline.steps.day import Day
from nowcast_pipeline.steps.facts import NowcastsFacts
from nowcast_pipeline.steps.refit import refit_if_outdated
from nowcast_pipeline.store import tables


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
    totals = nowcasts.latest_week(day, output, tables.TOTALS)["median"]
    if WHOLE_FEED in totals and not drawn.pending:
        # On every partition, as the UI plots only those of the last few areas.
        common["total_week_median"] = totals[WHOLE_FEED].item()
    for unit, found in members.items():
        facts = common | own.get(unit or WHOLE_FEED, {})
        if note := next(filter(None, map(failed.get, found)), None):
            facts["note"] = note
        run.made(run.keys[day.as_of][unit], [hashes.get(code) for code in found], facts)
