"""Everything that a model may see on one as-of date, and nothing later."""

import hashlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from enum import IntFlag
from functools import cached_property, partial

import numpy as np
import pandas as pd

from nowcast_core.data import rates
from nowcast_core.data.arrays import Bools, Floats, Ints
from nowcast_core.data.calendar import WEEK, is_holiday, to_date, to_day
from nowcast_core.data.coverage import NEVER
from nowcast_core.data.dumps import Dumps
from nowcast_core.data.errors import NowcastError, TooLittleHistory
from nowcast_core.data.geography import Geography
from nowcast_core.data.headline import headline_day, is_early
from nowcast_core.data.max_delay import choose_max_delay
from nowcast_core.data.partial_week import RestOfWeek, complete_week
from nowcast_core.data.retiming import Retiming, retime
from nowcast_core.data.settled import Settled
from nowcast_core.data.signals import Signal
from nowcast_core.data.strata import Strata
from nowcast_core.data.time_axis import TimeAxis
from nowcast_core.data.triangle import Triangle
from nowcast_core.data.undated import Dating, date_cases
from nowcast_core.data.warnings import warnings_about
from nowcast_core.data.window import Window

MAX_HORIZON = TimeAxis("month").longest_horizon
MAX_MAX_DELAY = 730
# An area is left out after this many days without a new period, or two periods if that is longer.
LONGEST_SILENCE = 4 * WEEK
MIN_REPORTS = 2  # a delay shows only as the difference between two reports


class Fault(IntFlag):
    """The kinds of incident, as they mark an area's report."""

    STALE = 1
    MISSING_REPORT = 2
    MISSING_AREA = 4
    BACKLOG = 8
    SHORTFALL = 16
    REVISION = 32


def history_days(max_delay: int, step: int) -> int:
    """How far back any model looks. The bound keeps a day's cost flat as the archive grows."""
    return 3 * max_delay + (90 if step == 1 else 104 * step)


def check_history(reports: int, as_of: date) -> None:
    if reports < MIN_REPORTS:
        raise TooLittleHistory(
            f"too little history: {reports} recent report{'' if reports == 1 else 's'} up to "
            f"{as_of}. Learning a delay needs at least {MIN_REPORTS}, "
            "and two weeks of them give a good fit"
        )


@dataclass(frozen=True, eq=False)
class Task:
    """One nowcasting problem. Models read it, and draw for `days`."""

    triangle: Triangle  # cut to the as-of date and to history_days, with any imputed cases
    reports: Window  # the same, dense, with lags as long as any model looks at
    last_lag: int  # the index there of truth_lag, or else of max_delay
    as_of: int
    headline_day: int  # the reference day that alerts and summaries refer to
    max_delay: int  # days
    horizon: int  # days of forecast past the as-of date
    holidays: str | None
    seed: int
    geography: Geography
    faults: Ints  # [area, report], Fault flags on the window's grid; 0 for a sound report
    truth_lag: int | None = None  # days; the lag of the count to predict, or None for the eventual
    departed: tuple[str, ...] = ()  # areas that have been silent for too long; they get no nowcast
    imputations: tuple[Dating | RestOfWeek, ...] = ()  # what `triangle` holds beyond the reports
    unimputed: Triangle | None = None  # the reports alone, where there are imputations
    # Gives the counts of all reference dates, as known on the as-of date.
    archive: Callable[[], Triangle] | None = None
    # companions.py adds these.
    signals: Mapping[str, Signal] = field(default_factory=dict)
    denominator: Window | None = None  # on the grid of `window`
    denominator_archive: Callable[[], Triangle] | None = None
    companion_warnings: tuple[str, ...] = ()

    @classmethod
    def of(
        cls,
        triangle: Triangle,
        as_of: date | str | None = None,
        *,
        max_delay: int | None = None,
        truth_lag: int | None = None,
        horizon: int = 0,
        holidays: str | None = None,
        seed: int = 0,
        areas: pd.DataFrame | None = None,
        adjacency: pd.DataFrame | None = None,
        archive: Callable[[], Triangle] | None = None,
    ) -> "Task":
        """A task with no faults marked. Give `archive` if the triangle is only the recent part."""
        day = triangle.last_report if as_of is None else to_day(as_of)
        _check_range("horizon", horizon, 0, triangle.axis.longest_horizon)
        _check_range("seed", seed, 0, 2**63 - 1)
        is_holiday([day], holidays)  # refuses an unknown place whatever the model
        seen = triangle.until(day)
        check_history(len(seen.report_days), to_date(day))
        published = seen
        seen, scale = rates.as_whole_numbers(seen) if seen.is_rate else (seen, None)
        if max_delay is None:
            max_delay = choose_max_delay(seen, day)
        _check_range("max_delay", max_delay, 1, MAX_MAX_DELAY)
        history = history_days(max_delay, seen.step)
        recent = seen.since(day - history)
        check_history(len(recent.report_days), to_date(day))
        reach = max_delay + max(max_delay, WEEK)
        if truth_lag is not None:
            _check_range("truth_lag", truth_lag, 1, MAX_MAX_DELAY)
            # A lag is learned from the dates that have passed it, so half the history is kept free.
            reach = max(min(truth_lag, max(history // 2, max_delay)) + seen.step, max_delay)
        window = Window.of(recent, day, reach)
        if not (current := _is_current(recent, window, max_delay)).all():
            recent = recent.select(current[recent.area])
            check_history(len(recent.report_days), to_date(day))
            window = Window.of(recent, day, reach)
        unimputed = recent
        is_cut = int(recent.reference.min()) < day - history + seen.axis.span_days
        recent, imputations = _impute(recent, max_delay, is_cut, _generator(seed, day, "impute"))
        if imputations:
            window = Window.of(recent, day, reach)
        headline = headline_day(recent, window)
        if is_early(headline, window):
            window = window.unknown_from(int(window.time_of(headline)) + 1)
        last_lag = int(np.searchsorted(window.lags, max_delay))
        if truth_lag is not None:
            if truth_lag < max_delay:
                window = window.through_lag(max(last_lag, 1))
            last_lag = min(max(window.last_lag_within(truth_lag), 1), len(window.lags) - 1)
        if scale is not None:
            recent, window = rates.as_rates(recent, window, scale)
        return cls(
            *(recent, window, last_lag, day, headline, max_delay, horizon, holidays, seed),
            geography=Geography.of(recent.areas, areas, adjacency),
            faults=np.zeros(window.updated.shape, np.int8),
            truth_lag=truth_lag,
            departed=tuple(sorted(set(seen.areas) - set(recent.areas))),
            imputations=imputations,
            unimputed=unimputed if imputations else None,
            archive=archive or partial(as_given, published),
        )

    def with_faults(self, faults: Ints) -> "Task":
        return replace(self, faults=faults)

    @cached_property
    def window(self) -> Window:
        """What a model is fitted to, through `last_lag`."""
        return self.long_window.through_lag(self.last_lag)

    @cached_property
    def long_window(self) -> Window:
        """The reports without dumps, as they would stand had each come in its usual time."""
        window = self.dumps.taken_from(self.reports)
        return (
            self.retiming.applied_to(window, self.generator("round")) if self.retiming else window
        )

    @cached_property
    def dumps(self) -> Dumps:
        """Those in the reports that are marked as a backlog."""
        found = Dumps.find(self.reports)
        marked = self.faults[found.area, found.report] & Fault.BACKLOG != 0
        return found[marked & (not self.triangle.is_rate)]

    @cached_property
    def dumped(self) -> Floats:
        """[area, day] The cases of dumps, which are added to a model's draws as they are."""
        return self._on_days(self.dumps.by_cell(self.reports.latest.shape))

    @cached_property
    def retiming(self) -> Retiming | None:
        if self.triangle.is_rate:
            return None
        size = self.reports.latest.sum(axis=1).clip(0)
        sound = self.reports.published & (2 * size @ (self.faults != 0) <= size.sum())
        return retime(self.dumps.taken_from(self.reports), sound, self.generator("retime"))

    @property
    def areas(self) -> tuple[str, ...]:
        return self.reports.areas

    @property
    def axis(self) -> TimeAxis:
        return self.reports.axis

    @property
    def strata(self) -> Strata | None:
        return self.triangle.strata

    @cached_property
    def days(self) -> Ints:
        """[day] The reference days to draw for, on the window's grid and through the horizon.

        Daily data starts six days before the results do, for the first 7-day sum. With a short
        history, they may start before the window does.
        """
        last = int(self.window.reference_days[-1])
        first = min(self.as_of - self.max_delay, self.headline_day, last)
        return self.axis.between(first - self.lead_in, max(self.as_of + self.horizon, last))

    @property
    def week_ends(self) -> bool:
        """Whether reference dates are the last days of weeks."""
        return self.triangle.week_ends

    @property
    def lead_in(self) -> int:
        return self.axis.span - 1

    @property
    def result_days(self) -> Ints:
        return self.days[self.lead_in :]

    @cached_property
    def time(self) -> Ints:
        """[day] Each day's index on the window's time axis, which it may fall outside."""
        return self.window.time_of(self.days)

    @cached_property
    def reported(self) -> Floats:
        """[area, day] The counts that a model adds to, imputed cases included."""
        return self._on_days(self.window.latest)

    @cached_property
    def as_published(self) -> Floats:
        """[area, day] The counts known on the as-of date."""
        return self._on_days(self.latest_published)

    @cached_property
    def latest_published(self) -> Floats:
        """[area, time] As `reports.latest`, without imputed cases."""
        if self.unimputed is None:
            return self.reports.latest
        rows, latest = self.unimputed, np.zeros_like(self.window.latest)
        np.add.at(latest, (rows.area, self.window.time_of(rows.reference)), rows.increment)
        return latest

    def _on_days(self, latest: Floats) -> Floats:
        inside = (self.time >= 0) & (self.time < latest.shape[1])
        return np.where(inside, latest[:, self.time.clip(0, latest.shape[1] - 1)], 0.0)

    @cached_property
    def unreported(self) -> Bools:
        """[area, day] No report has covered the cell, though one usually has by its lag."""
        return self._on_days(self.window.unreported.astype(float)) > 0

    @cached_property
    def is_quiet(self) -> Bools:
        """[area] Most of the headline's span is unreported, so it has no verdict and no alert."""
        end = int(self.window.time_of(self.headline_day)) + 1
        span = self.window.unreported[:, max(end - self.axis.span, 0) : max(end, 0)]
        return np.asarray(2 * span.sum(axis=1) > span.shape[1])

    @cached_property
    def settled(self) -> Settled:
        """The whole history. The pipeline reads it only when it is asked for."""
        whole = self.archive() if self.archive else self.triangle
        return Settled.of(whole, self.window, self.triangle.restates)

    @cached_property
    def settled_denominator(self) -> Floats:
        """[area, period] On the days of `settled`; NaN where it or the numerator is unknown."""
        assert self.denominator is not None and self.denominator_archive is not None
        whole, days = self.denominator_archive(), self.settled.days
        whole = whole.select((whole.reference >= days[0]) & (whole.reference <= days[-1]))
        found = Settled.of(whole, self.denominator, whole.restates).values
        found = np.pad(found, [(0, 0), (len(days) - found.shape[1], 0)], constant_values=np.nan)
        return np.where(np.isnan(self.settled.values), np.nan, found)

    @cached_property
    def at_truth_lag(self) -> Floats:
        """[area, day] The counts as they stood then, for the days that have reached it.

        NaN where no report had covered the cell by then.
        """
        triangle, days = self.triangle, self.days
        if self.truth_lag is None:
            return np.empty((len(self.areas), 0))
        days = days[days + self.truth_lag <= self.as_of]
        rows = np.flatnonzero(np.isin(triangle.reference, days))
        area, reference, report = (
            x[rows] for x in (triangle.area, triangle.reference, triangle.report)
        )
        # An area's first report is all that shows an earlier date.
        first = self.window.updated.argmax(axis=1)
        in_time = (report <= reference + self.truth_lag) | (
            report <= self.window.report_days[first][area]
        )
        counts = np.zeros((len(self.areas), len(days)))
        np.add.at(
            counts, (area, np.searchsorted(days, reference)), triangle.increment[rows] * in_time
        )
        time = self.time[: len(days)].clip(0)
        in_time = self.window.known_from[:, time] <= np.maximum(
            self.window.last_lag_within(self.truth_lag), first[:, None] - time
        )
        return np.where(in_time & ~self.unreported[:, : len(days)], counts.clip(0), np.nan)

    @property
    def warnings(self) -> tuple[str, ...]:
        return warnings_about(self)

    def generator(self, stream: str) -> np.random.Generator:
        """Random numbers that depend on the seed, the as-of date and the stream's name alone."""
        return _generator(self.seed, self.as_of, stream)


def _generator(seed: int, as_of: int, stream: str) -> np.random.Generator:
    name = int.from_bytes(hashlib.sha256(stream.encode()).digest()[:16])
    return np.random.default_rng([seed, to_date(as_of).toordinal(), name])


def _impute(
    triangle: Triangle, max_delay: int, is_cut: bool, rng: np.random.Generator
) -> tuple[Triangle, tuple[Dating | RestOfWeek, ...]]:
    """The triangle with undated cases given dates, and a partial report week completed."""
    dating = date_cases(triangle, max_delay, is_cut, rng)
    triangle = dating.added_to(triangle) if dating else triangle
    rest = complete_week(triangle, max_delay, rng)
    triangle = rest.added_to(triangle) if rest else triangle
    return triangle, tuple(found for found in (dating, rest) if found)


def _is_current(triangle: Triangle, window: Window, max_delay: int) -> Bools:
    """[area] False if it has had no rows for max_delay, or no new period for a long time."""
    covered_in = np.arange(window.known.shape[1]) + window.known_from.clip(window.first_lag)
    newest = np.where(window.known, covered_in, -NEVER).max(axis=1)
    current = newest >= newest.max() - max(window.axis.periods(LONGEST_SILENCE), 2)
    if triangle.restates:
        listed = triangle.area[triangle.report >= triangle.report_days[-1] - max_delay]
        current &= np.bincount(listed, minlength=len(current)) > 0
    return np.asarray(current | ~current.any())


def as_given(triangle: Triangle) -> Triangle:
    """An `archive` that is already in memory is a partial of this, so that a task pickles."""
    return triangle


def _check_range(name: str, value: int, low: int, high: int) -> None:
    if not isinstance(value, int | np.integer) or not low <= value <= high:
        raise NowcastError(f"{name} must be a whole number from {low} to {high}, not {value!r}")
