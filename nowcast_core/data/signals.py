"""Further series beside the feed, each as it stood on the as-of date, in the feed's areas."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from nowcast_core.data import rates
from nowcast_core.data.arrays import Floats, Ints
from nowcast_core.data.calendar import to_date
from nowcast_core.data.errors import some
from nowcast_core.data.geography import Geography
from nowcast_core.data.settled import Settled
from nowcast_core.data.strata import Strata, totals_among
from nowcast_core.data.time_axis import TimeAxis
from nowcast_core.data.triangle import Triangle
from nowcast_core.data.window import Window

# A signal whose newest period ended this many of the feed's spans ago has stopped.
STALE_SPANS = 4


@dataclass(frozen=True, eq=False)
class Signal:
    """Counts or rates that may move before the feed does. It has a time axis of its own."""

    triangle: Triangle  # cut to the as-of date and to the task's history
    source: Ints  # [area], the triangle's area that holds each of the feed's, or -1
    as_of: int
    archive: Callable[[], Triangle]  # gives all its reference dates, as known on the as-of date
    feed: Callable[[], Settled]

    @property
    def is_rate(self) -> bool:
        return self.triangle.is_rate

    @cached_property
    def settled(self) -> Floats:
        """[area, period] On the axes of `task.settled`, and NaN where unknown.

        An area of a coarser signal has the whole value of the area that holds it.
        """
        feed = self.feed()
        values = on_periods(self.own, feed.axis, feed.days, self.is_rate)
        return np.where(self.source[:, None] >= 0, values[self.source], np.nan)

    @cached_property
    def own(self) -> Settled:
        """Its whole history, in its own areas and periods."""
        recent, whole = self.triangle, self.archive()
        if self.is_rate:
            counted, scale = rates.as_whole_numbers(recent)
            counted = replace(counted, is_rate=False)  # so a run of zeros is always unknown
            window = rates.as_rates(counted, Window.of(counted, self.as_of, 0), scale)[1]
            window = replace(window, lists_zeros=True)
        else:
            window = Window.of(recent, self.as_of, 0)
        return Settled.of(whole, window, recent.restates)

    def known_on(self, series: Ints, period: Ints, day: Ints) -> Floats:
        """The triangle's areas' values for these periods, as they stood on those days.

        The arguments broadcast. With no row, a rate is NaN, and a count is zero if the signal had
        reached that period.
        """
        first, periods, days, keys, reached = self._index
        time, since = period - first, day - int(self.triangle.report_days[0])
        cell = series.astype(np.int64) * periods + time.clip(0, periods - 1)
        row = np.searchsorted(keys, cell * days + since.clip(0, days - 1), "right") - 1
        absent = np.nan if self.is_rate else 0.0
        values = np.where(keys[row] // days == cell, self.triangle.count[row], absent)
        values = np.where(row >= 0, values, absent)
        is_known = (time >= 0) & (since >= 0) & (time <= reached[series, since.clip(0, days - 1)])
        return np.where(is_known, values, np.nan)

    def newest_on(self, day: Ints) -> Ints:
        """The newest period that had ended and had been reported by each day."""
        first, _, days, _, reached = self._index
        since = (day - int(self.triangle.report_days[0])).clip(0, days - 1)
        ended = self.triangle.axis.containing(day + 1) - 1
        return np.minimum(first + reached.max(axis=0)[since], ended)

    @cached_property
    def _index(self) -> tuple[int, int, int, Ints, Ints]:
        """The first period, how many periods and report days, each row's key, and [area, day]
        the newest time that was covered."""
        rows = self.triangle
        period, since = rows.axis.index(rows.reference), rows.report - rows.report_days[0]
        time, days = period - period.min(), self.as_of + 1 - int(rows.report_days[0])
        periods = int(time.max()) + 1
        reached = np.full((len(rows.areas), days), -1)
        news = rows.first_mentions
        news = news[rows.count[news] > 0] if not rows.is_rate and rows.restates else news
        np.maximum.at(reached, (rows.area[news], since[news]), time[news])
        reached = np.maximum.accumulate(reached, axis=1)
        if not rows.restates:
            reached[:] = reached.max(axis=0)
        keys = (rows.area.astype(np.int64) * periods + time) * days + since
        return int(period.min()), periods, days, keys, reached


def sources(
    signal: Triangle, codes: Sequence[str], geography: Geography, strata: Strata | None
) -> tuple[Ints, int | None]:
    """[area] The finest of the signal's areas that holds each of the feed's, or -1; and the
    signal's area for the whole feed, if it has one."""
    regions = np.array([*geography.regions, None], object)[geography.region]
    candidates: list[Sequence] = [codes, list(regions)]
    if strata is not None:
        by_key = zip(*map(strata.of, codes), strict=True)
        candidates[1:1] = sorted(by_key, key=lambda labels: -len(set(labels)))
    source, theirs = np.full(len(codes), -1), pd.Index(signal.areas, dtype=object)
    for names in candidates:
        source = np.where(source < 0, theirs.get_indexer(pd.Index(names, dtype=object)), source)
    whole = _whole(signal) if len(set(source[source >= 0])) < len(theirs) else None
    if whole is None or whole in source:
        return source, None
    return np.where(source < 0, whole, source), whole


def problem(
    name: str, signal: Signal, whole: int | None, departed: Collection[str], axis: TimeAxis
) -> str | None:
    """Why the signal is of less use than it seems."""
    rows = signal.triangle
    newest = int(rows.axis.last_days(signal.newest_on(np.array(signal.as_of))))
    if signal.as_of - newest > STALE_SPANS * max(axis.span_days, rows.axis.span_days):
        return f"the signal {name} has nothing after {to_date(newest)}"
    used = {whole, *signal.source.tolist()}
    unknown = [c for at, c in enumerate(rows.areas) if at not in used and c not in departed]
    if not unknown:
        return None
    return (
        f"the signal {name} has areas that are not the feed's areas, regions or labels: "
        f"{some(unknown)}. {'They are' if signal.source.max() >= 0 else 'It is'} not used"
    )


def _whole(signal: Triangle) -> int | None:
    """The only area, the sum of the others or, of rates, an area that is their mean."""
    if len(signal.areas) == 1:
        return 0
    time = np.unique(signal.reference, return_inverse=True)[1]
    latest = np.full((len(signal.areas), time.max() + 1), np.nan)
    latest[signal.area, time] = signal.count  # the last report's stays
    if not signal.is_rate:
        totals = np.flatnonzero(totals_among(np.nan_to_num(latest)))
        return int(totals[np.nansum(latest[totals], axis=1).argmax()]) if len(totals) else None
    distance = np.ma.masked_invalid(np.abs(latest - np.nanmean(latest, axis=0))).mean(axis=1)
    nearest = int(distance.argmin())
    return nearest if distance[nearest] < np.ma.median(distance) / 2 else None


def on_periods(own: Settled, axis: TimeAxis, days: Ints, is_rate: bool) -> Floats:
    """[series, period] A period's mean rate, or its share of the counts, on another axis."""
    periods, start = axis.index(days), own.axis.index(own.days[0])
    padded = np.pad(own.values, [(0, 0), (1, 1)], constant_values=np.nan)

    def at(index: Ints) -> Floats:
        return padded[:, (index - start + 1).clip(0, padded.shape[1] - 1)]

    if own.axis.unit == axis.unit:
        is_shifted = axis.unit == "week" and own.axis.offset != axis.offset
        middle = axis.first_days(periods) + axis.step // 2
        return at(own.axis.containing(middle if is_shifted else days))
    first, last = axis.first_days(periods), axis.last_days(periods)
    index = own.axis.containing(np.arange(first[0], last[-1] + 1))
    daily = at(index) / (
        1 if is_rate else own.axis.last_days(index) - own.axis.first_days(index) + 1
    )
    return np.add.reduceat(daily, first - first[0], axis=1) / (last - first + 1 if is_rate else 1)
