"""What was known on one date, read from the warehouse for the page and the notebook figures."""

import json
import threading
from bisect import bisect_right
from dataclasses import dataclass, fields
from datetime import date
from functools import cached_property
from typing import Any

import duckdb
import numpy as np
import pandas as pd
import pyarrow.parquet as pq
from numpy.lib.stride_tricks import sliding_window_view

from nowcast_core.data.arrays import Bools, Floats, Ints
from nowcast_core.data.calendar import to_datetimes, to_day
from nowcast_core.data.errors import NowcastError
from nowcast_core.results.draws import WHOLE_FEED
from nowcast_pipeline.outputs.report.places import WHOLE, Places
from nowcast_pipeline.outputs.report.recent_reports import RecentReports
from nowcast_pipeline.outputs.report.run import Run
from nowcast_pipeline.settings.signals import DENOMINATOR
from nowcast_pipeline.steps.facts import FitFacts
from nowcast_pipeline.store import database, tables
from nowcast_pipeline.store.alerts import LOOK_BACK, standing_alerts
from nowcast_pipeline.store.companions import home_of
from nowcast_pipeline.store.received import Feed
from nowcast_pipeline.store.results import Record
from nowcast_pipeline.store.triangle import load_latest
from nowcast_pipeline.store.warehouse import Catalogue

OF_THE_DAY = (
    "areas",
    "incidents",
    "lag_priors",
    "nowcasts",
    "reproduction",
    "seasonal",
    "trends",
    "unusual",
)
YEARS_KEPT = 5
_LAST = threading.local()
_INCIDENTS = """SELECT kind, severity, area_code, detail, areas,
    first_report, last_report, first_reference, last_reference
FROM {} ORDER BY severity, area_code IS NOT NULL, abs(size) DESC, detail"""


@dataclass(frozen=True)
class Briefing:
    """Each part is read when it is first wanted, from a bounded span of dates up to the as-of."""

    catalogue: Catalogue
    run: Run
    feed: Feed

    @classmethod
    def load(cls, catalogue: Catalogue, model: str, as_of: date) -> "Briefing":
        record = Record.load(catalogue.home, model, as_of)
        if not record.is_readable(catalogue.home):
            raise NowcastError(f"{catalogue.home.path} has no results of {model} for {as_of}")
        with (catalogue.home.path / record.files[tables.RESULTS.name]).open("rb") as file:
            (row,) = pq.ParquetFile(file).read().to_pylist()
        facts = FitFacts.of(record.published)
        row["settings"] = json.loads(row["settings"])
        row["axis"] = facts.axis
        row["strata"] = tuple(row.get("strata") or ())
        run = Run(**{f.name: row[f.name] for f in fields(Run) if row.get(f.name) is not None})
        loaded = cls(catalogue.as_of(model, as_of), run, Feed.load(catalogue.home))
        # A run's page, notification and summary share what was read. Stored files never change.
        if getattr(_LAST, "briefing", None) != loaded:
            _LAST.briefing = loaded
        return _LAST.briefing

    @cached_property
    def _connection(self) -> duckdb.DuckDBPyConnection:
        """One for all queries. It holds no file."""
        run = self.run
        starts = dict.fromkeys(OF_THE_DAY, run.as_of) | {
            "alerts": run.as_of - run.recent,
            **dict.fromkeys(("signals", "totals", "results"), run.first_shown),
        }
        spans = {day: self.catalogue.narrowed([run.model], day) for day in set(starts.values())}
        files = {name: spans[day].files.get(name, []) for name, day in starts.items()}
        return Catalogue(self.catalogue.home, files).connect(files)

    def _query(self, sql: str) -> pd.DataFrame:
        return self._connection.execute(sql).df()

    def _stored(self, table: tables.Table, as_of: date) -> str | None:
        """A FROM clause over one date's file of a table, if it has one."""
        home = self.catalogue.home
        name = Record.load(home, self.run.model, as_of).files.get(table.name)
        return database.scan(home, [name]) if name and home.holds([name]) else None

    @cached_property
    def places(self) -> Places:
        return Places.of(self._query("FROM areas"), self.run.strata, adds_up=not self.run.is_rate)

    @property
    def input_warnings(self) -> list[str]:
        return self.feed.warnings(self.run.as_of, self.places.area_rows)

    @property
    def no_headline(self) -> str | None:
        """Why the whole feed's total is not to be shown, if it is not."""
        return self.feed.no_headline(self.run.as_of)

    @property
    def has_total(self) -> bool:
        return not self.no_headline and (self.places.adds_up or self.places.stand_in is not None)

    @cached_property
    def dates(self) -> pd.DatetimeIndex:
        """The reference dates on show, through any forecast."""
        run = self.run
        last = self._estimates["reference_date"].max() if len(self._estimates) else run.as_of
        return pd.DatetimeIndex(
            to_datetimes(run.axis.between(to_day(run.first_shown), to_day(last)))
        )

    @property
    def now(self) -> int:
        """The headline date's place in `dates`."""
        return self.dates.get_loc(pd.Timestamp(self.run.headline_date))

    @cached_property
    def _estimates(self) -> pd.DataFrame:
        rows = self._query(
            f"""SELECT * EXCLUDE (as_of, model)
            FROM (SELECT *, false AS summed FROM nowcasts UNION ALL SELECT *, true FROM totals)
            WHERE as_of = '{self.run.as_of}' AND target != 'drift'""",
        )
        return rows.assign(place=self.places.rows_of(rows["area_code"], rows["summed"]))

    @cached_property
    def _by_target(self) -> dict[str, tuple[Ints, Ints, pd.DataFrame]]:
        """Each row's place and date, and the rows. The empty name has none."""
        found = {"": self._estimates[:0], **dict(iter(self._estimates.groupby("target")))}
        return {
            name: (rows["place"].to_numpy(), self.dates.get_indexer(rows["reference_date"]), rows)
            for name, rows in found.items()
        }

    def estimate(self, target: str, statistic: str) -> Floats:
        """[place, date] NaN where there is no nowcast."""
        place, at, rows = self._by_target.get(target, self._by_target[""])
        return self.places.grid(place, at, rows[statistic], len(self.dates))

    def drawn(self, target: str, statistic: str) -> Floats:
        """`estimate` for a chart. A share is forecast apart from its count, and is shown alone."""
        values = self.estimate(target, statistic)
        if self.run.is_ratio and not target.startswith("ratio"):
            values[:, self.dates > self.last_begun] = np.nan
        return values

    @cached_property
    def last_begun(self) -> pd.Timestamp:
        """Periods after the headline are a forecast, unless reports of them have begun."""
        return self.dates[(self.reported > 0).any(axis=0) | self._is_due][-1]

    @property
    def _is_due(self) -> Bools:
        """[date] A report of it could have come."""
        run = self.run
        return self.dates <= pd.Timestamp(run.as_of if run.axis.is_daily else run.headline_date)

    @cached_property
    def has_intervals(self) -> bool:
        return bool((self._estimates["upper_95"] > self._estimates["lower_95"]).any())

    @cached_property
    def can_fall(self) -> bool:
        """Whether the model allows that a count will be revised down."""
        lower, reported = (
            self.estimate(self.run.period_target, x) for x in ("lower_95", "reported")
        )
        return bool((lower < reported).any())

    @cached_property
    def recent_reports(self) -> RecentReports:
        files = self.catalogue.narrowed(first=self.run.first_shown).files[tables.LAG_TRIANGLE.name]
        names = [name for _, _, name in sorted(files)]
        return RecentReports.read(self.catalogue.home, names, self.places)

    @cached_property
    def reported(self) -> Floats:
        """[place, date] As published; NaN where no report has spoken, as for the future."""
        run, places = self.run, self.places
        counts = self.recent_reports.latest(places, self.dates)
        stored, median = (self.estimate(run.period_target, x) for x in ("reported", "median"))
        if not run.is_rate:  # a feed may leave out its zeros, up to the last cell that it covered
            covered = np.isfinite(counts) | (np.isfinite(stored) & self._is_due)
            covered[:, : self.now + 1] = covered[:, self.now :: -1].cumsum(axis=1)[:, ::-1] > 0
            begun = np.isfinite(counts).any(axis=0).cumsum() > 0
            counts = np.where(covered & begun, np.nan_to_num(counts), np.nan)
        counts[np.isfinite(median) & np.isnan(stored)] = np.nan
        return places.with_totals(np.where(self._is_due | (counts > 0).any(axis=0), counts, np.nan))

    @cached_property
    def reported_weeks(self) -> Floats:
        """[place, date] The sum over the span of a headline on each date."""
        span = self.run.span
        padded = np.pad(self.reported, ((0, 0), (span - 1, 0)), constant_values=np.nan)
        return sliding_window_view(padded, span, axis=1).sum(axis=2)

    @cached_property
    def denominator(self) -> Floats:
        """[place, date] As published, where the count is too."""
        rows = self._query(
            f"""SELECT area_code, reference_date, arg_max(count, report_date) AS count
            FROM signals WHERE signal = '{DENOMINATOR}' AND mentioned GROUP BY ALL""",
        )
        values = self.places.spread(rows, "reference_date", self.dates, "count")
        return self.places.with_totals(np.where(np.isnan(self.reported), np.nan, values))

    def denominator_by(self, at: int, span: int) -> Floats:
        """[place] As published, over so many periods to that place in `dates`; NaN for none."""
        total = np.nansum(self.denominator[:, max(at + 1 - span, 0) : at + 1], axis=1)
        return np.where(total > 0, total, np.nan)

    def share_by(self, at: int, span: int) -> Floats:
        """[place] The ratio, likewise."""
        top = np.nansum(self.reported[:, max(at + 1 - span, 0) : at + 1], axis=1)
        return top / self.denominator_by(at, span)

    def per_case(self, span: int) -> Floats:
        """[place, date] What a case adds to the figure that leads, over so many periods.

        Seasons are stored as counts, though with a denominator they judge the ratio.
        """
        if not self.run.is_ratio:
            return np.ones_like(self.reported)
        targets = ("sum7", "ratio7") if span > 1 else ("count", "ratio")
        count, ratio = (self.drawn(target, "median") for target in targets)
        published = [self.denominator_by(at, span) for at in range(len(self.dates))]
        return np.divide(ratio, count, out=1 / np.column_stack(published), where=count > 0)

    def reported_by(self, at: int) -> Floats:
        """[place] What is in of the headline at that place in `dates`; NaN if nothing is."""
        cells = self.reported[:, max(at + 1 - self.run.span, 0) : at + 1]
        return np.where(np.isfinite(cells).any(axis=1), np.nansum(cells, axis=1), np.nan)

    @cached_property
    def previous(self) -> pd.Series | None:
        """as_of and headline_date of the latest run that rested on an earlier report."""
        run = self.run
        rows = self._query(f"""SELECT as_of, headline_date FROM results
            WHERE last_report < '{run.last_report}' AND headline_date >= '{self.dates[run.span]}'
                AND headline_date <= '{run.headline_date}' AND step = {run.step}
            ORDER BY as_of DESC LIMIT 1""")
        return rows.iloc[0] if len(rows) else None

    def said_on(self, as_of: date, *dates: date) -> pd.DataFrame:
        """An earlier run's headline figures for these reference dates, with each row's place."""
        parts = [
            f"""SELECT area_code, reference_date, reported, median, lower_95 AS lower,
                upper_95 AS upper, {table is tables.TOTALS} AS summed
            FROM {self._stored(table, as_of) or f"(FROM {table.name} LIMIT 0)"}
            WHERE target = '{self.run.lead_target}'
                AND reference_date IN ({", ".join(f"'{day}'" for day in dates)})"""
            for table in (tables.NOWCASTS, tables.TOTALS)
        ]
        rows = self._query(" UNION ALL ".join(parts))
        return rows.assign(place=self.places.rows_of(rows["area_code"], rows["summed"]))

    @cached_property
    def lag_priors(self) -> pd.DataFrame:
        return self._query("SELECT area_code, lag, alpha, beta FROM lag_priors")

    @cached_property
    def reproduction(self) -> pd.DataFrame:
        return self._query("FROM reproduction")

    @cached_property
    def trends(self) -> pd.DataFrame:
        """Empty for a date stored in format 1."""
        return self._query("FROM trends")

    @cached_property
    def seasonal(self) -> pd.DataFrame:
        """Empty where there is no baseline."""
        rows = self._query("SELECT * EXCLUDE (as_of, model) FROM seasonal")
        return self.places.placed(rows, rows["summed"])

    @cached_property
    def unusual(self) -> pd.DataFrame:
        rows = self._query("FROM unusual")
        return self.places.placed(rows, rows["summed"])

    @property
    def first_reference(self) -> date:
        return self.feed.parts[self.run.last_report].first_reference

    @cached_property
    def history(self) -> Floats:
        """[place, whole weeks or months back from the headline] For areas; NaN with no row."""
        return self._history_of(self.feed)

    @cached_property
    def denominator_history(self) -> Floats:
        return self._history_of(Feed.load(home_of(self.catalogue.home, DENOMINATOR)))

    def _history_of(self, feed: Feed) -> Floats:
        run, axis = self.run, self.run.axis
        cells = load_latest(self.catalogue.home, feed, run.as_of)
        now = axis.index(to_day(run.headline_date))
        back = (now - axis.index(cells.reference)) // axis.span
        whole = (now + 1 - axis.index(to_day(self.first_reference))) // axis.span
        width = round(YEARS_KEPT * axis.per_year / axis.span)
        place = self.places.rows_of(pd.Series(cells.areas))[cells.area]
        kept = (back >= 0) & (back < min(whole, width)) & (place >= self.places.first_area)
        at, size = place[kept] * width + back[kept], len(self.places.table) * width
        has_row = np.bincount(at, minlength=size) > 0
        sums: Floats = np.where(has_row, np.bincount(at, cells.count[kept], size), np.nan)
        sums = sums.reshape(-1, width)
        if self.places.stand_in is not None:
            sums[WHOLE] = sums[self.places.stand_in]
        return sums

    @cached_property
    def incidents(self) -> pd.DataFrame:
        """The gravest first."""
        return self._query(_INCIDENTS.format("incidents"))

    @cached_property
    def past_incidents(self) -> pd.DataFrame:
        """Those that are over, as far back as the model looked."""
        rows = self._stored(tables.INCIDENT_HISTORY, self.run.as_of) or "incidents"
        return self._query(
            _INCIDENTS.format(f"(FROM {rows} ANTI JOIN incidents USING (kind, detail))")
        )

    @cached_property
    def alerts(self) -> list[dict[str, Any]]:
        """`standing_alerts`, each with `may_be_older`: the report before its start was not run.

        None is followed back over more than a span of reports that were not run.
        """
        run = self.run
        ran = [day for day in self.catalogue.dates(run.model) if day >= run.as_of - LOOK_BACK]
        steps = np.diff([bisect_right(self.feed.dates, day) for day in ran])
        not_run = dict(zip(ran[1:], steps - 1, strict=True))  # the reports just before each date
        first = max((day for day, gap in not_run.items() if gap > run.axis.span), default=date.min)
        alerts = []
        for alert in standing_alerts(self.catalogue, run.model, run.as_of):
            since = max(alert["since"], first)
            alerts.append(alert | {"since": since, "may_be_older": not_run.get(since, 1) > 0})
        return alerts

    @property
    def is_first_run(self) -> bool:
        return self.catalogue.dates(self.run.model)[:1] == [self.run.as_of]

    @cached_property
    def probabilities(self) -> pd.DataFrame:
        """as_of, area_code, rule and probability, over recent dates."""
        return self._query("SELECT as_of, area_code, rule, probability FROM alerts")

    @cached_property
    def past_totals(self) -> pd.DataFrame:
        """What each date's run said of its latest week, for the whole feed."""
        rows = self._query(f"""SELECT as_of, reference_date, median, lower_95, upper_95,
                moving_average
            FROM totals JOIN results USING (as_of)
            WHERE area_code = '{WHOLE_FEED}' AND target = '{self.run.week_target}'
                AND reference_date = headline_date""")
        return rows.sort_values("as_of").drop_duplicates("reference_date")
