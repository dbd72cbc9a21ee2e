"""What each step notes beside its tables, and what its asset shows and checks of that.

A field that is added later needs a default, since the records of earlier releases lack it.
"""

from collections.abc import Mapping
from datetime import date
from typing import Any, ClassVar, Literal, Self

from pydantic import BaseModel, ConfigDict

from nowcast_core.data.calendar import to_day
from nowcast_core.data.time_axis import TimeAxis
from nowcast_core.monitoring.alerts import REPORTING_PROBABILITY
from nowcast_pipeline.store.results import Output


class Facts(BaseModel):
    model_config = ConfigDict(frozen=True, defer_build=True, ser_json_inf_nan="constants")
    made_by: ClassVar[str]  # the step

    @classmethod
    def of(cls, outputs: Mapping[str, Output]) -> Self:
        """From a record's `draft` or `published`."""
        return cls.model_validate(outputs[cls.made_by].stored_facts)

    def output(self, key: str, files: dict[str, str]) -> Output:
        return Output(key, files, self.model_dump(mode="json"))

    def shown(self) -> dict[str, Any]:
        """The metadata of the date's partition."""
        return self.model_dump(mode="json", exclude_none=True)

    def problems(self) -> dict[str, list[str]]:
        """By the name of the asset check that they fail."""
        return {}


class IncidentsFacts(Facts):
    made_by = "incidents"
    critical: list[str]
    warning: list[str]
    names: str = ""  # a fingerprint of what the areas were called

    def shown(self) -> dict[str, Any]:
        return {"critical": len(self.critical), "warning": len(self.warning)}

    def problems(self) -> dict[str, list[str]]:
        return {"no_critical_incident": self.critical, "no_minor_incident": self.warning}


class FitFacts(Facts):
    made_by = "lag_priors"
    headline_date: date
    step: int
    max_delay: int
    warnings: list[str]
    truth_lag: int | None = None
    week_ends: bool | None = None
    measure: Literal["count", "ratio", "rate"] = "count"
    strata: list[str] = []  # the keys, if they are crossed
    signals: list[str] = []

    @property
    def axis(self) -> TimeAxis:
        return TimeAxis.stored(self.step, to_day(self.headline_date), bool(self.week_ends))

    def shown(self) -> dict[str, Any]:
        return {"max_delay": self.max_delay, "headline_date": str(self.headline_date)}

    def problems(self) -> dict[str, list[str]]:
        return {"enough_to_learn_from": self.warnings}


class NowcastsFacts(Facts):
    made_by = "nowcasts"
    failed: dict[str, str] = {}  # the cause, by area
    warnings: dict[str, tuple[str, ...]] = {}  # by area
    pending: list[str] = []  # the areas that are not yet tried

    def problems(self) -> dict[str, list[str]]:
        failures = [f"{code} failed: {cause}." for code, cause in sorted(self.failed.items())]
        return {"every_area_has_a_result": failures}


class ConsistencyFacts(Facts):
    made_by = "consistency"
    misfit: float | None
    probability: float

    def problems(self) -> dict[str, list[str]]:
        if self.probability < REPORTING_PROBABILITY:
            return {}
        return {"reports_fit_the_model": [f"Reports missed by {self.misfit:.1f} times the usual."]}


class ReproductionFacts(Facts):
    made_by = "reproduction"
    blank: int  # areas with no R

    def problems(self) -> dict[str, list[str]]:
        return {"every_area_has_r": [f"{self.blank} areas have no R."] if self.blank else []}


class SeasonalFacts(Facts):
    """Numbers of areas. A baseline takes two years of counts, and bands two whole seasons."""

    made_by = "seasonal"
    with_baseline: int = 0
    with_bands: int = 0


class AlertsFacts(Facts):
    made_by = "alerts"
    active: dict[str, int]  # areas, by rule
    unjudged: dict[str, int]
    without_history: list[str] = []  # the seasonal rules that no area has the history for
    for_counts: list[str] = []  # the rules on cases per 100,000, if the feed is of rates

    def shown(self) -> dict[str, Any]:
        return {f"active: {rule}": count for rule, count in self.active.items()}

    def problems(self) -> dict[str, list[str]]:
        return {"every_rule_is_judged": self.unjudged_sentences()}

    def unjudged_sentences(self) -> list[str]:
        sentences = [
            f"The rule {rule!r} is a rate, and {count} area{' has' if count == 1 else 's have'} no "
            "population; give a geography, or give the rule a count."
            for rule, count in self.unjudged.items()
        ] + [
            f"The rule {rule!r} is not judged yet: it takes two whole seasons of counts."
            for rule in self.without_history
        ]
        return sentences + [
            f"The rule {rule!r} is not judged: weekly_rate is for a feed of counts. Give its "
            "threshold as count, in the feed's own unit."
            for rule in self.for_counts
        ]


class BacktestFacts(Facts):
    """The scores are means over areas, for the latest period's cases."""

    made_by = "backtest_scores"
    truth_lag: int | None = None
    error: float | None = None
    baseline_error: float | None = None
    relative_error: float | None = None
    wis: float | None = None
    coverage_95: float | None = None


class Provenance(Facts):
    made_by = "provenance"
    settings: dict[str, Any]  # as in the table `results`


def facts_of(step: str, outputs: Mapping[str, Output]) -> Facts:
    kind = next((kind for kind in Facts.__subclasses__() if kind.made_by == step), None)
    return kind.of(outputs) if kind else Facts()
