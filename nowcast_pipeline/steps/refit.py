"""A stored date's fit, for drawing from it again after the model's code has changed."""

from collections.abc import Collection

from nowcast_core.data.errors import NowcastError
from nowcast_core.data.task import Task
from nowcast_core.models.interface import Shared
from nowcast_core.results.draws import learn
from nowcast_pipeline.steps import incidents, lag_priors
from nowcast_pipeline.steps.day import Day, Inputs
from nowcast_pipeline.steps.facts import Provenance
from nowcast_pipeline.steps.nowcasts import fitted
from nowcast_pipeline.steps.publication import input_hashes
from nowcast_pipeline.store import parquet, tables
from nowcast_pipeline.store.progress import Progress
from nowcast_pipeline.store.results import Record


def published_fit(day: Day, record: Record, progress: Progress) -> tuple[Task, Shared]:
    """The stored fit or, if other code made it, a new one on the same reports. Stores nothing."""
    inputs = Inputs(day, "nowcasts", record.published)
    if "nowcasts" not in day.outdated(record.published):
        return fitted(inputs)
    files = parquet.read(day.home, record.files[tables.RESULTS.name])["inputs"].item()
    geography = Provenance.of(record.published).settings["geography"]
    if (list(files), geography) != (input_hashes(day), day.used["geography"]):
        raise NowcastError(
            f"{day.as_of} is out of date, so its draws cannot be repeated; first run "
            f"nowcast run --as-of {day.as_of}"
        )
    progress.say(
        f"Warning: {day.as_of} was stored by another version of the code, so it is refitted from "
        "the stored triangle, and its draws may differ from its published quantiles. "
        f"nowcast run --as-of {day.as_of} makes them agree."
    )
    task = day.marked_task(inputs.read(tables.INCIDENT_HISTORY))
    return task, learn(task, day.model)


def refit_if_outdated(day: Day, progress: Progress) -> bool:
    """For a date, some of whose areas are to be drawn. Returns whether it had to be fitted."""
    if is_outdated := "lag_priors" in day.outdated(day.record().draft):
        is_stored = _has_outdated_fit(day)
        progress.say(_sentence(day) if is_stored else f"{day.as_of} is fitted first, in all areas.")
        incidents.run(day)
        lag_priors.run(day)
    return is_outdated


def check_redraw(day: Day, codes: Collection[str], progress: Progress) -> None:
    """Before a command draws these areas again: refuse unknown ones, and say if more is needed."""
    if unknown := set(codes) - set(day.task.areas):
        raise NowcastError(
            f"there is no area {min(unknown)} in the feed on {day.as_of}; give a code, "
            f"such as {day.task.areas[0]}"
        )
    if _has_outdated_fit(day):
        progress.say(_sentence(day))


def _has_outdated_fit(day: Day) -> bool:
    draft = day.record().draft
    return "lag_priors" in draft and "lag_priors" in day.outdated(draft)


def _sentence(day: Day) -> str:
    return (
        f"The stored fit of {day.as_of} is from other code, settings or files, so it is refitted "
        "from the stored triangle, and all its areas are drawn again."
    )
