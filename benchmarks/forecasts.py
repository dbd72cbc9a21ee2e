"""The figures of docs/forecasts.md: the hubs' contests, other feeds, and the time taken.

The folder of data has contests/NAME/{reports,teams}.parquet, perhaps with signal.parquet, and
feeds/NAME.parquet. teams.parquet has each team's wis and log_wis on each task.

"held-out" chooses the constants on two contests and scores the third, in about ten minutes.
"""

import argparse
import sys
import time
import warnings
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

from nowcast_core import Triangle, nowcast
from nowcast_core.data.calendar import to_datetimes
from nowcast_core.data.task import Task
from nowcast_core.evaluation.outside import TASK, scores_of
from nowcast_core.forecasting import stage
from nowcast_core.models import Pooled
from nowcast_core.models.function import LEVELS
from nowcast_core.models.interface import AreaDraws, Shared
from nowcast_core.results.draws import quantiles

AHEAD = {"week": (4, 28), "month": (6, 186)}  # the periods that are scored, and the horizon
# The first and last as-of dates, the lag of the truth, the holidays, and every how many reports.
CONTESTS = {
    "us-flu-2023": ("2023-10-11", "2024-04-03", 60, "US", 1),
    "us-flu-2024": ("2024-11-20", "2025-05-28", 60, "US", 1),
    "us-covid-2025": ("2025-06-18", "2026-05-20", 60, "US", 1),
}
FEEDS = {
    "de-flu": ("2023-11-16", "2025-11-06", 32, "DE", 1),
    "de-salmonella": ("2006-01-01", "2015-09-20", 70, "DE", 7),
    "br-dengue": ("2024-05-07", "2025-01-28", 108, "BR", 1),
    "who-dengue-monthly": ("2024-10-23", "2025-04-30", 180, None, 1),
}
# The values tried, in this order. The search starts from the first of each: the one that switches
# its mechanism off, or else the smallest.
CANDIDATES = {
    "PENALTY": (8, 25, 75),
    "SHARPNESS": (0, 20, 40),
    "POWER": (0.001, 0.1, 0.25),
    "CORRELATION": (0, 0.03, 0.1),
    "NEAR_PEAK": (0.3, 0.6, 1.2),
    "DAMPING": (1, 0.8, 0.6),
    "OWN_CHANGE": (0.06, 0.12, 0.24),
    "HALF_LIFE": (np.inf, 200, 70),
    "TOLERATED": (np.inf, 1.25, 1),
    "TAIL": (1e6, 1, 0.4),
    "KEPT_SPREAD": (1, 0.9, 0.8),
}
LEAST_GAIN = 0.002  # that a value must bring, on the mean of the two scales


class TrendAlone(Pooled):
    joins_forecast = False


@dataclass(frozen=True)
class Round:
    task: Task
    trend: np.ndarray  # [area, day, draw], the nowcast with its own trend carried on
    ahead: np.ndarray  # the indices of the days that are scored
    cells: pd.MultiIndex
    actual: np.ndarray  # [cell]

    def forecast(self, draws=None):
        trend = [AreaDraws(x[:, :draws].astype(float)) for x in self.trend]
        shared = stage.learn(self.task, Shared(), enumerate(trend))
        found = [stage.draw(self.task, shared, area, x).count for area, x in enumerate(trend)]
        return np.array(found)[:, self.ahead]

    def flat_line(self):
        """The latest nowcast plus past changes of either sign, like the hubs'."""
        task, rng = self.task, self.task.generator("flat")
        start = int(np.searchsorted(task.days, task.headline_day))
        past = np.diff(task.settled.values[:, : -task.axis.periods(task.max_delay)])
        changes = [row[np.isfinite(row)] if np.isfinite(row).any() else [0] for row in past]
        steps = np.array([rng.choice(row, (self.ahead[-1] - start, 1000)) for row in changes])
        walks = (steps * rng.choice([-1, 1], steps.shape)).cumsum(1)[:, self.ahead - start - 1]
        return (np.median(self.trend[:, start], axis=1)[:, None, None] + walks).clip(0)

    def scores(self, draws):
        """For each task, from [area, step, draw]."""
        found = quantiles(draws, LEVELS).reshape(len(self.cells), -1)
        scores = pd.DataFrame(scores_of(found, np.array(LEVELS), self.actual, 1), self.cells)
        actual = self.actual.reshape(draws.shape[:2])
        total, summed = (draws * np.isfinite(actual)[..., None]).sum(0), np.nansum(actual, axis=0)
        lower, upper = np.quantile(total, [0.025, 0.975], axis=1)
        scores["total"] = np.tile((lower <= summed) & (summed <= upper), len(draws))
        return scores[np.isfinite(self.actual)]


@cache
def rounds(data, name):
    """The nowcasts are the dear part, and no constant of the forecast changes them."""
    first, last, truth_lag, holidays, every = (CONTESTS | FEEDS)[name]
    is_contest = name in CONTESTS
    path = data / (f"contests/{name}/reports.parquet" if is_contest else f"feeds/{name}.parquet")
    reports = pd.read_parquet(path).sort_values("report_date")
    lag = (reports["report_date"] - reports["reference_date"]).dt.days
    truth = reports[lag <= truth_lag].groupby(TASK[1:])["count"].last()
    triangle, signal = Triangle.from_reports(reports), path.with_name("signal.parquet")
    signals = {"visits": Triangle.from_reports(pd.read_parquet(signal))} if signal.exists() else {}
    settings = {"truth_lag": truth_lag, "holidays": holidays, "signals": signals, "threads": 1}
    days, found = pd.DatetimeIndex(reports["report_date"].unique()), []
    days = days[(days >= first) & (days <= last) & ((days.day_of_week == 2) | (not is_contest))]
    steps, horizon = AHEAD[triangle.axis.unit]
    for day in days[::every]:
        fit = nowcast(triangle, day.date(), model=TrendAlone(), horizon=horizon, **settings)
        task = fit._task
        ahead = np.flatnonzero(task.days > task.as_of)[:steps]
        labels = [[day], task.areas, to_datetimes(task.days[ahead])]
        cells = pd.MultiIndex.from_product(labels, names=TASK)
        trend = np.array([fit._draws[area].count for area in range(len(task.areas))], np.float32)
        actual = truth.reindex(cells.droplevel(0)).to_numpy(float)
        found.append(Round(task, trend, ahead, cells, actual))
    return found


def backtest(data, name):
    """Scores for each task of the forecast, of the trend alone and of a flat line."""
    return pd.concat(
        x.scores(draws).assign(model=model)
        for x in rounds(data, name)
        for model, draws in (
            ("ours", x.forecast()),
            ("trend", x.trend[:, x.ahead]),
            ("flat", x.flat_line()),
        )
    )


def with_constants(values):
    stack = ExitStack()
    modules = [x for name, x in sys.modules.items() if name.startswith(stage.__package__)]
    for name, value in values.items():
        holders = [module for module in modules if hasattr(module, name)]
        assert holders, name
        for module in holders:
            stack.enter_context(mock.patch.object(module, name, value))
    return stack


def held_out(data):
    """One pass through the constants for each contest, which has no part in it, and one on all."""

    @cache
    def loss(name, *values):
        with with_constants(dict(zip(CANDIDATES, values, strict=True))):
            scores = pd.concat(x.scores(x.forecast(200)) for x in rounds(data, name)[::2])
        return np.log(scores[["wis", "log_wis"]].mean()).mean()

    for left_out in (*CONTESTS, None):
        used = [name for name in CONTESTS if name != left_out]
        chosen = {constant: values[0] for constant, values in CANDIDATES.items()}
        for constant, values in CANDIDATES.items():
            tried = [(chosen | {constant: value}).values() for value in values]
            losses = np.mean([[loss(name, *x) for name in used] for x in tried], axis=1)
            chosen[constant] = values[np.argmax(losses <= losses.min() + LEAST_GAIN)]
        show(f"chosen without {left_out}" if left_out else "chosen on all", chosen)
        with with_constants(chosen):
            for name in [left_out] if left_out else used:
                show(name, contest(data, name))


def contest(data, name):
    scores = backtest(data, name)
    teams = pd.read_parquet(data / "contests" / name / "teams.parquet")
    return summary(scores) | among_teams(scores, teams)


def show(name, figures):
    print(name, *(f"{key} {value:.3g}" for key, value in figures.items()), sep="; ", flush=True)


def summary(scores):
    means = scores.groupby("model").mean()
    found = {
        f"{score} over {other}": means.at["ours", score] / means.at[other, score]
        for other in ("trend", "flat")
        for score in ("wis", "log_wis")
    }
    return found | means.loc["ours", ["coverage_50", "coverage_95", "total"]].to_dict()


def among_teams(scores, teams):
    both = teams.join(scores.query("model == 'ours'").add_prefix("our_"), on=TASK, how="inner")
    means = both.groupby("team", observed=True)[["wis", "log_wis", "our_wis", "our_log_wis"]].mean()
    counts, logs = means["our_wis"] / means["wis"], means["our_log_wis"] / means["log_wis"]
    hub = next(x for x in ("FluSight", "CovidHub") if f"{x}-ensemble" in means.index)
    return {
        **{f"wis over {x}": counts[f"{hub}-{x}"] for x in ("ensemble", "baseline")},
        **{f"log_wis over {x}": logs[f"{hub}-{x}"] for x in ("ensemble", "baseline")},
        "rank": 1 + (counts > 1).sum(),
        "log rank": 1 + (logs > 1).sum(),
        "of": 1 + len(means),
    }


def added_seconds(horizon, areas=52, weeks=522):
    """The processor time that a horizon adds, at best of three."""
    rng, dates = np.random.default_rng(0), pd.date_range("2015-01-03", periods=weeks, freq="7D")
    season = np.cos(2 * np.pi * np.arange(weeks) / 52.18)
    counts = rng.poisson(np.exp(4 + 2 * season + rng.normal(0, 0.2, (areas, weeks))))
    rows = [
        (f"A{area}", day, day + pd.Timedelta(days=4 + 7 * lag), int(counts[area, week] * share))
        for area in range(areas)
        for week, day in enumerate(dates)
        for lag, share in enumerate((0.8, 0.95, 1))
        if week + lag < weeks
    ]
    columns = ["area_code", "reference_date", "report_date", "count"]
    triangle = Triangle.from_reports(pd.DataFrame(rows, columns=columns))

    def seconds(days):
        start = time.process_time()
        nowcast(triangle, horizon=days, threads=1)
        return time.process_time() - start

    return min(seconds(horizon) for _ in range(3)) - min(seconds(0) for _ in range(3))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("names", nargs="*", default=[*CONTESTS, *FEEDS, "speed"])
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in args.names:
        if name == "speed":
            show(name, {f"seconds for {days} days": added_seconds(days) for days in (28, 56)})
        elif name == "held-out":
            held_out(args.data)
        elif name in FEEDS:
            show(name, summary(backtest(args.data, name)))
        else:
            show(name, contest(args.data, name))


if __name__ == "__main__":
    main()
