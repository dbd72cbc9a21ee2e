"""The recent part of a triangle as dense arrays, as it stood on an as-of date."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nowcast_core.data import coverage
from nowcast_core.data.arrays import Bools, Floats, Ints
from nowcast_core.data.coverage import NEVER, Mentions
from nowcast_core.data.publications import RECENT_REPORTS, Publications, grid
from nowcast_core.data.time_axis import TimeAxis
from nowcast_core.data.triangle import Triangle


@dataclass(frozen=True, eq=False)
class Window:
    """Counts on a regular grid of periods, so that weeks and months look like days.

    The axes `time` (reference dates) and `report` (report dates) have the same length, and both
    end at the as-of date: `counts[area, t, k]` is what was known at report index `t + k`.
    """

    areas: tuple[str, ...]
    axis: TimeAxis
    reference_days: Ints  # [time]; the last is the newest that a report can have mentioned
    report_days: Ints  # [report]; the last is the as-of date
    lags: Ints  # [lag], days; the first may be negative, and the last reaches max_lag
    # [area, time, lag]; NaN after the as-of date, before the area's first report, and if unknown
    counts: Floats
    latest: Floats  # [area, time], as known on the as-of date, whatever the lag; zero with no row
    updated: Bools  # [area, report]: a publication within that step had rows for the area
    known_from: Ints  # [area, time], the first lag at which the cell was covered, or NEVER
    first_lag: int  # the lag index at which a publication usually has its newest cases
    lists_zeros: bool
    publications: Publications

    @classmethod
    def of(cls, triangle: Triangle, as_of: int, max_lag: int) -> "Window":
        """The triangle must hold no report after `as_of`."""
        axis = triangle.axis
        reference_days = axis.between(int(triangle.reference.min()), as_of + triangle.lead)
        start, times = int(axis.index(reference_days[0])), len(reference_days)
        offset = as_of - int(reference_days[-1])
        lags = np.arange(offset, max(max_lag, offset) + axis.step, axis.step)
        shape = (len(triangle.areas), times, len(lags))
        publications = Publications.of(triangle, as_of)
        age = np.zeros(as_of + 1 - publications.days[0], np.int32)
        age[publications.days - publications.days[0]] = publications.age
        time = axis.index(triangle.reference) - start
        report = np.maximum(times - 1 - age[triangle.report - publications.days[0]], time)
        cell = triangle.area.astype(np.int64) * times + time
        lag = report - time

        early = lag < len(lags)
        added = np.bincount(
            cell[early] * len(lags) + lag[early], triangle.increment[early], np.prod(shape)
        )
        counts = added.astype(float).reshape(shape).cumsum(axis=2)
        latest = np.bincount(cell, triangle.increment, shape[0] * times).reshape(shape[:2])

        updated = np.zeros(shape[:2], bool)
        updated[triangle.area if triangle.restates else slice(None), report] = True
        known_at = np.arange(times)[:, None] + np.arange(len(lags))
        first_updated = np.where(updated.any(axis=1), updated.argmax(axis=1), times)
        counts[(known_at >= times) | (known_at < first_updated[:, None, None])] = np.nan
        first_lag = _usual_first_lag(counts, updated)
        mentions = Mentions.of(triangle, start, times, report)
        known, lists_zeros = coverage.known_from(
            mentions, counts, latest, updated, first_lag, triangle
        )
        counts[np.arange(len(lags)) < known[..., None]] = np.nan
        steps = grid(as_of, axis)
        report_days = steps.labels(steps.index(as_of) + np.arange(1 - times, 1))
        return cls(
            *(triangle.areas, axis, reference_days, report_days, lags, counts, latest, updated),
            *(known, first_lag, lists_zeros, publications),
        )

    @property
    def step(self) -> int:
        return self.axis.step

    def time_of(self, days: Ints | int) -> Ints:
        """The index of each reference day on the time axis, which it may fall outside."""
        return self.axis.index(days) - self.axis.index(self.reference_days[0])

    def through_lag(self, index: int) -> "Window":
        return replace(self, lags=self.lags[: index + 1], counts=self.counts[:, :, : index + 1])

    def unknown_from(self, time: int) -> "Window":
        """The window in which no report has covered that period or any later one."""
        counts, known_from = self.counts.copy(), self.known_from.copy()
        counts[:, time:], known_from[:, time:] = np.nan, NEVER
        return replace(self, counts=counts, known_from=known_from)

    def report_index(self, day: int) -> int:
        """The step that a report of that day belongs to; negative before the window."""
        return len(self.report_days) - 1 - self.publications.age_on(day)

    def last_lag_within(self, days: int) -> int:
        """The index of the last lag that is published within so many days; it may be negative."""
        return int(days + self.publications.days_since_due - self.lags[0]) // self.step

    @cached_property
    def published(self) -> Bools:
        """[report] Anything at all was published within that step."""
        return np.asarray(self.updated.any(axis=0))

    @cached_property
    def last_updated(self) -> Ints:
        """[area] The report index of each area's latest publication."""
        return self.updated.shape[1] - 1 - self.updated[:, ::-1].argmax(axis=1)

    @cached_property
    def known(self) -> Bools:
        """[area, time] Some report has covered the cell."""
        lag = self.last_updated[:, None] - np.arange(self.latest.shape[1])
        return np.asarray((lag >= self.known_from) & ((lag >= self.first_lag) | (self.latest > 0)))

    @cached_property
    def unreported(self) -> Bools:
        """[area, time] The cell is unknown, though by its lag the feed has usually covered it."""
        times = self.latest.shape[1]
        return np.asarray(~self.known & (np.arange(times) < times - self.first_lag))

    @cached_property
    def passed_over(self) -> Bools:
        """[area, time] The cell is unreported, though its area has had reports since it was due."""
        return self.unreported & (self.known_from > 0)

    @cached_property
    def last_covered(self) -> Ints:
        """[area] The last time before any that the area's latest publications have left unknown."""
        return self.latest.shape[1] - 1 - (self.known_from < NEVER)[:, ::-1].argmax(axis=1)


def _usual_first_lag(counts: Floats, updated: Bools) -> int:
    total = np.nansum(counts, axis=0)
    newest: list[int] = []
    for report in np.flatnonzero(updated.any(axis=0))[-RECENT_REPORTS:]:
        lag = np.arange(min(report + 1, total.shape[1]))
        newest.extend(np.flatnonzero(total[report - lag, lag] > 0)[:1])
    return int(np.sort(newest)[(len(newest) - 1) // 2]) if newest else 0
