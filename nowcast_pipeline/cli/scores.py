"""`nowcast backtest`."""

import json
from collections.abc import Sequence
from datetime import date
from typing import Any

import pandas as pd

from nowcast_core.data.calendar import WEEK
from nowcast_core.data.errors import NowcastError
from nowcast_core.data.time_axis import TimeAxis
from nowcast_core.evaluation.alert_skill import skill
from nowcast_core.models.plain.moving_average import MovingAverage
from nowcast_pipeline.cli.terminal import Bars, say, show_table
from nowcast_pipeline.outputs.report import shortcomings
from nowcast_pipeline.outputs.report.wording import several
from nowcast_pipeline.steps.facts import FitFacts
from nowcast_pipeline.steps.planner import Request
from nowcast_pipeline.steps.staleness import due_backtests, result_dates, warn_if_outdated
from nowcast_pipeline.steps.workspace import Workspace
from nowcast_pipeline.store import tables
from nowcast_pipeline.store.home import Home
from nowcast_pipeline.store.results import Record, published, recorded
from nowcast_pipeline.store.warehouse import Catalogue

SCORES = {
    "dates": "Dates",
    "absolute_error": "Error",
    "relative_error": "vs MA",
    "relative_to_reported": "vs reported",
    "relative_to_flat": "vs flat",
    "bias": "Bias",
    "wis": "WIS",
    "dispersion": "width",
    "overprediction": "over",
    "underprediction": "under",
    "crps": "CRPS",
    "coverage_50": "In 50%",
    "coverage_95": "In 95%",
}
TARGETS = {"count": "Counts", "sum7": "7-day sums", "rate": "Rates", "ratio": "Ratios"}
TARGETS["ratio7"] = "Ratios of 7-day sums"
GROUPINGS = {
    "lag": "by lag in days, which is negative for a forecast",
    "period": "by periods before the headline date",
    "weekday": "at the first lag, by the as-of date's weekday",
    "month": "at the first lag, by month",
    "size": "at the first lag, from the smallest fifth of areas to the largest",
}
SCORES_KEY = """\
Error is the mean's, and vs MA its ratio to the moving average's. vs reported is the median's error
over that of the value as reported, and vs flat over that of the latest nowcast carried on. Each
ratio is on the tasks that both answered. The weighted interval score (WIS = width + over + under)
and the ranked probability score (CRPS) judge the whole distribution. Lower is better."""
ALERTS_KEY = """\
Judged counts areas × dates, and True those in fact over the threshold. Brier is the probabilities'
squared error. Precision is the share of alerts that were true, and recall the share of the true
that had one. Days ahead is the median lead on the moving average, in the episodes that both
caught."""


def scored(home: Home, flags: dict[str, Any], models: Sequence[str]) -> Catalogue:
    """The models' scores, once those that are due have been made."""
    Catalogue.load(home)  # refuses an empty home
    for model in models or sorted({name for name, _ in recorded(home)}):
        try:
            workspace = Workspace.open(home, flags | {"model": model}, Bars())
        except NowcastError as error:  # a user's model may have gone since it ran
            Workspace.open(home, flags | ({"model": model} if models else {}))
            say(f"Warning: {error}. Its stored scores are shown.")
            continue
        if models and model != MovingAverage.name:
            published(home, model, None)
        _score_what_is_due(workspace)
        warn_if_outdated(workspace, result_dates(workspace))
    return comparable(Catalogue.load(home), models)


def backtest(home: Home, flags: dict[str, Any], models: Sequence[str], by: str | None) -> None:
    catalogue = scored(home, flags, models)
    summary = _summary(catalogue)
    by = by or ("period" if axis_of(catalogue).unit == "month" else "lag")
    show_headline(catalogue, summary)
    for target, rows in summary[summary["grouped_by"] == by].groupby("target"):
        print(f"\n{TARGETS[target]}, {GROUPINGS[by]}")
        show_scores(rows, by.capitalize())
    print(f"\n{SCORES_KEY}")
    show_alert_skill(catalogue)


def comparable(catalogue: Catalogue, models: Sequence[str] = ()) -> Catalogue:
    """The models' scores on the dates that all of them have, if there are any such."""
    catalogue = catalogue.narrowed([*models, MovingAverage.name] if models else None)
    dates: dict[str, set[str]] = {}
    for day, model, _ in catalogue.files[tables.BACKTEST_SCORES.name]:
        dates.setdefault(model, set()).add(day)
    if not dates:
        raise NowcastError(
            f"{catalogue.home.path} has no backtests yet: a date is scored once the snapshots "
            "reach truth_lag days past it. Run nowcast backfill over earlier dates"
        )
    shared = set.intersection(*dates.values())
    if not shared:
        say("These models have no date in common, so compare them by their ratios alone.")
        return catalogue
    if shared != set.union(*dates.values()):
        say(f"Comparing on the {len(shared)} dates that all models have; choose with --model.")
    files = {name: [f for f in found if f[0] in shared] for name, found in catalogue.files.items()}
    return Catalogue(catalogue.home, files)


def show_headline(catalogue: Catalogue, summary: pd.DataFrame | None = None) -> None:
    """The latest week's errors, the lag that they were scored at, and where a model fell short."""
    summary = _summary(catalogue) if summary is None else summary
    latest = summary[summary["grouped_by"] == "latest"]
    axis, is_daily = axis_of(catalogue), (latest["target"] == "sum7").any()
    measure = "rate" if (summary["target"] == "rate").any() else "count"
    rows = latest[latest["target"] == ("sum7" if is_daily else measure)]
    unit = "cases" if measure == "count" else "the rate's unit"
    print(
        f"Error in the latest {'7-day average' if is_daily else axis.unit}, in {unit} for each area"
    )
    show_table(
        ["Model", "Dates", "Mean error", "Ratio to moving average", "Median's ratio to reported"],
        [
            (
                r.model,
                r.dates,
                amount(r.absolute_error / (WEEK if is_daily else 1)),
                number(r.relative_error),
                number(r.relative_to_reported),
            )
            for r in rows.itertuples()
        ],
    )
    show_truth_lag(catalogue)
    periods = summary[(summary["grouped_by"] == "period") & (summary["target"] == measure)]
    periods = periods[(periods["position"] != 0) | is_daily]  # else it is the latest itself
    for row in rows[rows["model"] != MovingAverage.name].itertuples():
        others = shortcomings.by_period(periods[periods["model"] == row.model], axis)
        for sentence in shortcomings.of_latest(row, axis) + others:
            print(f"{row.model}: {sentence}")


def axis_of(catalogue: Catalogue) -> TimeAxis:
    day, model, _ = max(catalogue.files[tables.RESULTS.name])
    return FitFacts.of(Record.load(catalogue.home, model, date.fromisoformat(day)).published).axis


def show_truth_lag(catalogue: Catalogue) -> None:
    with catalogue.connect([tables.BACKTEST_SCORES.name]) as connection:
        rows = connection.execute(
            """SELECT as_of, truth_lag, settings
            FROM (SELECT DISTINCT as_of, model, truth_lag FROM backtest_scores)
            JOIN results USING (as_of, model)"""
        ).df()
    if rows.empty:
        return
    predicted = rows["settings"].map(lambda text: json.loads(text).get("truth_lag"))
    lags = " or ".join(map(str, sorted(set(rows["truth_lag"]))))
    print(f"The truth is each count as it stood {lags} days after its date.")
    if (others := rows.loc[predicted != rows["truth_lag"], "as_of"].nunique()) > 0:
        print(
            f"The nowcasts of {several(others, 'date')} predicted the count at another lag; "
            "nowcast backfill runs them again for the truth_lag that it is given."
        )
    if (rows.groupby("as_of")["truth_lag"].nunique() > 1).any():
        say("These models were scored at different truth lags; give one with --truth-lag.")


def show_scores(rows: pd.DataFrame, label: str) -> None:
    shown = [name for name in SCORES if rows[name].notna().any()]
    forms = {
        x: number if x.startswith(("dates", "relative", "coverage")) else amount for x in shown
    }
    cells = [[r["label"], r["model"], *(forms[x](r[x]) for x in shown)] for _, r in rows.iterrows()]
    show_table([label, "Model", *map(SCORES.__getitem__, shown)], cells, text_columns=2)


def show_alert_skill(catalogue: Catalogue) -> None:
    with catalogue.connect([tables.ALERT_OUTCOMES.name]) as connection:
        outcomes = connection.execute("FROM alert_outcomes").df()
    rows = [
        [model, row["rule"], row["judged"], row["happened"]]
        + [
            f"{number(row[name], digits)} ({number(row[f'moving_average_{name}'], digits)})"
            for name, digits in (("brier", 3), ("precision", 2), ("recall", 2))
        ]
        + [row["episodes"], number(row["lead_days"], 1)]
        for model, group in outcomes.groupby("model")
        for row in skill(group).to_dict("records")
    ]
    if rows:
        print("\nAlerts, with the same rule on the moving average in brackets")
        headers = ["Model", "Rule", "Judged", "True", "Brier", "Precision", "Recall"]
        show_table([*headers, "Episodes", "Days ahead"], rows, text_columns=2)
        print(ALERTS_KEY)


def _score_what_is_due(workspace: Workspace) -> None:
    if not workspace.unbuilt and (due := due_backtests(workspace)):
        from nowcast_pipeline.defs.runner import open_runner  # Dagster is slow to import

        with open_runner(workspace, due) as runner:
            runner.follow(Request((), "backtest"), ["backtest"])


def _summary(catalogue: Catalogue) -> pd.DataFrame:
    with catalogue.connect([tables.BACKTEST_SCORES.name]) as connection:
        return connection.execute("FROM backtest_summary UNION ALL FROM backtest_by_period").df()


def number(value: float, digits: int = 2) -> str:
    is_whole = isinstance(value, int) or abs(value) >= 100
    return "-" if pd.isna(value) else f"{value:,.{0 if is_whole else digits}f}"


def amount(value: float) -> str:
    """In the feed's unit, in which a proportion's errors are small."""
    return f"{value:.2g}" if 0 < abs(value) < 0.1 else number(value)
