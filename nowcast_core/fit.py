"""`nowcast` and its result, `Fit`: from a triangle to quantiles, draws and trends."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from datetime import date
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from nowcast_core import models
from nowcast_core.data.calendar import to_date, to_datetimes
from nowcast_core.data.companions import with_denominator, with_signals, with_totals_found
from nowcast_core.data.errors import NowcastError, NowcastWarning
from nowcast_core.data.frames import as_triangle
from nowcast_core.data.task import Task
from nowcast_core.data.triangle import Triangle
from nowcast_core.data.undated import arrivals
from nowcast_core.models.interface import AreaDraws, Model
from nowcast_core.monitoring.incidents import mark, scan
from nowcast_core.monitoring.trend import verdicts
from nowcast_core.results.batches import batches
from nowcast_core.results.draws import Failure, Totals, draw_areas, learn, main_target
from nowcast_core.results.headlines import TREND_FIGURES, Headlines, recent_levels
from nowcast_core.results.overview import fit_chart, summary_lines
from nowcast_core.results.periods import Periods
from nowcast_core.results.weeks import Calendar
from nowcast_core.seasons import frames as seasons
from nowcast_core.seasons.baseline import Span

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

LEVELS = (0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975)


class Fit:
    """A model's joint draws for every area on one as-of date, as `nowcast` returns them.

    >>> from nowcast_core import Triangle, nowcast, simulate
    >>> triangle = Triangle.from_reports(simulate(areas=2).reports)
    >>> fit = nowcast(triangle, "2024-02-14", model="mean-increments", max_delay=7)
    >>> fit  # doctest: +ELLIPSIS
    Fit(mean-increments, as of 2024-02-14, 2 areas)
      Nowcast for the week to 13 February 2024: ...
    >>> fit.draws().shape  # 2 areas × 8 reference dates, by 1,000 draws
    (16, 1000)
    >>> fit.totals()["area_code"].unique().tolist()
    ['total']
    >>> fit.failures
    {}
    """

    def __init__(self, task: Task, model: Model, threads: int | None = None) -> None:
        self._task = task
        self._shared = learn(task, model)
        self._draws: dict[int, AreaDraws] = {}
        self.model = model.name
        self.as_of = to_date(task.as_of)
        self.max_delay = task.max_delay
        self.truth_lag = task.truth_lag
        self.failures: dict[str, str] = {}  # area code: cause
        self.warnings = list(self._shared.warnings)
        for area, draws in draw_areas(task, model, self._shared, range(len(task.areas)), threads):
            code = task.areas[area]
            if isinstance(draws, Failure):
                self.failures[code] = draws.cause
                self.warnings.append(f"{code} failed: {draws.cause}")
            else:
                self._draws[area] = draws
                self.warnings.extend(f"{code}: {warning}" for warning in draws.warnings)
        if not self._draws:
            raise RuntimeError(
                f"every area failed; the first with {next(iter(self.failures.values()))}"
            )

    def __repr__(self) -> str:
        lines = summary_lines(self._task, self._draws, self.trend())
        return "\n  ".join(
            [f"Fit({self.model}, as of {self.as_of}, {len(self._draws)} areas)", *lines]
        )

    def plot(self, area: str | None = None) -> "Figure":
        """What is reported, the nowcast and any forecast, for an area's or a total's code."""
        from nowcast_core.results.plot import plot_chart  # plotly is slow to import

        chart, code = fit_chart(self._task, self._draws, area)
        return plot_chart(chart, 0, f"{code}, as of {self.as_of}")

    def quantiles(
        self, levels: Sequence[float] = LEVELS, weeks: Calendar | None = None
    ) -> pd.DataFrame:
        """Columns area_code, reference_date, target, quantile and value.

        `weeks` sums daily counts into "iso" weeks, which end on Sunday, or "mmwr" weeks, which end
        on Saturday. `reference_date` is then the week's last day. Further columns give its name
        (`week`), how many `days` were summed, and whether it is `unfinished` on the as-of date.

        >>> from nowcast_core import Triangle, nowcast, simulate
        >>> triangle = Triangle.from_reports(simulate(areas=1).reports)
        >>> fit = nowcast(triangle, "2024-02-14", model="mean-increments")
        >>> fit.quantiles([0.5], weeks="iso")[["week", "days", "unfinished"]].tail(2)
               week  days  unfinished
        1  2024-W06     7       False
        2  2024-W07     3        True
        """
        periods = Periods.of(self._task, weeks)
        return self._labelled(periods.quantile_rows(periods.of_areas(self._draws.items()), levels))

    def totals(
        self, levels: Sequence[float] = LEVELS, weeks: Calendar | None = None
    ) -> pd.DataFrame:
        """As `quantiles`, for each region, each margin of crossed strata, and "total"."""
        periods = Periods.of(self._task, weeks)
        return self._labelled(periods.quantile_rows(periods.of_totals(self._draws.items()), levels))

    def draws(self, target: str | None = None, weeks: Calendar | None = None) -> pd.DataFrame:
        """A row for each area and reference date, and a column for each joint draw.

        The default target is the count, or the rate. With `weeks`, the index also has the labels
        that `quantiles` gives.
        """
        periods, target = Periods.of(self._task, weeks), target or main_target(self._task)
        found = {code: values.get(target) for code, values in periods.of_areas(self._draws.items())}
        if any(values is None for values in found.values()):
            raise NowcastError(f"{self.model} has no target {target!r} for this data")
        cells = pd.MultiIndex.from_product(
            [list(found), to_datetimes(periods.days)], names=["area_code", "reference_date"]
        )
        index = pd.MultiIndex.from_frame(periods.labelled(cells.to_frame(index=False)))
        return pd.DataFrame(np.concatenate(list(found.values())), index).rename_axis(columns="draw")

    def trend(self) -> pd.DataFrame:
        """Whether each area, each region and the whole feed ("total") is growing.

        `growth` is the intensity's mean growth per day over the week to `reference_date`, the
        newest date that the feed usually reports. `lower` and `upper` are its 95% interval, and
        `trend` puts `p_growing` into words. An area that has not reported has "no report".

        >>> from nowcast_core import Triangle, nowcast, simulate
        >>> reports = simulate(areas=2, growth=0.05, outbreaks=0).reports
        >>> fit = nowcast(Triangle.from_reports(reports), model="mean-increments")
        >>> fit.trend()[["area_code", "trend"]]
          area_code    trend
        0    SIM001  growing
        1    SIM002  growing
        2     total  growing
        """
        task, totals, codes, figures = self._task, Totals(self._task), [], []
        for areas, draws in batches(self._draws.items()):
            totals.add_batch(areas, levels := recent_levels(task, areas, draws))
            codes += (batch := [task.areas[area] for area in areas])
            figures += [Headlines.of(task, batch, levels).trend_figures(task.is_quiet[areas])]
        for code, levels in totals.complete().items():
            codes.append(code)
            is_quiet = np.array([totals.is_quiet(code)])
            figures += [Headlines.of(task, [code], levels).trend_figures(is_quiet)]
        table = pd.DataFrame(np.vstack(figures), columns=[*TREND_FIGURES])
        table.insert(0, "area_code", codes)
        table.insert(1, "reference_date", to_datetimes([task.headline_day] * len(table)))
        words = verdicts(table, task.axis.is_daily)
        return self._labelled(table.loc[:, :"p_growing"].assign(trend=words))

    def seasonal(
        self,
        target: str | None = None,
        *,
        since: date | str | None = None,
        leave_out: Sequence[Span] = (),
    ) -> pd.DataFrame:
        """Each area's and total's counts beside what is ordinary for the time of year.

        A row for each reference date of the nowcast and forecast, or for each `since` a date. It
        has the median `count`; `expected` and `excess`, each with `_lower_95` and `_upper_95`; and
        the `band` of the week or month to that date, with each band's probability and threshold.
        Daily counts also have the `target` "sum7". `leave_out` takes pairs of a first and a last
        date that are not to count as ordinary. With under two years of counts the figures are NaN,
        with a warning.
        """
        return seasons.seasonal(self._task, self._draws, target, since, leave_out)

    def excess(
        self, first: date | str, last: date | str | None = None, *, leave_out: Sequence[Span] = ()
    ) -> pd.DataFrame:
        """`count`, `expected` and `excess` as in `seasonal`, summed over a span of dates.

        `last` is by default the headline date. The span is left out of its own baseline.
        """
        return seasons.excess(self._task, self._draws, first, last, leave_out)

    def unusual(self, *, leave_out: Sequence[Span] = ()) -> pd.DataFrame:
        """For each area and total, the `p_value` of its recent counts in an ordinary season.

        It allows for what is not yet reported. Flagging each `q_value` under 0.05 keeps false
        discoveries to 5%. `reported` and `expected_so_far` are of the most surprising span, from
        `first_date` to `last_date`.
        """
        return seasons.unusual(self._task, self._draws, leave_out)

    def reported(self) -> pd.DataFrame:
        """The recent counts as known on the as-of date: area_code, reference_date and count.

        A count is NaN if it is overdue: blank, not yet published, or of an area that has gone
        quiet. Its nowcast is an estimate from earlier counts and the other areas.
        """
        window = self._task.window
        index = pd.MultiIndex.from_product(
            [window.areas, to_datetimes(window.reference_days)],
            names=["area_code", "reference_date"],
        )
        counts = np.where(window.unreported, np.nan, self._task.latest_published)
        rows = pd.DataFrame({main_target(self._task): counts.ravel()}, index)
        return self._labelled(rows.reset_index())

    def undated(self) -> pd.DataFrame:
        """The cases that came with no reference date: area_code, report_date and count.

        The nowcast includes them, and `reported` does not.
        """
        return arrivals(self._task.unimputed or self._task.triangle)

    def diagnostics(self) -> pd.DataFrame:
        """The model's diagnostics for each area: area_code, name, at and value.

        >>> from nowcast_core import Triangle, nowcast, simulate
        >>> fit = nowcast(Triangle.from_reports(simulate(areas=1).reports))
        >>> fit.diagnostics()[["area_code", "name", "at"]]
          area_code                name          at
        0    SIM001    weight of hazard  2024-02-28
        1    SIM001  weight of revision  2024-02-28
        """
        rows = [
            (self._task.areas[area], item.name, item.at, item.value)
            for area, draws in self._draws.items()
            for item in draws.diagnostics
        ]
        return self._labelled(pd.DataFrame(rows, columns=["area_code", "name", "at", "value"]))

    def _labelled(self, rows: pd.DataFrame) -> pd.DataFrame:
        return self._task.strata.labelled(rows) if self._task.strata else rows


def nowcast(
    triangle: Triangle | pd.DataFrame,
    as_of: date | str | None = None,
    *,
    model: str | Model | Callable[..., pd.DataFrame] = models.DEFAULT,
    max_delay: int | None = None,
    truth_lag: int | None = None,
    horizon: int = 0,
    holidays: str | None = None,
    seed: int = 0,
    areas: pd.DataFrame | None = None,
    adjacency: pd.DataFrame | None = None,
    incidents: Literal["auto"] | pd.DataFrame | None = "auto",
    threads: int | None = None,
    denominator: Triangle | pd.DataFrame | None = None,
    signals: Mapping[str, Triangle | pd.DataFrame] | None = None,
) -> Fit:
    """Predict the eventual counts from the reports published by `as_of` (default: the last).

    A frame is taken for reports if it has a count, and for a line list if not.

    `model` is a name, a model's typed options, or your own: see docs/models/own.md.
    `max_delay` and `horizon` are in days; the first
    is chosen from the data by default. With `truth_lag`, the nowcast is of each count as it will
    stand that many days on. `holidays` is an ISO 3166 code such as "GB-ENG". `areas`
    has area_code, and may have population and region_code; `adjacency` has area_code and
    neighbour_code. `incidents` are the faults of the feed that the model allows for: those found,
    none, or a frame like that of `find_incidents`. The result does not depend on `threads`.

    `denominator` holds the counts that these are a share of, and adds the target "ratio".
    `signals` are further counts or rates, by name, in the same areas or coarser ones. Each is
    used as far as it has told of this feed's growth before.

    Few of yesterday's are reported yet. The nowcast adds the rest:

    >>> from nowcast_core import Triangle, nowcast, simulate
    >>> simulation = simulate(areas=1, outbreaks=0)
    >>> fit = nowcast(Triangle.from_reports(simulation.reports), "2024-02-14")
    >>> day = "2024-02-13"
    >>> reported = fit.reported().set_index("reference_date").loc[day, "count"]
    >>> final = simulation.truth.set_index("reference_date").loc[day, "count"]
    >>> counts = fit.quantiles([0.025, 0.975]).query("target == 'count'")
    >>> lower, upper = counts.set_index("reference_date").loc[day, "value"]
    >>> print(reported < lower < final < upper)
    True
    """
    triangle = as_triangle(triangle)
    denominator = None if denominator is None else as_triangle(denominator)
    signals = {name: as_triangle(given) for name, given in (signals or {}).items()}
    chosen = models.chosen(model)
    task = Task.of(
        triangle,
        as_of,
        max_delay=max_delay,
        truth_lag=truth_lag,
        horizon=horizon,
        holidays=holidays,
        seed=seed,
        areas=areas,
        adjacency=adjacency,
    )
    task = with_signals(with_totals_found(task), signals)
    if denominator is not None:
        task = with_denominator(task, denominator)
    if incidents is not None:
        automatic = isinstance(incidents, str) and incidents == "auto"
        task = mark(task, scan(task) if automatic else incidents)
    fit = Fit(task, chosen, threads)
    for warning in fit.warnings:
        warnings.warn(warning, NowcastWarning, stacklevel=2)
    return fit
