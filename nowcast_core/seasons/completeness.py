"""How much of each recent count is usually reported by now, from the feed's earlier reports.

It owes nothing to the nowcast, which takes part of a sudden rise for quick reporting.
"""

from dataclasses import dataclass

import numpy as np

from nowcast_core.data.arrays import Floats
from nowcast_core.data.window import Window
from nowcast_core.seasons.series import Series
from nowcast_core.seasons.shrinkage import shrink

REPORTS = 52  # at most; of a daily feed, only those on the same weekday as the latest


@dataclass(frozen=True, eq=False)
class Completeness:
    """Periods go back from the newest. Both arrays are zero where either count is unknown."""

    then: Floats  # [series, earlier report, period]: the counts that were as old then as these now
    final: Floats  # the same counts, once complete
    share: Floats  # [series, period]

    @classmethod
    def of(cls, window: Window, series: Series, periods: int) -> "Completeness":
        span = window.axis.span
        times, lags = window.counts.shape[1:]
        # A short archive has no complete counts. Taking the older half for that raises no alarm.
        ripe = min(lags - 1, (times - int(window.published.argmax())) // 2)
        reports = (times - 1 - span * np.arange(1, REPORTS + ripe // span + 1))[:, None]
        age = np.arange(periods)
        time = (reports - age).clip(0)
        then = window.counts[:, time, age.clip(max=lags - 1)]
        final = window.latest[:, time]
        is_used = (reports >= age) & (time < times - ripe) & (age < lags) & np.isfinite(then)
        is_used &= window.updated[:, reports.clip(0)] & window.known[:, time]
        then, final = (
            (series.sums((x.clip(0) * is_used).reshape(len(x), -1)) * series.scale).reshape(
                -1, *time.shape
            )
            for x in (np.nan_to_num(then), final)
        )
        cases = final.sum(axis=1)
        usual = (then.sum(axis=(0, 1)) + 1) / (cases.sum(axis=0) + 1)
        own = then.sum(axis=1) / cases.clip(1e-9)
        scatter = ((then - own[:, None] * final) ** 2).sum(axis=1) / cases.clip(1e-9)
        variance = np.maximum(scatter, usual * np.abs(1 - usual)) / cases.clip(1e-9)
        share = shrink(own, np.where(cases > 0, variance, np.inf))
        return cls(then, final, np.where(cases.any(axis=0), share, 1))

    def error(self, weights: Floats) -> Floats:
        """[series, sum] The relative variance of a sum's share, beyond that of sampling."""
        due = self.share[:, None] * self.final
        sampling = (due * (1 - self.share[:, None]).clip(0)) @ weights.T
        beyond = ((self.then - due) @ weights.T) ** 2 - sampling
        size = ((due @ weights.T) ** 2).sum(axis=1) + 1
        variance = (beyond**2).sum(axis=1) / size**2 + 1 / size
        return shrink(beyond.sum(axis=1) / size, variance).clip(0)
