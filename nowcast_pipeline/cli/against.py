"""`nowcast backtest --against`: others' quantiles beside ours, on the tasks that both answered."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from nowcast_core.data.calendar import WEEK, to_datetimes, to_days
from nowcast_core.data.errors import NowcastError
from nowcast_core.data.time_axis import TimeAxis
from nowcast_core.evaluation.outside import TASK, score_beside
from nowcast_pipeline.cli import scores
from nowcast_pipeline.cli.terminal import printable, say, show_table
from nowcast_pipeline.outputs.export.hub import outside
from nowcast_pipeline.outputs.export.hub.check import some
from nowcast_pipeline.outputs.export.hub.config import TARGET
from nowcast_pipeline.outputs.export.hub.locations import match
from nowcast_pipeline.outputs.export.hub.measures import PER_CENT, is_named_a_share
from nowcast_pipeline.outputs.report.shortcomings import period_name
from nowcast_pipeline.steps.workspace import Workspace
from nowcast_pipeline.store import parquet, tables
from nowcast_pipeline.store.home import Home
from nowcast_pipeline.store.results import Record
from nowcast_pipeline.store.warehouse import Catalogue

MOST_BROKEN_DOWN = 3  # with more models than this, each gets one row
HEADERS = ["Dates", "Tasks", "Our WIS", "Theirs", "Ratio", "Our log WIS", "Theirs", "Ratio"]
HEADERS += ["Our 50%", "Theirs", "Our 95%", "Theirs"]
KEY = """\
Each row is over the tasks that both answered, at the other model's quantile levels. A ratio under
1 means that ours is better. Log WIS is of log(value + {offset:.3g}), on which small areas and quiet
weeks count as much as peaks do. The last columns are the share of truths inside each interval."""


@dataclass(frozen=True, eq=False)
class Ours:
    """One model's scored tasks, with their distributions."""

    tasks: pd.DataFrame  # TASK, target, truth, lag, position and points
    dates: pd.DatetimeIndex  # every as-of date that has results, scored or not
    names: dict[str, str]  # by area code
    axis: TimeAxis

    @classmethod
    def load(cls, catalogue: Catalogue, model: str) -> "Ours":
        home, key = catalogue.home, [*TASK, "target"]
        with catalogue.connect([tables.BACKTEST_SCORES.name, tables.AREAS.name]) as connection:
            names = dict(connection.execute("SELECT area_code, area_name FROM areas").fetchall())
            tasks = connection.execute(
                f"""SELECT {", ".join(key)}, truth, lag,
                    round((headline_date - reference_date) / step)::INTEGER AS position
                FROM backtest_scores JOIN results USING (as_of, model) WHERE model = ?""",
                [model],
            ).df()
        if tasks.empty:
            raise NowcastError(f"{model} has no scored quantiles to compare with")
        records = (Record.load(home, model, day.date()) for day in tasks["as_of"].unique())
        points = pd.concat(
            parquet.read(home, record.files[tables.DISTRIBUTIONS.name]).assign(
                as_of=pd.Timestamp(record.as_of)
            )
            for record in records
        )
        dates = dict.fromkeys(["as_of", "reference_date"], "M8[ns]")
        tasks = tasks.astype(dates).merge(points[[*key, "points"]].astype(dates), on=key)
        ran = pd.DatetimeIndex(catalogue.dates(model)).as_unit("ns")
        names = {code: name or code for code, name in names.items()}
        return cls(tasks, ran, names, scores.axis_of(catalogue))

    def target_for(self, rows: pd.DataFrame) -> str:
        """Which of our targets their one target is."""
        name, ours = rows[TARGET].iloc[0], set(self.tasks["target"])
        if name in ours:
            return str(name)
        if "rate" in ours:
            return "rate"
        ends = np.unique(to_days(rows["end"]))
        is_weekly = "wk" in name.split() or (len(ends) > 1 and not (np.diff(ends) % WEEK).any())
        is_ratio = "ratio" in ours and is_named_a_share(name)
        single, summed = ("ratio", "ratio7") if is_ratio else ("count", "sum7")
        return summed if is_weekly and summed in ours else single

    def as_tasks(self, rows: pd.DataFrame, deadlines: Mapping[date, date]) -> pd.DataFrame:
        """Their rows under TASK. A round gets our last run in the period up to its deadline."""
        origins = pd.DatetimeIndex(rows["origin"].unique())
        due = pd.DatetimeIndex([min(deadlines.get(day, day), day) for day in origins.date])
        reach = pd.Timedelta(days=self.axis.span_days - 1)
        at = self.dates.get_indexer(due.as_unit("ns"), "pad", tolerance=reach)
        as_of = pd.Series(self.dates[at], origins)[at >= 0].sort_index()
        as_of = as_of.drop_duplicates()  # a later round knew more than that run did
        ends = to_days(rows["end"])
        period = self.axis.containing(ends)
        is_whole = self.axis.is_label(ends) | (self.axis.last_days(period) == ends)
        return rows.assign(
            as_of=as_of.reindex(rows["origin"]).to_numpy(),
            area_code=rows["location"].map(match(list(rows["location"].unique()), self.names)),
            reference_date=to_datetimes(self.axis.labels(period)),
        )[is_whole | (self.axis.unit == "month")].dropna(subset=TASK)


def compare(
    home: Home, flags: dict[str, Any], models: Sequence[str], path: Path, task_ids: dict[str, str]
) -> None:
    if len(models) > 1:
        raise NowcastError("--against compares one model of ours; give one --model")
    settings = Workspace.open(home).settings
    model = models[0] if models else settings.model
    catalogue = scores.scored(home, flags, [model])
    ours, deadlines = (
        Ours.load(Catalogue.load(home).narrowed([model]), model),
        outside.deadlines(path),
    )
    found, unmatched, offset = {}, [], 1.0
    for name, rows in outside.models_in(path, task_ids):
        rows = _one_target(name, rows)
        tasks = ours.tasks[ours.tasks["target"] == (target := ours.target_for(rows))]
        theirs = ours.as_tasks(rows, deadlines)
        theirs["value"] /= _hub_factor(settings.hub.rate_factor, rows[TARGET].iloc[0], target)
        if theirs.duplicated([*TASK, "quantile"]).any():
            raise NowcastError(
                f"{name} gives a quantile twice for one round, place and date; choose among its "
                "other columns, as in --hub-task age_group=0-4"
            )
        if target in ("rate", "ratio", "ratio7"):
            offset = float(tasks["truth"].mean()) / 100 or 1.0
        if len(theirs) and len(both := score_beside(tasks, theirs, offset)):
            found[name] = both
        else:
            unmatched.append(f"{name} ({_extent(rows['origin'], rows['location'])})")
    if not found:
        raise NowcastError(
            f"{path} has no task in common with the scored results of {model} "
            f"({_extent(ours.tasks['as_of'], ours.tasks['area_code'])}). It has "
            f"{some(unmatched) if unmatched else 'no such quantiles'}. Run nowcast backfill over "
            "its rounds, with a --horizon that reaches its dates"
        )
    if unmatched:
        say(f"No task in common with {some(unmatched)}.")
    _show(model, found, ours.axis)
    print(f"\n{KEY.format(offset=offset)}")
    day = "deadline" if deadlines else "date"
    print(f"Each round is compared with our last run up to the round's {day}.")
    scores.show_truth_lag(catalogue)


def _hub_factor(rate_factor: float, theirs: str, ours: str) -> float:
    """From the unit of our target to that of theirs, as in an export to their hub."""
    if ours == "rate" and theirs not in ("", ours):
        return rate_factor
    return 100.0 if ours.startswith("ratio") and PER_CENT.search(theirs) else 1.0


def _one_target(name: str, rows: pd.DataFrame) -> pd.DataFrame:
    targets = sorted(rows[TARGET].unique())
    if own := next((x for x in ("count", "rate") if x in targets), None):  # as we export them
        return rows[rows[TARGET] == own]
    if len(targets) > 1:
        raise NowcastError(f"{name} has several targets; give --hub-target one of {targets}")
    return rows


def _extent(dates: pd.Series, places: pd.Series) -> str:
    return f"{dates.min().date()} to {dates.max().date()}, for places such as {places.iloc[0]}"


def _show(model: str, found: dict[str, pd.DataFrame], axis: TimeAxis) -> None:
    print(printable(f"{model}, which is ours, against:"))
    ranked = sorted(found, key=lambda name: -_ratio(found[name], "log_wis"))
    show_table(["Model", *HEADERS], ([name, *_cells(found[name])] for name in ranked))
    if len(found) > MOST_BROKEN_DOWN:
        print("Give one model's folder to see it by lag and horizon.")
        return
    for name in ranked:
        print(printable(f"\n{name}, by lag in days and by horizon"))
        groups = reversed(list(found[name].groupby("position")))
        rows = ([period_name(at, axis), _lags(x["lag"]), *_cells(x)] for at, x in groups)
        show_table([axis.unit.capitalize(), "Lag", *HEADERS], rows)


def _lags(lags: pd.Series) -> str:
    return " to ".join(dict.fromkeys(map(str, (lags.min(), lags.max()))))


def _ratio(rows: pd.DataFrame, score: str) -> float:
    return float(rows[f"our_{score}"].sum() / (rows[f"their_{score}"].sum() or np.nan))


def _cells(rows: pd.DataFrame) -> list[str]:
    def both(score: str, digits: int = 2) -> list[str]:
        means = (rows[f"{side}_{score}"].mean() for side in ("our", "their"))
        return [scores.amount(x) if score == "wis" else scores.number(x, digits) for x in means]

    return [
        *(f"{rows['as_of'].nunique():,}", f"{len(rows):,}"),
        *(*both("wis"), scores.number(_ratio(rows, "wis"))),
        *(*both("log_wis", 3), scores.number(_ratio(rows, "log_wis"))),
        *(*both("coverage_50"), *both("coverage_95")),
    ]
