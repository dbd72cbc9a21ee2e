"""How recent nowcasts and alerts did, as far as that could be known on the page's date."""

from dataclasses import dataclass
from datetime import date, timedelta

import pandas as pd

from nowcast_core.data.calendar import WEEK
from nowcast_core.data.time_axis import TimeAxis
from nowcast_core.evaluation.alert_skill import reliability, skill
from nowcast_core.evaluation.backtest import days_needed_after
from nowcast_pipeline.outputs.report import shortcomings
from nowcast_pipeline.outputs.report.briefing import Briefing
from nowcast_pipeline.steps.backtest_scores import BACKTEST, stages_of
from nowcast_pipeline.steps.facts import BacktestFacts
from nowcast_pipeline.store import database, tables
from nowcast_pipeline.store.results import Record
from nowcast_pipeline.store.warehouse import SUMMARY

# By time unit, the days of as-of dates that are judged: recent enough to speak for today's feed.
JUDGED_DAYS = {"day": 6 * WEEK, "week": 52 * WEEK, "month": 156 * WEEK}
# Periods before the newest whose errors are listed. Earlier ones are all but complete.
PERIODS_LISTED = 6


@dataclass(frozen=True, eq=False)
class TrackRecord:
    axis: TimeAxis
    dates: list[date]  # the as-of dates judged
    latest: pd.DataFrame  # backtest_summary's row for the latest week, if there is one
    by_period: pd.DataFrame  # and its rows for single periods, from the oldest
    skill: pd.DataFrame  # by rule
    reliability: pd.DataFrame

    @property
    def latest_shortcomings(self) -> list[str]:
        rows = self.latest.itertuples()
        return [text for row in rows for text in shortcomings.of_latest(row, self.axis)]

    @property
    def shortcomings(self) -> list[str]:
        rows = self.by_period
        is_summed = self.latest["target"].eq("sum7").any()
        said = rows["position"].eq(0) & (not is_summed)  # it is the latest period itself
        return self.latest_shortcomings + shortcomings.by_period(rows[~said], self.axis)

    @property
    def listed(self) -> pd.DataFrame:
        """The rows of the page's table, with their names. Past a week, it has every seventh day."""
        ahead = -self.by_period["position"]
        rows = self.by_period[(ahead <= self.axis.span) | (ahead % self.axis.span == 0)]
        return rows.assign(label=[shortcomings.period_name(x, self.axis) for x in rows["position"]])

    @classmethod
    def of(cls, briefing: Briefing) -> "TrackRecord | None":
        run, final = briefing.run, _final_through(briefing)
        if not final:
            return None
        span = briefing.catalogue.narrowed([run.model], min(final), max(final))
        given = {
            "model": run.model,
            "target": run.week_target,
            "measure": run.period_target,
            "periods": PERIODS_LISTED,
        }
        with span.connect(
            [BACKTEST, tables.ALERT_OUTCOMES.name], with_summaries=False
        ) as connection:
            connection.execute(
                "CREATE TEMP TABLE known AS "
                "SELECT unnest(?::DATE[]) AS as_of, unnest(?::DATE[]) AS final_through",
                [list(final), list(final.values())],
            )
            summary = connection.execute(_SCORES.format(database.statement(SUMMARY)), given).df()
            outcomes = connection.execute(_OUTCOMES, [run.model]).df()
        needed = outcomes["quantity"].map(days_needed_after(run.step)).fillna(0)
        outcomes = outcomes[outcomes["days_known_after"] >= needed]
        # A run in a pause of the feed looked further past its headline than today's does.
        reach = len(briefing.dates) - 1 - briefing.now
        periods = summary[(summary["grouped_by"] == "period") & (summary["position"] >= -reach)]
        return cls(
            run.axis,
            sorted(final),
            summary[summary["grouped_by"] == "latest"],
            periods.sort_values("position", ascending=False),
            skill(outcomes),
            reliability(outcomes),
        )


def _final_through(briefing: Briefing) -> dict[date, date]:
    """For each as-of date that was scored by then, the last reference date whose truth was in.

    These are the stages of `Backtest`, so a page made later equals the day's own.
    """
    run = briefing.run
    found: dict[date, date] = {}
    scored = [day for day, model, _ in briefing.catalogue.files[BACKTEST] if model == run.model]
    for as_of in sorted(map(date.fromisoformat, scored), reverse=True):
        if found and (max(found) - as_of).days >= JUDGED_DAYS[run.axis.unit]:
            break
        record = Record.load(briefing.catalogue.home, run.model, as_of)
        if BACKTEST not in record.published:  # a baseline that another model's run scored
            continue
        truth_lag = BacktestFacts.of(record.published).truth_lag or run.max_delay
        for days in reversed(stages_of(record)):
            if as_of + timedelta(days + truth_lag) <= run.last_report:
                found[as_of] = as_of + timedelta(days)
    return found


_SCORES = """
WITH scores AS (
    FROM backtest_scores JOIN known USING (as_of)
    WHERE model = $model AND reference_date <= final_through
        AND (target = $measure OR target = $target AND headline)
)
FROM (WITH backtest_scores AS (FROM scores) FROM ({}))
WHERE model = $model AND grouped_by IN ('period', 'latest') AND (
    grouped_by = 'period' AND target = $measure AND position <= $periods
    OR grouped_by = 'latest' AND target = $target
)
"""
_OUTCOMES = """
SELECT as_of, area_code, rule, probability, active, moving_average_active, happened, quantity,
    final_through - reference_date AS days_known_after
FROM alert_outcomes JOIN known USING (as_of)
WHERE model = ?
ORDER BY as_of, area_code, rule
"""
