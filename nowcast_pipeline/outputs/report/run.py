"""What a date's results were made from, and how the page speaks of its periods and values."""

from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any

from nowcast_core.data.calendar import WEEK, to_date, to_day
from nowcast_core.data.time_axis import TimeAxis
from nowcast_core.monitoring.alerts import Rule
from nowcast_core.reproduction.generation import GenerationTime
from nowcast_pipeline.outputs.report import wording

# The periods that the charts show before those that are still filling in.
SETTLED_PERIODS = {"day": 6 * WEEK, "week": 26, "month": 18}
# The periods of past alert probabilities, and of counts behind observed completeness.
RECENT_PERIODS = {"day": 4 * WEEK, "week": 12, "month": 12}


@dataclass(frozen=True)
class Run:
    """What the date's results were made from."""

    as_of: date
    model: str
    headline_date: date
    last_report: date
    axis: TimeAxis
    max_delay: int
    version: str
    settings: dict[str, Any]
    failed_areas: list[str]
    warnings: list[str]
    measure: str = "count"  # or ratio, or rate
    strata: tuple[str, ...] = ()  # the keys of a crossed feed

    @property
    def step(self) -> int:
        return self.axis.step

    @property
    def rules(self) -> list[Rule]:
        return [Rule(**rule) for rule in self.settings["rules"]]

    @property
    def truth_lag(self) -> int | None:
        """The lag of the count that was predicted. Dates stored in format 1 have none."""
        return self.settings.get("truth_lag")

    @property
    def generation_time(self) -> GenerationTime | None:
        """None until the user has set one: the default is COVID-19's."""
        given = GenerationTime(**self.settings["generation_time"])
        is_set = self.settings.get("generation_time_is_set", given != GenerationTime())
        return given if is_set else None

    @property
    def is_rate(self) -> bool:
        """Rates are never added, over areas or days."""
        return self.measure == "rate"

    @property
    def span(self) -> int:
        """The periods in a headline."""
        return 1 if self.is_rate else self.axis.span

    @property
    def span_name(self) -> str:
        return self.axis.unit if self.span == 1 else self.axis.span_name

    def period(self, when: date | None = None) -> str:
        """What a headline covers, to start a label; by default the latest."""
        when = when or self.headline_date
        return wording.period(when, self.axis) if self.span == self.axis.span else wording.day(when)

    def the_period(self, when: date | None = None) -> str:
        return self.period(when).replace("Week", "the week")

    @property
    def first_shown(self) -> date:
        periods = self.max_delay // self.step + SETTLED_PERIODS[self.axis.unit]
        return to_date(self.axis.shift(to_day(self.headline_date), -periods))

    @property
    def recent(self) -> timedelta:
        return timedelta(RECENT_PERIODS[self.axis.unit] * self.step)

    @property
    def period_target(self) -> str:
        return "rate" if self.is_rate else "count"

    @property
    def week_target(self) -> str:
        """The target that a headline gives."""
        return "sum7" if self.span > 1 else self.period_target

    @property
    def is_ratio(self) -> bool:
        return self.measure == "ratio"

    @property
    def lead_target(self) -> str:
        """The target that the page leads with: a ratio if there is one."""
        if not self.is_ratio:
            return self.week_target
        return "ratio7" if self.span > 1 else "ratio"

    def lead_amount(
        self, median: float, lower: float, upper: float, reported: float = 0
    ) -> tuple[str, str]:
        if self.is_ratio:
            return wording.fractional(median, lower, upper, as_share=True)
        return self.amount(median, lower, upper, reported)

    def amount(
        self, median: float, lower: float, upper: float, reported: float = 0
    ) -> tuple[str, str]:
        """A value of the feed and its interval, in words."""
        if self.is_rate:
            return wording.fractional(median, lower, upper)
        return wording.rounded(median, lower, upper, reported)

    def exactly(self, value: float) -> str:
        return wording.figures(value) if self.is_rate else wording.number(value)
