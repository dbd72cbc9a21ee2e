"""What is known of each area in each period that may tell what follows.

Every array is [area, period] on the forecast's scale, and zero where unknown. A predictor for a
period uses no later period, so the past can be replayed. Only the scale comes from the whole
history. Their sizes are set so that one ridge penalty suits them all.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from nowcast_core.data.arrays import Bools, Floats
from nowcast_core.forecasting.scale import PEAK

# An area's true change from one period to the next, beyond what areas share. Where counting noise
# is larger than this, the other areas say more about its growth than it does itself.
OWN_CHANGE = 0.12
# How far below its usual peak an area begins to count as near it.
NEAR_PEAK = 0.6
# The weight that a running mean keeps from one period to the next.
SHORT, MEDIUM, LONG = 0.6, 0.85, 0.97
# The bandwidths, in years, over which other years are taken to be at the same point of the season:
# one for the epidemic, and one narrow enough for a holiday.
SEASON, HOLIDAY = 1.5 / 52, 0.6 / 52

Predictors = dict[str, Floats]


@dataclass(frozen=True, eq=False)
class Panel:
    level: Floats  # NaN where unknown
    noise: Floats  # the standard deviation of counting noise
    signals: Sequence[Floats]  # each on a scale of its own, and NaN where unknown
    per_year: float
    # On daily data: the change from a week before in the week's last days, less that in all of it.
    turn: Floats | None = None

    @cached_property
    def known(self) -> Bools:
        return np.isfinite(self.level)

    def shared(self, values: Floats) -> Floats:
        """The mean over areas, in which noisy ones count for less, given to each area."""
        weight = filled(np.isfinite(values) / (self.noise**2 + OWN_CHANGE**2 / 2))
        mean = (filled(values) * weight).sum(axis=0) / weight.sum(axis=0).clip(1e-9)
        return np.broadcast_to(mean, values.shape)

    @cached_property
    def changes(self) -> list[Floats]:
        """The latest change, and the three before it."""
        return [earlier(self.level, lag) - earlier(self.level, lag + 1) for lag in range(4)]

    @cached_property
    def shared_changes(self) -> list[Floats]:
        return [self.shared(change) for change in self.changes]

    @cached_property
    def own_changes(self) -> list[Floats]:
        return [filled(x - y) for x, y in zip(self.changes, self.shared_changes, strict=True)]

    @cached_property
    def noisiness(self) -> Floats:
        """The share of an area's own change that is counting noise."""
        return filled(self.noise**2 / (self.noise**2 + OWN_CHANGE**2))

    @cached_property
    def shared_growth(self) -> Floats:
        return self.shared_changes[0] + self.shared_changes[1]

    @cached_property
    def from_peak(self) -> Floats:
        """The level less the usual peak of the periods so far. NaN where unknown."""
        return self.level - pd.DataFrame(self.level.T).expanding().quantile(PEAK).to_numpy().T

    @cached_property
    def years_seen(self) -> Floats:
        """Rises to one over an area's first year, before which its usual peak means little."""
        return (self.known.cumsum(axis=1) / self.per_year).clip(max=1) ** 2

    def growth(self) -> Predictors:
        """How growth persists: an area's own, and that of all areas."""
        own, shared = self.own_changes, self.shared_changes
        apart = self.level - self.shared(self.level)
        found = {
            "apart, for long": filled(apart - running_mean(apart, LONG)) / 2,
            "apart, lately": filled(apart - running_mean(apart, MEDIUM)),
        }
        if self.turn is not None:
            found["turn"] = filled(self.turn) * (1 - self.noisiness)
            found["turn of all"] = 3 * self.shared(self.turn)
        for lag, lags in enumerate(([0], [1], [2, 3])):
            found[f"change {lag}"] = filled(sum(self.changes[at] for at in lags))
            found[f"change of all {lag}"] = np.sum([shared[at] for at in lags], axis=0)
            found[f"noisy change {lag}"] = self.noisiness * own[lag]
        return found

    def peak(self) -> Predictors:
        """How growth ends as an area nears or passes its usual peak."""
        near = filled(self.from_peak + NEAR_PEAK).clip(0) * self.years_seen
        return {"near peak": near, "all near peak": self.shared(near)}

    def signal(self) -> Predictors:
        """What each signal did that the feed has not, in the area and in all."""
        found = {}
        for at, signal in enumerate(self.signals):
            for lag in range(3):
                news = earlier(signal, lag) - earlier(signal, lag + 1) - self.changes[lag]
                found[f"signal {at}: change {lag}"] = filled(news)
                found[f"signal {at}: change of all {lag}"] = self.shared(news)
            gap = signal - self.level
            gap = gap - running_mean(gap, MEDIUM)
            found[f"signal {at}: gap"] = filled(gap)
            found[f"signal {at}: gap of all"] = self.shared(gap)
            found[f"signal {at}: noisy gap"] = self.noisiness * filled(gap - self.shared(gap))
        return found

    def season(self, ahead: int) -> Predictors:
        """What happened from this time of year in earlier years, shrunk toward nothing.

        For the years before the feed began, a signal stands in.
        """
        change = later(self.level, ahead) - self.level
        for signal in self.signals:
            change = np.where(np.isnan(change), later(signal, ahead) - signal, change)
        usual, on_the_week = (
            filled(change) @ kernel / (np.isfinite(change) @ kernel + 1) for kernel in self._kernels
        )
        return {
            "usual change": 3 * usual,
            "usual change of all": 3 * self.shared(usual),
            "holiday": 2 * self.shared(on_the_week - usual),
            "below the usual": 0.3 * self._below_usual,
        }

    def unrest(self) -> Predictors:
        """What may tell the size of an error, on the log scale."""

        def movement(change: Floats, memory: float) -> Floats:
            return np.log(np.sqrt(running_mean(change**2, memory)) + OWN_CHANGE / 4)

        return {
            "noise": np.log(filled(self.noise) + OWN_CHANGE / 4),
            "own": movement(self.changes[0] - self.shared_changes[0], MEDIUM),
            "shared": movement(self.shared_changes[0], SHORT),
            "latest": movement(self.changes[0], SHORT),
            "growth": self.shared_growth * 0.75,
        }

    @cached_property
    def _below_usual(self) -> Floats:
        kernel = self._kernels[0]
        years = self.known @ kernel
        return filled((filled(self.level) @ kernel - years * self.level) / (years + 1))

    @cached_property
    def _kernels(self) -> list[Floats]:
        """[earlier period, period] Weights that add up to about one for each earlier year."""
        time = np.arange(self.level.shape[1]) / self.per_year
        years = time - time[:, None]
        apart = years - np.rint(years)
        widths = [max(width, 0.4 / self.per_year) for width in (SEASON, HOLIDAY)]
        return [
            np.exp(-((apart / width) ** 2) / 2) * (years > 0.5) / (2.5 * width * self.per_year)
            for width in widths
        ]


def filled(values: Floats | int) -> Floats:
    return np.where(np.isnan(values), 0.0, values)


def earlier(values: Floats, periods: int) -> Floats:
    """The values of so many periods before."""
    moved = np.full(values.shape, np.nan)
    moved[:, periods:] = values[:, : max(values.shape[1] - periods, 0)]
    return moved


def later(values: Floats, periods: int) -> Floats:
    return earlier(values[:, ::-1], periods)[:, ::-1]


def running_mean(values: Floats, memory: float) -> Floats:
    return filled(pd.DataFrame(values.T).ewm(alpha=1 - memory).mean().to_numpy().T)
