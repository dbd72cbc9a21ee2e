"""Cases that one report piles on a single date, far beyond any count of the dates around it.

They belong in that date's count. They say nothing of what is still to come, or of the trend.
"""

from dataclasses import dataclass, replace

import numpy as np

from nowcast_core.data.arrays import Bools, Floats, Ints
from nowcast_core.data.window import Window

LEAST_CASES = 50
# Times the counts around it. With no later date to show that it stands alone, it takes twice this.
TIMES_THE_USUAL = 5


@dataclass(frozen=True, eq=False)
class Dumps:
    """[dump]"""

    area: Ints
    time: Ints
    lag: Ints
    cases: Floats  # beyond what that lag usually brings
    usual: Floats  # the largest count of the dates around it

    @classmethod
    def find(cls, window: Window) -> "Dumps":
        """Each date is compared with the two spans, and at least four periods, on either side."""
        times, reach = window.latest.shape[1], max(2 * window.axis.span, 4)
        padded = np.pad(window.latest, [(0, 0), (reach, reach)])
        area, time = np.nonzero(window.latest >= LEAST_CASES)
        offsets = np.r_[-reach:0, 1 : reach + 1]
        around = padded[area[:, None], time[:, None] + reach + offsets]
        # One other date may have had a dump too, but not the first dates of a real rise.
        usual = np.maximum(np.sort(around)[:, -2], around[:, reach - 1]).clip(1)
        usual = np.maximum(usual, around[:, reach:].min(axis=1))
        has_later = window.known[area, np.minimum(time + 1, times - 1)] & (time + 1 < times)
        least = np.maximum(TIMES_THE_USUAL * usual * (2 - has_later), LEAST_CASES)
        has_past = (time >= reach) & window.known[area, time - 1]
        suspect = (window.latest[area, time] >= least) & has_past
        area, time, usual, least = (x[suspect] for x in (area, time, usual, least))

        earlier = time[:, None] - np.arange(reach + 1)
        added = np.diff(window.counts[area[:, None], earlier], prepend=0.0)
        lag = np.nan_to_num(added[:, 0]).argmax(axis=1)
        added = np.nan_to_num(added[np.arange(len(lag)), :, lag])
        cases = added[:, 0] - np.median(added[:, 1:], axis=1).round()
        return cls(*(x[cases >= least] for x in (area, time, lag, cases, usual)))

    @property
    def report(self) -> Ints:
        return self.time + self.lag

    def __getitem__(self, kept: Bools) -> "Dumps":
        return Dumps(*(values[kept] for values in vars(self).values()))

    def by_cell(self, shape: tuple[int, ...]) -> Floats:
        """[area, time]"""
        cases = np.zeros(shape)
        cases[self.area, self.time] = self.cases
        return cases

    def taken_from(self, window: Window) -> Window:
        if not len(self.cases):
            return window
        counts, since = window.counts.copy(), np.arange(len(window.lags)) >= self.lag[:, None]
        counts[self.area, self.time] -= self.cases[:, None] * since
        return replace(window, counts=counts, latest=window.latest - self.by_cell(counts.shape[:2]))
