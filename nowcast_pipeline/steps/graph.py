"""The pipeline's graph. Dagster's assets and jobs, and what is out of date, derive from it."""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import cache
from pkgutil import resolve_name
from typing import Any, cast

from nowcast_core import models
from nowcast_core.data.calendar import WEEK
from nowcast_pipeline.settings.schema import Settings
from nowcast_pipeline.steps.code_version import code_version


@dataclass(frozen=True)
class Step:
    name: str  # and its asset's
    job: str  # the asset job that runs it
    code: str  # its function; the step's version is a hash of this module and all it imports
    upstream: tuple[str, ...]
    window: str  # the dates that it reads
    settings: tuple[str, ...] = ()  # of `setting_values`; they bear on later steps too
    uses_model: bool = False

    @property
    def function(self) -> Callable[..., Any]:
        return resolve_name(f"nowcast_pipeline.{self.code}")


_MODEL_HISTORY = "The reports of the model's history, some months up to the date"
_DATE_ALONE = "The date's own results"
_STEPS = (
    Step(
        "raw_snapshots",
        job="ingest",
        code="store.intake:read_reports",
        upstream=(),
        window="The file that supplies the date",
        settings=("input",),
    ),
    Step(
        "lag_triangle",
        job="ingest",
        code="store.triangle:build",
        upstream=("raw_snapshots",),
        window="The date's snapshot and all earlier ones",
        settings=("max_delay",),
    ),
    Step(
        "incidents",
        job="learn",
        code="steps.incidents:run",
        upstream=("lag_triangle",),
        window=_MODEL_HISTORY,
        settings=("max_delay", "holidays", "geography", "incidents"),
    ),
    Step(
        "lag_priors",
        job="learn",
        code="steps.lag_priors:run",
        upstream=("lag_triangle", "incidents"),
        window=_MODEL_HISTORY,
        settings=("options", "truth_lag", "horizon", "seed"),
        uses_model=True,
    ),
    Step(
        "nowcasts",
        job="nowcast_areas",
        code="steps.nowcasts:draw",
        upstream=("lag_priors",),
        window=_MODEL_HISTORY,
        uses_model=True,
    ),
    Step(
        "consistency",
        job="judge",
        code="steps.consistency:run",
        upstream=("nowcasts",),
        window=_DATE_ALONE,
    ),
    Step(
        "reproduction",
        job="judge",
        code="steps.reproduction:run",
        upstream=("nowcasts",),
        window=_DATE_ALONE,
        settings=("generation_time", "generation_time_is_set", "tests"),
    ),
    Step(
        "seasonal",
        job="judge",
        code="steps.seasonal:run",
        upstream=("lag_triangle", "nowcasts"),
        window="The date's own results, and the counts of all earlier years",
        settings=("leave_out",),
    ),
    Step(
        "alerts",
        job="judge",
        code="steps.alerts:run",
        upstream=("incidents", "nowcasts", "consistency", "seasonal"),
        window=_DATE_ALONE,
        settings=("rules",),
    ),
    Step(
        "backtest_scores",
        job="backtest",
        code="steps.backtest_scores:run",
        upstream=("lag_triangle", "nowcasts", "reproduction", "seasonal", "alerts"),
        window=f"The date's results, and the reports up to truth_lag + {WEEK} days after it "
        "(or + horizon, if that is longer)",
    ),
    Step(
        "report",
        job="write_report",
        code="outputs.report.writing:report_page",
        upstream=("reproduction", "seasonal", "alerts", "backtest_scores"),
        window="The results and scores of the date and of earlier ones",
        settings=("title",),
    ),
)
STEPS = {step.name: step for step in _STEPS}  # each after its upstream steps
JOBS = {step.job: tuple(s.name for s in _STEPS if s.job == step.job) for step in _STEPS}
# The jobs that make one date's results, which are published once all their steps are up to date.
DATE_JOBS = ("learn", "nowcast_areas", "judge")
DATE_STEPS = tuple(name for job in DATE_JOBS for name in JOBS[job])


def setting_values(settings: Settings) -> dict[str, Any]:
    """The settings that steps name. `Day.used` resolves some for a date, and files by content."""
    plain = ("holidays", "horizon", "max_delay", "seed", "title", "truth_lag")
    return {name: getattr(settings, name) for name in plain} | {
        "input": settings.input.model_dump(exclude_defaults=True),
        "incidents": settings.incidents.model_dump(mode="json"),
        "options": asdict(cast(Any, settings.chosen_model())),
        "generation_time": asdict(settings.reproduction.generation),
        "generation_time_is_set": settings.reproduction.generation_time is not None,
        "leave_out": settings.seasons.model_dump(mode="json")["leave_out"],
        "geography": settings.geography is not None,
        "tests": settings.reproduction.tests is not None,
        "rules": [asdict(rule) for rule in settings.alerts.rules],
    }


def version(name: str, settings: Settings) -> str:
    """Changes with the step's module, with any that it imports, and with the model's."""
    step = STEPS[name]
    modules = [f"nowcast_pipeline.{step.code.partition(':')[0]}"]
    if step.uses_model:
        modules += [type(settings.chosen_model()).__module__, models.module_of(settings.model)]
    return code_version(*modules, readers=not step.upstream)


@cache
def earlier_steps(name: str) -> tuple[str, ...]:
    """The date's own steps that this one follows from, directly or not."""
    direct = [step for step in STEPS[name].upstream if step in DATE_STEPS]
    found = {*direct, *(step for before in direct for step in earlier_steps(before))}
    return tuple(step for step in DATE_STEPS if step in found)
