"""The figures of docs/forecasts.md: the hubs' contests, other feeds, and the time taken.

The folder of data has contests/NAME/{reports,teams}.parquet, perhaps with signal.parquet, and
feeds/NAME.parquet. teams.parquet has each team's wis and log_wis on each task.
"""

import argparse
import time
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from nowcast_core import Triangle, nowcast
from nowcast_core.data.calendar import to_datetimes
from nowcast_core.evaluation.outside import TASK, scores_of
from nowcast_core.models import Pooled
from nowcast_core.models.function import LEVELS
from nowcast_core.results.draws import draw_areas

STEPS = 4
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


def flat_line(task, latest):
    """[area, step, draw] The latest nowcast plus past changes of either sign, like the hubs'."""
    past, rng = task.settled.values[:, : -task.axis.periods(task.max_delay)], task.generator("flat")
    changes = [row[np.isfinite(row)] if np.isfinite(row).any() else [0] for row in np.diff(past)]
    steps = np.array([rng.choice(row, (STEPS, 1000)) for row in changes])
    return (latest[:, None, None] + (steps * rng.choice([-1, 1], steps.shape)).cumsum(1)).clip(0)


def backtest(path, first, last, truth_lag, holidays, every, is_contest=False):
    """Scores for each task of the forecast, of the trend alone and of a flat line."""
    reports = pd.read_parquet(path).sort_values("report_date")
    lag = (reports["report_date"] - reports["reference_date"]).dt.days
    truth = reports[lag <= truth_lag].groupby(TASK[1:])["count"].last()
    triangle, signal = Triangle.from_reports(reports), path.with_name("signal.parquet")
    signals = {"visits": Triangle.from_reports(pd.read_parquet(signal))} if signal.exists() else {}
    days, rows = pd.DatetimeIndex(reports["report_date"].unique()), []
    days = days[(days >= first) & (days <= last) & ((days.day_of_week == 2) | (not is_contest))]
    for day in days[::every]:
        horizon = STEPS * triangle.axis.step
        settings = {"truth_lag": truth_lag, "holidays": holidays, "signals": signals, "threads": 1}
        fit = nowcast(triangle, day.date(), horizon=horizon, **settings)
        task, areas = fit._task, range(len(fit._task.areas))
        start = int(np.searchsorted(task.days, task.headline_day))
        ahead, alone = slice(start + 1, start + 1 + STEPS), replace(fit._shared, outlook=None)
        ours = np.array([fit._draws[area].count for area in areas])
        trend = np.array([x.count for _, x in draw_areas(task, Pooled(), alone, areas, 1)])
        flat = flat_line(task, np.median(ours[:, start], axis=1))
        cells = pd.MultiIndex.from_product([[day], task.areas, to_datetimes(task.days[ahead])])
        actual = truth.reindex(cells.droplevel(0)).to_numpy(float)
        for name, draws in {"ours": ours[:, ahead], "trend": trend[:, ahead], "flat": flat}.items():
            found = np.quantile(draws, LEVELS, axis=2, method="inverted_cdf").reshape(23, -1).T
            total = np.where(np.isnan(actual)[:, None], 0, draws.reshape(len(actual), -1))
            lower, upper = np.quantile(total.reshape(draws.shape).sum(0), [0.025, 0.975], axis=1)
            summed = np.nansum(actual.reshape(draws.shape[:2]), axis=0)
            scores = pd.DataFrame(scores_of(found, np.array(LEVELS), actual, 1), cells)
            scores["total"] = np.tile((lower <= summed) & (summed <= upper), len(areas))
            rows.append(scores[np.isfinite(actual)].assign(model=name).rename_axis(TASK))
    return pd.concat(rows)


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
    ensemble = next(x for x in ("FluSight-ensemble", "CovidHub-ensemble") if x in means.index)
    return {
        "wis over ensemble": counts[ensemble],
        "log_wis over ensemble": logs[ensemble],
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
            found = {f"seconds for {days} days": added_seconds(days) for days in (28, 56)}
        elif name in FEEDS:
            found = summary(backtest(args.data / "feeds" / f"{name}.parquet", *FEEDS[name]))
        else:
            folder = args.data / "contests" / name
            scores = backtest(folder / "reports.parquet", *CONTESTS[name], is_contest=True)
            found = summary(scores) | among_teams(scores, pd.read_parquet(folder / "teams.parquet"))
        print(name, *(f"{key} {value:.3g}" for key, value in found.items()), sep="; ", flush=True)


if __name__ == "__main__":
    main()
