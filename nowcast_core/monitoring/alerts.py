"""Alert rules, and each one's probability from a nowcast's distributions.

Jersakova et al., equations 32 and 33: the share of the posterior beyond a threshold.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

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


@dataclass(frozen=True)
class Rule:
    """An alert is raised at `probability`, and lasts until that falls under `clear_below`."""

    name: str
    kind: Literal["level", "rising", "doubling"]
    probability: float = 0.8
    clear_below: float | None = None  # by default half of `probability`
    count: float | None = None  # level: cases in one of the feed's days, weeks or months
    weekly_rate: float | None = None  # level: cases a week per 100,000 people
    on: Literal["intensity", "week"] | None = None  # level; by default "week" for a rate
    days: float | None = None  # doubling: in fewer days than this
    over: int | None = None  # rising and doubling: 7 for the week's trend; else the newest step

    def __post_init__(self) -> None:
        given = {
            name for name in ("count", "weekly_rate", "days") if getattr(self, name) is not None
        }
        allowed: dict[str, list[set[str]]] = {
            "level": [{"count"}, {"weekly_rate"}],
            "rising": [set()],
            "doubling": [{"days"}],
        }
        if given not in allowed[self.kind] or (self.on and self.kind != "level"):
            needs = {"level": "count or weekly_rate", "rising": "no threshold", "doubling": "days"}
            raise NowcastError(f"a {self.kind} rule takes {needs[self.kind]}, and no other limit")
        if self.over is not None and self.kind == "level":
            raise NowcastError("over is for rising and doubling rules, not for a level rule")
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
    def quantity(self) -> str:
        """The headline quantity that the rule looks at."""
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


DEFAULT_RULES = (
    Rule("level", "level", weekly_rate=200),
    Rule("rising", "rising", probability=LIKELY, clear_below=0.5, over=WEEK),
    Rule("doubling", "doubling", days=14, probability=0.7, over=WEEK),
)


def evaluate(
    rules: Sequence[Rule], headlines: pd.DataFrame, population: pd.Series, step: int
) -> pd.DataFrame:
    """A row for each area and rule, but for rates in areas of unknown population.

    An area with too few cases for a verdict on its trend has no alert on that trend either.
    """
    frames, recent = [], headlines[headlines["target"] == "fortnight"]
    too_few = recent.loc[np.median(points_of(recent), axis=1) < FEWEST_CASES, "area_code"]
    for rule in rules:
        rows = headlines[headlines["target"] == rule.quantity]
        points = points_of(rows)
        limit = rule.limit(population.reindex(rows["area_code"]).to_numpy(float), step)
        probability = (points > limit[:, None]).mean(axis=1)
        muted = rows["area_code"].isin(too_few).to_numpy() & (rule.quantity == "trend")
        judged = rows[["area_code", "reference_date"]].assign(
            rule=rule.name,
            probability=probability,
            active=(probability >= rule.probability) & ~muted,
            clear=(probability < rule.clears_at) | muted,
            quantity=rule.quantity,
            estimate=np.median(points, axis=1).astype(float),
            threshold=limit,
            moving_average_active=(rows["moving_average"].to_numpy(float) > limit) & ~muted,
        )
        frames.append(judged[np.isfinite(limit)])
    return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame()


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
