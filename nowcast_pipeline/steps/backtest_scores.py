"""The step that scores a date's published results, once the final counts are known."""

from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property

import pandas as pd

from nowcast_core.data.calendar import WEEK, to_day
from nowcast_core.evaluation import backtest
from nowcast_core.evaluation.alert_skill import unusual_truths
from nowcast_core.models.plain.moving_average import MovingAverage
from nowcast_core.monitoring.alerts import Rule
from nowcast_pipeline.settings.signals import DENOMINATOR
from nowcast_pipeline.steps import graph
from nowcast_pipeline.steps.day import Day, write_frames
from nowcast_pipeline.steps.facts import BacktestFacts, FitFacts, Provenance
from nowcast_pipeline.store import parquet, tables, triangle
from nowcast_pipeline.store.home import fingerprint
from nowcast_pipeline.store.received import Part
from nowcast_pipeline.store.results import Output, Record
from nowcast_pipeline.store.tables import Table

BACKTEST = "backtest_scores"


def run(day: Day, force: bool = False) -> Output | None:
    """The date's scores, made anew only if due; None if it has no results or no truth yet."""
    backtest = Backtest.of(day)
    return backtest.score() if force or backtest.is_due else backtest.record.published.get(BACKTEST)


def stages_of(record: Record) -> list[int]:
    """How many days past the as-of date each stage of its scoring reaches, from the last stage."""
    settings = Provenance.of(record.published).settings
    needed = backtest.days_needed_after(FitFacts.of(record.published).step)
    quantities = (Rule(**rule).quantity for rule in settings["rules"])
    for_alerts = max((needed.get(name, 0) for name in quantities), default=0) or WEEK
    return sorted({settings["horizon"], for_alerts, 0}, reverse=True)


@dataclass(frozen=True)
class Backtest:
    """A date is scored when its own counts are final, and again when the days after it are:
    the alerts on growth are judged by those, and then the forecasts."""

    day: Day
    record: Record

    @classmethod
    def of(cls, day: Day) -> "Backtest":
        return cls(day, day.record())

    @property
    def _fit(self) -> FitFacts:
        return FitFacts.of(self.record.published)

    @property
    def truth_lag(self) -> int:
        """The lag that was predicted, unless the settings now ask for another."""
        return self.day.settings.truth_lag or self._fit.truth_lag or self._fit.max_delay

    @property
    def first_reference(self) -> date:
        """Alerts look back over up to three weeks or months before the nowcast's dates."""
        return self.day.as_of - timedelta(self._fit.max_delay + 3 * self._fit.axis.span_days)

    @cached_property
    def last_report(self) -> date | None:
        """The date up to which reports are used; None while the truth is not in."""
        if not self.record.published:
            return None
        final = self.day.as_of + timedelta(self.truth_lag)
        stages = (final + timedelta(days) for days in stages_of(self.record))
        return next((stage for stage in stages if stage <= self.day.feed.built[-1]), None)

    @property
    def _feeds(self) -> list[dict[date, Part]]:
        """The parts that show the truth: the feed's own, and then any denominator's."""
        below = self.day.companions.get(DENOMINATOR)
        span = self.first_reference, self.last_report or date.min
        return [feed.parts_between(*span) for feed in (self.day.feed, below) if feed is not None]

    @property
    def key(self) -> str:
        files = [part.file for parts in self._feeds for part in parts.values()]
        code = graph.version(BACKTEST, self.day.settings)
        return fingerprint(code, self.truth_lag, self.last_report, files)

    @property
    def is_due(self) -> bool:
        done = self.record.published.get(BACKTEST)
        if self.last_report is None:
            return done is not None  # against a truth that is no longer the one asked for
        is_due = done is None or done.key != self.key
        return is_due and self.record.is_readable(self.day.home)

    def score(self) -> Output | None:
        """Score and publish; None while the truth is not in. Publishing a date anew drops this."""
        day = self.day
        if self.last_report is None:
            if BACKTEST in self.record.published:
                with Record.editing(day.home, self.record.model, day.as_of) as record:
                    record.published.pop(BACKTEST, None)
            return None
        truth, *below = (self._truths(parts) for parts in self._feeds)
        frames = dict.fromkeys(
            (tables.BACKTEST_SCORES, tables.BASELINE_SCORES, tables.ALERT_OUTCOMES), pd.DataFrame()
        )
        if truth is not None:
            ratios = [backtest.ratio_truths(truth, x) for x in below if x is not None]
            frames = self._score(pd.concat([truth, *ratios]))
        scores = _headline_scores(frames[tables.BACKTEST_SCORES])
        facts = BacktestFacts(truth_lag=self.truth_lag, **scores)
        output = facts.output(self.key, write_frames(day, frames))
        with Record.editing(day.home, self.record.model, day.as_of) as record:
            if record.published["alerts"] == self.record.published["alerts"]:  # not since replaced
                record.published[BACKTEST] = output
        return output

    def _truths(self, parts: dict[date, Part]) -> pd.DataFrame | None:
        seen = triangle.load(self.day.home, parts, self.first_reference)
        if seen is None or not len(seen.count) or self.last_report is None:
            return None
        return backtest.truths(seen, self.truth_lag, to_day(self.last_report), self._fit.step)

    def _read(self, table: Table) -> pd.DataFrame:
        return parquet.read(self.day.home, self.record.files[table.name])

    def _score(self, truth: pd.DataFrame) -> dict[Table, pd.DataFrame]:
        nowcasts = self._read(tables.NOWCASTS)
        nowcasts = nowcasts[nowcasts["lag"] < self.truth_lag]
        headline = pd.Timestamp(self._fit.headline_date)
        ours = backtest.score_nowcasts(nowcasts, self._read(tables.DISTRIBUTIONS), truth)
        theirs = backtest.score_moving_average(nowcasts, truth).assign(model=MovingAverage.name)
        baseline = theirs[backtest.KEY].assign(baseline_error=theirs["absolute_error"])

        def beside_baseline(rows: pd.DataFrame) -> pd.DataFrame:
            rows = rows.merge(baseline, "left", backtest.KEY)  # it has no ratios
            is_headline = rows["reference_date"] == headline
            return rows.assign(headline=is_headline, truth_lag=self.truth_lag)

        return {
            tables.BACKTEST_SCORES: beside_baseline(ours),
            tables.BASELINE_SCORES: beside_baseline(theirs),
            tables.ALERT_OUTCOMES: self._score_alerts(truth),
        }

    def _score_alerts(self, truth: pd.DataFrame) -> pd.DataFrame:
        alerts = self._read(tables.ALERTS)
        if (alerts["quantity"] == "unusual").any():
            axis = FitFacts.of(self.record.published).axis
            truth = pd.concat([truth, unusual_truths(self._read(tables.UNUSUAL), truth, axis)])
        return backtest.score_alerts(alerts, truth)


def _headline_scores(scores: pd.DataFrame) -> dict[str, float]:
    """Means over areas, for the latest week's cases."""
    if scores.empty or not scores["headline"].any():
        return {}
    latest = scores[scores["headline"]]
    target = next((x for x in ("sum7", "rate") if (latest["target"] == x).any()), "count")
    columns = ["absolute_error", "baseline_error", "wis", "coverage_95"]
    means = latest.loc[latest["target"] == target, columns].astype(float).mean()
    if means["baseline_error"] > 0:
        means["relative_error"] = means["absolute_error"] / means["baseline_error"]
    return means.dropna().rename({"absolute_error": "error"}).to_dict()
