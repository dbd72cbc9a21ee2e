"""Alert rules, and each one's probability from a nowcast's distributions.

Jersakova et al., equations 32 and 33: the share of the posterior beyond a threshold. An `unusual`
rule has instead one less its q-value, so its `probability` of 0.95 is a false discovery rate of 5%.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from nowcast_core.data.arrays import Floats
from nowcast_core.data.calendar import WEEK
from nowcast_core.data.errors import NowcastError
from nowcast_core.data.time_axis import TimeAxis
from nowcast_core.monitoring.consistency import MISFIT, misfit
from nowcast_core.monitoring.trend import FEWEST_CASES, LIKELY
from nowcast_core.results.summary import points_of

RATE_PER = 100_000
REPORTING = "reporting"
REPORTING_PROBABILITY = 0.8
LEAST_RISE = 0.02  # over a week or month
# The thresholds of which each kind of rule takes one.
LIMITS = {
    "level": ("count", "weekly_rate"),
    "rising": (),
    "doubling": ("days",),
    "band": ("band",),
    "unusual": (),
}


@dataclass(frozen=True)
class Rule:
    """An alert is raised at `probability`, and lasts until that falls under `clear_below`."""

    name: str
    kind: Literal["level", "rising", "doubling", "band", "unusual"]
    probability: float = 0.8
    clear_below: float | None = None  # by default half of `probability`
    count: float | None = None  # level: cases in one of the feed's days, weeks or months
    weekly_rate: float | None = None  # level: cases a week per 100,000 people
    on: Literal["intensity", "week"] | None = None  # level; by default "week" for a rate
    days: float | None = None  # doubling: in fewer days than this
    over: int | None = None  # rising and doubling: 7 for the week's trend; else the newest step
    band: Literal["low", "moderate", "high", "very high"] | None = None  # band: this one or above

    def __post_init__(self) -> None:
        limits = ("count", "weekly_rate", "days", "band")
        given = {name for name in limits if getattr(self, name) is not None}
        takes = LIMITS[self.kind]
        if len(given) != bool(takes) or given - set(takes) or (self.on and self.kind != "level"):
            needs = " or ".join(takes) or "no threshold"
            raise NowcastError(f"{_a_rule(self.kind)} takes {needs}, and no other limit")
        if self.over is not None and self.kind not in ("rising", "doubling"):
            raise NowcastError(
                f"over is for rising and doubling rules, not for {_a_rule(self.kind)}"
            )
        given.discard("band")
        if self.over not in (None, WEEK):
            raise NowcastError(
                f"over must be {WEEK} (days), not {self.over}; omit it to judge the newest step"
            )
        if not all(getattr(self, name) >= 0 for name in given) or self.days == 0:
            raise NowcastError(f"{given.pop()} must be positive")
        if not (0 < self.probability <= 1 and 0 <= self.clears_at <= self.probability):
            raise NowcastError("a rule needs 0 ≤ clear_below ≤ probability ≤ 1")
        if self.name == REPORTING:
            raise NowcastError(f"the name {REPORTING!r} belongs to the built-in alert on the fit")

    @property
    def clears_at(self) -> float:
        return self.probability / 2 if self.clear_below is None else self.clear_below

    @property
    def is_seasonal(self) -> bool:
        return self.kind in ("band", "unusual")

    @property
    def quantity(self) -> str:
        """The quantity that the rule looks at."""
        if self.is_seasonal:
            return "week" if self.band else "unusual"
        if self.kind != "level":
            return "growth" if self.over is None else "trend"
        return self.on or ("intensity" if self.weekly_rate is None else "week")

    def limit(self, population: Floats, step: int) -> Floats:
        """[area] The threshold in the quantity's own unit; NaN for a rate with no population."""
        if self.weekly_rate is not None:
            per_period = self.weekly_rate * population / RATE_PER * (step / WEEK)
        elif self.count is not None:
            per_period = np.full(len(population), float(self.count))
        else:
            return np.full(len(population), np.log(2) / self.days if self.days else 0.0)
        return per_period * TimeAxis.stored(step, 0).span if self.quantity == "week" else per_period


def _a_rule(kind: str) -> str:
    return f"{'an' if kind == 'unusual' else 'a'} {kind} rule"


DEFAULT_RULES = (
    Rule("level", "level", weekly_rate=200),
    Rule("rising", "rising", probability=LIKELY, clear_below=0.5, over=WEEK),
    Rule("doubling", "doubling", days=14, probability=0.7, over=WEEK),
)
# A new home gets these too, if its feed has the history.
SEASONAL_RULES = (
    Rule("unusual", "unusual", probability=0.95, clear_below=0.7),
    Rule("high", "band", band="high", probability=0.7),
)


def evaluate(
    rules: Sequence[Rule],
    headlines: pd.DataFrame,
    population: pd.Series,
    step: int,
    seasonal: pd.DataFrame | None = None,
    unusual: pd.DataFrame | None = None,
) -> pd.DataFrame:
    """A row for each area and rule, but where the population or the history that it needs lacks.

    An area that can have no verdict of growth has no alert on its trend either: it has too few
    cases, or fewer than the week before. Nor is growth that rounds to nothing an alert.
    """
    frames, recent = [], headlines[headlines["target"] == "fortnight"]
    too_few = recent.loc[np.median(points_of(recent), axis=1) < FEWEST_CASES, "area_code"]
    changes = headlines[headlines["target"] == "change"]
    needed = 0.975 if step == 1 else 0.5  # as in `verdicts`
    fell = changes.loc[(points_of(changes) < 0).mean(axis=1) >= needed, "area_code"]
    for rule in rules:
        if rule.is_seasonal and (seasonal is None or unusual is None or seasonal.empty):
            continue
        rows = headlines[headlines["target"] == ("week" if rule.is_seasonal else rule.quantity)]
        codes = rows["area_code"]
        if rule.kind == "unusual" and unusual is not None:
            found = _against_ordinary(rows, unusual.set_index("area_code").reindex(codes), step)
        elif rule.band and seasonal is not None:
            day, span = pd.Timestamp(rows["reference_date"].max()), TimeAxis.stored(step, 0).span
            limits = _band_limits(seasonal, rule.band, day, span)
            found = _against_limit(rows, limits.reindex(codes).to_numpy(float))
        else:
            found = _against_limit(
                rows, rule.limit(population.reindex(codes).to_numpy(float), step)
            )
        muted = codes.isin(too_few).to_numpy() & (rule.quantity == "trend")
        average = (found.moving_average > found.threshold) & ~muted
        muted |= codes.isin(fell).to_numpy() & (rule.quantity == "trend")
        reached = found.probability >= rule.probability
        if rule.kind == "rising":
            muted |= found.estimate * TimeAxis.stored(step, 0).span_days < LEAST_RISE
            if rule.over and rule.probability == LIKELY:  # "likely growing" starts above it
                reached = found.probability > LIKELY
        judged = rows[["area_code", "reference_date"]].assign(
            rule=rule.name,
            probability=found.probability,
            active=reached & ~muted,
            clear=(found.probability < rule.clears_at) | muted,
            quantity=rule.quantity,
            estimate=found.estimate,
            threshold=found.threshold,
            moving_average_active=average,
        )
        frames.append(judged[np.isfinite(found.threshold)])
    return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame()


class _Finding(NamedTuple):
    """[area]"""

    probability: Floats
    estimate: Floats
    threshold: Floats
    moving_average: Floats


def _against_limit(headlines: pd.DataFrame, limit: Floats) -> _Finding:
    points, average = points_of(headlines), headlines["moving_average"].to_numpy(float)
    chance = (points > limit[:, None]).mean(axis=1)
    return _Finding(chance, np.median(points, axis=1).astype(float), limit, average)


def _band_limits(seasonal: pd.DataFrame, band: str, day: pd.Timestamp, span: int) -> pd.Series:
    """By area, for the week to that day. A daily rate's are for each day, and add up over it."""
    days = span if (seasonal["target"] == "rate").any() else 1
    rows = seasonal[(day - seasonal["reference_date"]).dt.days.between(0, days - 1)]
    return rows.groupby("area_code")[f"{band.replace(' ', '_')}_above"].mean() * days


def _against_ordinary(weeks: pd.DataFrame, unusual: pd.DataFrame, step: int) -> _Finding:
    """In multiples of the expected count, over the span that `unusual` found most surprising."""
    q_value, reported, so_far, expected, limit = (
        unusual[name].to_numpy(float)
        for name in ("q_value", "reported", "expected_so_far", "expected", "limit")
    )
    periods = np.rint((unusual["last_date"] - unusual["first_date"]).dt.days.to_numpy() / step) + 1
    average = weeks["moving_average"].to_numpy(float) * periods / TimeAxis.stored(step, 0).span
    return _Finding(1 - q_value, reported / so_far.clip(1e-9), limit / expected, average / expected)


def reporting(consistency: pd.DataFrame, headlines: pd.DataFrame) -> pd.DataFrame:
    """The alert that the fit should not be trusted: one verdict, repeated for every area."""
    if consistency.empty:
        return pd.DataFrame()
    factor, probability = misfit(consistency)
    return (
        headlines[["area_code", "reference_date"]]
        .drop_duplicates()
        .assign(
            rule=REPORTING,
            probability=probability,
            active=probability >= REPORTING_PROBABILITY,
            clear=probability < REPORTING_PROBABILITY / 2,
            quantity="misfit",
            estimate=factor,
            threshold=MISFIT,
        )
    )


def coinciding_incidents(areas: pd.Series, incidents: pd.DataFrame) -> pd.Series:
    """For each area, the kinds of the incidents that touch it, or null."""
    kinds: dict[str, set[str]] = {code: set() for code in areas}
    for incident in incidents.itertuples():
        for code in incident.areas if len(incident.areas) else kinds:
            kinds.get(code, set()).add(incident.kind)
    return areas.map({code: ", ".join(sorted(found)) or None for code, found in kinds.items()})
