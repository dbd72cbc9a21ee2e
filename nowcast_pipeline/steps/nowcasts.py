"""The step that draws some or all of a date's areas, and merges them with those already drawn."""

from collections.abc import Collection

import pandas as pd

from nowcast_core.data.task import Task
from nowcast_core.models.interface import Shared
from nowcast_core.results.summary import Summary, summarise
from nowcast_pipeline.steps.day import Day, Inputs
from nowcast_pipeline.steps.facts import NowcastsFacts
from nowcast_pipeline.steps.lag_priors import LEARNED
from nowcast_pipeline.store import learned, parquet, tables
from nowcast_pipeline.store.progress import SILENT, Progress
from nowcast_pipeline.store.results import Output
from nowcast_pipeline.store.tables import Table

BY_AREA = (
    tables.NOWCASTS,
    tables.DISTRIBUTIONS,
    tables.HEADLINES,
    tables.AREA_TRENDS,
    tables.ONE_STEP,
    tables.DIAGNOSTICS,
)
SUMMED = (tables.TOTALS, tables.TOTAL_HEADLINES, tables.TOTAL_DISTRIBUTIONS, tables.TOTAL_TRENDS)


def fitted(inputs: Inputs) -> tuple[Task, Shared]:
    """All that is needed to draw any area again, exactly as before."""
    day = inputs.day
    task = day.marked_task(inputs.read(tables.INCIDENT_HISTORY))
    return task, learned.read(day.home, inputs.file(LEARNED), day.model)


def undrawn(day: Day) -> set[str] | None:
    """The areas that are not yet tried or have failed; None if all are out of date."""
    draft = day.inputs("nowcasts").outputs
    drawn = draft.get("nowcasts")
    if not drawn or drawn.key != day.key("nowcasts", draft):
        return None
    facts, is_whole = NowcastsFacts.of(draft), day.home.holds(drawn.files.values())
    return {*facts.pending, *facts.failed} if is_whole else None


def total_failure(day: Day) -> str | None:
    """Why the date has nothing to publish, if the model failed in every area."""
    facts = NowcastsFacts.of(day.record().draft)
    if not facts.failed or facts.failed.keys() != set(facts.pending):
        return None
    return (
        f"{day.settings.model} failed in every area on {day.as_of}, so it has no new results: "
        f"{next(iter(facts.failed.values()))}"
    )


def draw_if_due(day: Day, codes: set[str], force: bool, progress: Progress) -> Output:
    """Draw those of these areas that are not up to date."""
    due = undrawn(day)
    if force or due is None:
        return draw(day, codes, progress)
    return draw(day, codes & due, progress) if codes & due else day.record().draft["nowcasts"]


def draw(day: Day, codes: Collection[str] | None = None, progress: Progress = SILENT) -> Output:
    inputs = day.inputs("nowcasts")
    task, shared = fitted(inputs)

    def summary_of(wanted: Collection[str]) -> Summary:
        areas = [area for area, code in enumerate(task.areas) if code in wanted]
        with progress.task(f"Nowcasting {day.as_of}", len(areas)) as advance:
            return summarise(task, day.model, shared, areas, day.settings.threads, advance)

    everywhere = set(task.areas)
    wanted = everywhere if codes is None else everywhere.intersection(codes)
    summary = summary_of(wanted)
    with day.home.lock(f"areas-{day.as_of.day}"):  # runs on other areas of this date merge in turn
        earlier = day.record().draft.get("nowcasts")
        if (
            wanted == everywhere
            or earlier is None
            or earlier.key != day.key("nowcasts", inputs.outputs)
            or not day.home.holds(earlier.files.values())
        ):
            earlier = NowcastsFacts(pending=list(task.areas)).output("", {})
        before = NowcastsFacts.of({"nowcasts": earlier})
        frames = {table: _merged(day, earlier, table, wanted, summary) for table in BY_AREA}
        failed = _without(before.failed, wanted) | summary.failures
        warnings = _without(before.warnings, wanted) | summary.warnings
        pending = sorted(set(before.pending) - wanted)
        if failed.keys() == everywhere:  # nothing to publish: it would read as an all-clear
            pending = sorted(everywhere)
        if wanted == everywhere or pending:
            frames |= {table: getattr(summary, table.name) for table in SUMMED}
        elif not before.pending and failed.keys() == before.failed.keys():
            frames |= {table: parquet.read(day.home, earlier.files[table.name]) for table in SUMMED}
        else:  # draws are not kept, but they repeat exactly
            whole = summary_of(everywhere - failed.keys())
            frames |= {table: getattr(whole, table.name) for table in SUMMED}
        facts = NowcastsFacts(failed=failed, warnings=warnings, pending=pending)
        return inputs.save(inputs.output(frames, facts))


def _merged(
    day: Day, earlier: Output, table: Table, redrawn: set[str], summary: Summary
) -> pd.DataFrame:
    fresh = getattr(summary, table.name)
    if table.name not in earlier.files:
        return fresh
    kept = parquet.read(day.home, earlier.files[table.name])
    kept = kept.loc[~kept["area_code"].isin(redrawn), kept.columns.intersection(fresh.columns)]
    return pd.concat([frame for frame in (kept, fresh) if len(frame)] or [fresh], ignore_index=True)


def _without(by_area: dict, areas: set[str]) -> dict:
    return {code: value for code, value in by_area.items() if code not in areas}


def content_hashes(day: Day, output: Output) -> dict[str, int]:
    """A hash of each area's rows of the nowcasts."""
    rows = parquet.read(day.home, output.files[tables.NOWCASTS.name])
    return pd.util.hash_pandas_object(rows, index=False).groupby(rows["area_code"]).sum().to_dict()


def latest_week(day: Day, output: Output, table: Table) -> pd.DataFrame:
    """The latest week's cases, as reported and as nowcast, by the code of each area or total."""
    rows, task = parquet.read(day.home, output.files[table.name]), day.task
    target = "sum7" if task.axis.is_daily else "count"
    rows = rows[(rows["target"] == target) & (rows["lag"] == task.as_of - task.headline_day)]
    return rows.set_index("area_code")[["reported", "median", "lower_95", "upper_95"]]
