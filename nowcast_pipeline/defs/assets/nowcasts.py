"""Each area's nowcast, as its own partition."""

from nowcast_core.models.draws import WHOLE_FEED
from nowcast_pipeline.defs.assets.asset_run import AssetRun, each_day
from nowcast_pipeline.defs.partitions.units import group_areas, unit_key
from nowcast_pipeline.steps import nowcasts
from nowcast_pipeline.steps.day import Day
from nowcast_pipeline.steps.refit import refit_if_outdated
from nowcast_pipeline.store import tables
from nowcast_pipeline.store.results import Output


@each_day
def nowcasts_asset(run: AssetRun, day: Day) -> None:
    day.check_history()
    groups, progress = (
        group_areas(run.layout, run.workspace, day.task.areas),
        run.workspace.progress,
    )
    members = {unit: groups.get(unit, []) for unit in run.keys[day.as_of]}
    codes = {code for found in members.values() for code in found}
    wanted = set(day.task.areas) if refit_if_outdated(day, progress) else codes
    output = nowcasts.draw_if_due(day, wanted, run.config.force, progress)
    failed = {code: f"{code} failed: {cause}." for code, cause in output.facts["failed"].items()}
    run.check("every_area_has_a_result", map(failed.get, sorted(codes)), day.as_of)
    run.check("some_area_has_a_result", [nowcasts.total_failure(day)])
    nowcasts.refuse_total_failure([day])

    hashes, weeks = nowcasts.content_hashes(day, output), _weeks(run, day, output)
    for unit, found in members.items():
        facts = {"model": day.settings.model, "reads": day.span} | weeks.get(unit, {})
        if note := next(filter(None, map(failed.get, found)), None):
            facts["note"] = note
        content = [hashes.get(code) for code in found]
        run.made(run.keys[day.as_of][unit], content, facts | weeks.get("", {}))


def _weeks(run: AssetRun, day: Day, output: Output) -> dict[str, dict]:
    """Numbers to plot, by partition. The UI plots only the last few, so each has the feed's too."""
    table = tables.NOWCASTS if run.layout.unit == "area" else tables.TOTALS
    own = nowcasts.latest_week(day, output, table).rename(index=unit_key).add_prefix("week_")
    sums = nowcasts.latest_week(day, output, tables.TOTALS)[["median"]].add_prefix("total_week_")
    whole = {} if output.facts["pending"] else sums.to_dict("index").get(WHOLE_FEED, {})
    return own.to_dict("index") | {"": whole}
