"""The whole history with one value for each cell, for forecasts and seasons."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from nowcast_core.data.arrays import Floats, Ints
from nowcast_core.data.coverage import Mentions, holes
from nowcast_core.data.time_axis import TimeAxis
from nowcast_core.data.triangle import Triangle
from nowcast_core.data.window import Window


@dataclass(frozen=True, eq=False)
class Settled:
    """Each count as known on the as-of date. Those of the last `max_delay` days may still grow."""

    axis: TimeAxis
    days: Ints  # [period], from the feed's first to the window's last
    values: Floats  # [area, period], NaN where no report has covered the cell

    @classmethod
    def of(cls, whole: Triangle, window: Window, restates: bool) -> "Settled":
        """For the window's areas, and with the window's counts on its own periods."""
        axis, first = window.axis, min(whole.reference.min(), window.reference_days[0])
        days = axis.between(int(first), int(window.reference_days[-1]))
        start, shape = int(axis.index(days[0])), (len(whole.areas), len(days))
        cell = whole.area.astype(np.int64) * len(days) + axis.index(whole.reference) - start
        latest = np.bincount(cell, whole.increment, shape[0] * shape[1]).astype(float)
        latest = latest.reshape(shape)
        mentions = Mentions.of(whole, start, len(days), np.zeros(len(cell), int))
        mentioned = mentions.report == 0
        if window.lists_zeros:
            unknown = ~mentioned
        else:
            unknown = holes(latest, mentioned, axis.span) & restates
            unknown |= mentions.is_blank & ~mentioned
        area = pd.Index(whole.areas).get_indexer(pd.Index(window.areas))
        values = np.where(unknown[area] | (area < 0)[:, None], np.nan, latest[area])
        values[:, -len(window.reference_days) :] = np.where(window.known, window.latest, np.nan)
        return cls(axis, days, values)
