"""What was known on one date, read from the warehouse for the page and the notebook figures."""

import json
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property
from typing import Any

import duckdb
import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from nowcast_core.data.arrays import Floats
from nowcast_core.data.calendar import WEEK
from nowcast_core.data.errors import NowcastError
from nowcast_core.monitoring.alerts import Rule
from nowcast_core.results.draws import WHOLE_FEED
from nowcast_pipeline.outputs.report import wording
from nowcast_pipeline.outputs.report.places import Places
from nowcast_pipeline.steps.facts import FitFacts
from nowcast_pipeline.store import tables
from nowcast_pipeline.store.alerts import standing_alerts
from nowcast_pipeline.store.received import Feed
from nowcast_pipeline.store.results import Record
from nowcast_pipeline.store.warehouse import Catalogue

# By time step, the days that the charts show before those that are still filling in.
SETTLED_DAYS = {1: 6 * WEEK, WEEK: 26 * WEEK}
# By time step, the days of past alert probabilities, and of counts behind observed completeness.
RECENT_DAYS = {1: 4 * WEEK, WEEK: 12 * WEEK}
OF_THE_DAY = ("areas", "incidents", "lag_priors", "nowcasts", "reproduction", "trends")


@dataclass(frozen=True)
class Run:
    """What the date's results were made from."""

    as_of: date
    model: str
    headline_date: date
    last_report: date
    step: int
    max_delay: int
    version: str
    settings: dict[str, Any]
    failed_areas: list[str]
    warnings: list[str]
    week_ends: bool  # a weekly feed labels each week by its last day

    @property
    def rules(self) -> list[Rule]:
        return [Rule(**rule) for rule in self.settings["rules"]]

    @property
    def truth_lag(self) -> int | None:
        """The lag of the count that was predicted. Dates stored in format 1 have none."""
        return self.settings.get("truth_lag")

    @property
    def week(self) -> str:
        return wording.week(self.headline_date, self.step, self.week_ends)

    @property
    def first_shown(self) -> date:
        steps = (self.max_delay + SETTLED_DAYS[self.step]) // self.step
        return self.headline_date - timedelta(steps * self.step)

    @property
    def week_target(self) -> str:
        return "sum7" if self.step == 1 else "count"


@dataclass(frozen=True, eq=False)
class Briefing:
    """Each part is read when it is first wanted, from a bounded span of dates up to the as-of."""

    catalogue: Catalogue
    run: Run

    @classmethod
    def load(cls, catalogue: Catalogue, model: str, as_of: date) -> "Briefing":
        with catalogue.narrowed([model], as_of, as_of).connect([tables.RESULTS.name]) as connection:
            rows = connection.sql("SELECT * EXCLUDE (seed, inputs) FROM results").to_arrow_table()
        if not len(rows):
            raise NowcastError(f"{catalogue.home.path} has no results of {model} for {as_of}")
        row = rows.to_pylist()[0]
        facts = FitFacts.of(Record.load(catalogue.home, model, as_of).published)
        row["settings"] = json.loads(row["settings"])
        run = Run(**row, week_ends=bool(facts.week_ends))
        return cls(catalogue.as_of(model, as_of), run)

    @cached_property
    def _connection(self) -> duckdb.DuckDBPyConnection:
        """One for all queries, as opening it costs more than most of them. It holds no file."""
        run = self.run
        starts = dict.fromkeys(OF_THE_DAY, run.as_of) | {
            "alerts": run.as_of - timedelta(RECENT_DAYS[run.step]),
            **dict.fromkeys(("lag_triangle", "totals", "results"), run.first_shown),
        }
        spans = {day: self.catalogue.narrowed([run.model], day) for day in set(starts.values())}
        files = {name: spans[day].files.get(name, []) for name, day in starts.items()}
        return Catalogue(self.catalogue.home, files).connect()

    def _query(self, sql: str) -> pd.DataFrame:
        return self._connection.execute(sql).df()

    @cached_property
    def places(self) -> Places:
        return Places.of(self._query("FROM areas"))

    @cached_property
    def _feed(self) -> Feed:
        return Feed.load(self.catalogue.home)

    @property
    def input_warnings(self) -> list[str]:
        return self._feed.warnings(self.run.as_of, self.places.area_rows)

    @property
    def no_headline(self) -> str | None:
        """Why the whole feed's total is not to be shown, if it is not."""
        return self._feed.no_headline(self.run.as_of)

    @cached_property
    def dates(self) -> pd.DatetimeIndex:
        """The reference dates on show, through any forecast."""
        run = self.run
        last = self._estimates["reference_date"].max() if len(self._estimates) else run.as_of
        return pd.date_range(run.first_shown, last, freq=f"{run.step}D")

    @cached_property
    def _estimates(self) -> pd.DataFrame:
        rows = self._query(
            f"""SELECT * EXCLUDE (as_of, model)
            FROM (SELECT *, false AS summed FROM nowcasts UNION ALL SELECT *, true FROM totals)
            WHERE as_of = '{self.run.as_of}' AND target != 'drift'""",
        )
        return rows.assign(place=self.places.rows_of(rows["area_code"], rows["summed"]))

    @cached_property
    def _by_target(self) -> dict[str, pd.DataFrame]:
        return dict(iter(self._estimates.groupby("target")))

    def estimate(self, target: str, statistic: str) -> Floats:
        """[place, date] NaN where there is no nowcast."""
        rows = self._by_target.get(target, self._estimates[:0])
        at = self.dates.get_indexer(rows["reference_date"])
        return self.places.grid(rows["place"].to_numpy(), at, rows[statistic], len(self.dates))

    @cached_property
    def has_intervals(self) -> bool:
        return bool((self._estimates["upper_95"] > self._estimates["lower_95"]).any())

    @cached_property
    def reported(self) -> Floats:
        """[place, date] As published; NaN before the feed's first date, and for the future."""
        rows = self._query(
            f"""SELECT area_code, reference_date, arg_max(count, report_date) AS count
            FROM lag_triangle WHERE reference_date >= '{self.run.first_shown}' GROUP BY ALL""",
        )
        counts = self.places.sums(rows, "reference_date", self.dates, "count")
        begun = self.dates >= rows["reference_date"].min()
        # A week that is labelled by its last day may have reports before then.
        newest = max(pd.Timestamp(self.run.as_of), rows["reference_date"].max())
        return np.where(begun & (self.dates <= newest), counts, np.nan)

    @cached_property
    def reported_weeks(self) -> Floats:
        """[place, date] The week that ends on each date or, for weekly data, the date's own."""
        span = WEEK // self.run.step
        padded = np.pad(self.reported, ((0, 0), (span - 1, 0)), constant_values=np.nan)
        return sliding_window_view(padded, span, axis=1).sum(axis=2)

    @cached_property
    def arrivals(self) -> pd.DataFrame:
        """area_code, lag, added: when the counts of the latest complete dates came in."""
        run = self.run
        last_lag = run.max_delay + run.step - 1  # a weekly report may come on any day of its week
        last = run.last_report - timedelta(last_lag)
        first = last - timedelta(RECENT_DAYS[run.step] - 1)
        return self._query(f"""WITH recent AS (
                FROM lag_triangle
                WHERE reference_date BETWEEN '{first}' AND '{last}' AND lag <= {last_lag}
            )
            SELECT area_code, lag, sum(added) AS added
            FROM recent
            -- An area's first report brings its history at once, which says nothing of delays.
            ANTI JOIN (FROM recent WHERE area_is_new) USING (area_code, reference_date)
            GROUP BY ALL""")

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
    def incidents(self) -> pd.DataFrame:
        """The gravest first."""
        return self._query(
            """SELECT kind, severity, area_code, detail FROM incidents
            ORDER BY severity, area_code IS NOT NULL, abs(size) DESC, detail""",
        )

    @cached_property
    def alerts(self) -> list[dict[str, Any]]:
        return standing_alerts(self.catalogue, self.run.model, self.run.as_of)

    @cached_property
    def probabilities(self) -> pd.DataFrame:
        """as_of, area_code, rule and probability, over recent dates."""
        return self._query("SELECT as_of, area_code, rule, probability FROM alerts")

    @cached_property
    def past_totals(self) -> pd.DataFrame:
        """What each date's run said of its latest week, for the whole feed."""
        return self._query(f"""SELECT totals.* FROM totals JOIN results USING (as_of)
            WHERE area_code = '{WHOLE_FEED}' AND target = '{self.run.week_target}'
                AND reference_date = headline_date
            QUALIFY as_of = min(as_of) OVER (PARTITION BY reference_date)""")
