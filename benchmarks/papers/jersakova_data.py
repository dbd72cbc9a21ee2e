"""The experiments of Jersakova et al., run again on England's snapshots."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from nowcast_core import Triangle
from nowcast_core.data.calendar import SATURDAY, WEEK, to_day
from nowcast_core.data.geography import Geography
from nowcast_core.data.neighbours import neighbour_mean, neighbourhoods
from nowcast_core.data.task import Task
from nowcast_core.data.window import Window
from nowcast_core.evaluation.scores import crps
from nowcast_core.models.interface import AreaDraws, Model
from nowcast_core.models.papers.particle.posterior import Posterior, Series
from nowcast_core.monitoring.incidents import mark, scan

AS_OF = pd.Timestamp("2020-12-14")  # of the paper's results
MAX_DELAY = 14
TRUTH_LAG = 7  # equation 35
AUTHORS_WEEKEND = (6.0, 2.0)
LAGS = (1, 2, 3, 4)


class England:
    """Cases in the 149 upper-tier authorities."""

    def __init__(self, shared: Path) -> None:
        self.triangle = Triangle.from_reports(pd.read_parquet(shared / "referee/england.parquet"))
        self._hindsight = Window.of(self.triangle, int(self.triangle.report.max()), MAX_DELAY)

    def task(self, as_of: pd.Timestamp) -> Task:
        task = Task.of(self.triangle, as_of, max_delay=MAX_DELAY, holidays="GB-ENG")
        return mark(task, scan(task))

    def truth(self, task: Task, area: int) -> np.ndarray:
        """[day] The counts as published at the paper's lag of truth."""
        window = self._hindsight
        row = window.areas.index(task.areas[area])
        return window.counts[row, task.days - window.reference_days[0], TRUTH_LAG]

    def scores(self, model: Model, task: Task, areas: Iterable[int]) -> pd.DataFrame:
        """For each area and lag: errors of the mean count and 7-day average, and the CRPS."""
        rows = []
        for area, draws in fit(model, task, areas).items():
            truth = self.truth(task, area)
            for lag in LAGS:
                day = int(np.searchsorted(task.days, task.as_of - lag))
                week = slice(day - WEEK + 1, day + 1)
                total = draws.count[week].sum(axis=0) if draws.sum7 is None else draws.sum7[day]
                count = draws.count[day]
                errors = (
                    abs(count.mean() - truth[day]),
                    abs(total.mean() - truth[week].sum()) / WEEK,
                )
                rows.append((model.name, area, lag, *errors, float(crps(count, truth[day]))))
        return pd.DataFrame(rows, columns=["model", "area", "lag", "error", "average", "crps"])


def fit(model: Model, task: Task, areas: Iterable[int]) -> dict[int, AreaDraws]:
    shared = model.learn(task)
    return {a: model.draw(task, shared, a, task.generator(f"area {task.areas[a]}")) for a in areas}


def read_authors(shared: Path) -> pd.DataFrame:
    path = shared / "data/reference/authors-2020-12-14.csv"
    authors = pd.read_csv(path, parse_dates=["reference_date"])
    return authors.assign(lag=(AS_OF - authors["reference_date"]).dt.days)


def authors_series(rows: pd.DataFrame) -> Series:
    """One area's reports and priors, with the gamma prior of λ₀ matched by a normal."""
    shape, rate = rows[["lambda0_shape", "lambda0_rate"]].iloc[0]
    weekend = (rows["reference_date"].dt.day_of_week >= SATURDAY).to_numpy()
    return Series(
        rows["reported"].to_numpy(float),
        rows[["alpha", "beta"]].to_numpy(),
        weekend[:, None] * AUTHORS_WEEKEND,
        level=shape / rate,
        level_sd=np.sqrt(shape) / rate,
        drift_sd=float(rows["sigma"].iloc[0]),
    )


def with_their_priors(authors: pd.DataFrame) -> pd.DataFrame:
    """The authors' table with our mean beside theirs, and whether it is within half an sd."""
    rng, means = np.random.default_rng(0), []
    for _, rows in authors.groupby("area_code"):
        posterior = Posterior(authors_series(rows))
        intensity = posterior.intensity(float(rows["sigma"].iloc[0]), 2000, rng)
        means.append(pd.Series(posterior.counts(intensity, rng)[0].mean(axis=1), rows.index))
    table = authors.assign(ours=pd.concat(means))
    gap = (table["ours"] - table["count_mean"]).abs()
    return table.assign(agrees=gap <= 0.5 * table["count_sd"].clip(lower=1))


def with_our_priors(authors: pd.DataFrame, task: Task, fits: dict[int, AreaDraws]) -> pd.DataFrame:
    """The rows of the areas in both tiers, with our median and whether it is within an sd."""
    medians = {
        (task.areas[area], lag): np.median(draws.count[task.days == task.as_of - lag])
        for area, draws in fits.items()
        for lag in LAGS
    }
    table = authors.join(pd.Series(medians, name="ours"), on=["area_code", "lag"], how="inner")
    return table.assign(agrees=(table["ours"] - table["q0.5"]).abs() <= table["count_sd"])


def best_sigma(rows: pd.DataFrame) -> float:
    """The whole number with the most evidence, on one area's rows of the authors' table."""
    sigmas = np.arange(1.0, 41.0)
    evidence = Posterior(authors_series(rows)).log_evidence(sigmas, np.random.default_rng(0), 1000)
    return float(sigmas[evidence.argmax()])


def two_hop_estimates(shared: Path, codes: tuple[str, ...]) -> pd.DataFrame:
    """Figure 4: completeness at lag 2 and its neighbours' mean, in areas with a count over 100."""

    def snapshot(day: pd.Timestamp) -> pd.DataFrame:
        rows = pd.read_csv(shared / f"data/england-ltla/{day:%F}.csv.gz", parse_dates=["Date"])
        return rows.groupby(["AreaCode", "Date"])["DailyCases"].first().unstack().loc[list(codes)]

    days = pd.date_range("2020-10-14", "2020-10-30")
    final = snapshot(pd.Timestamp("2020-11-09"))[days].to_numpy(float)
    early = np.column_stack([snapshot(day + pd.Timedelta(days=2))[day] for day in days])
    share = np.nan_to_num(early / final.clip(1)).clip(0, 1)
    adjacency = pd.read_csv(shared / "data/geography/adjacency_ltla.csv")
    near = neighbourhoods(Geography.of(codes, None, adjacency).edges, len(codes), 2)
    estimate = neighbour_mean(share, (final > 0).astype(float), near)
    area, day = np.nonzero((final.max(axis=1, keepdims=True) > 100) & np.isfinite(estimate))
    return pd.DataFrame({"area": area, "true": share[area, day], "estimate": estimate[area, day]})


def chance_of_rising(task: Task, draws: AreaDraws, since: str) -> np.ndarray:
    """P(κ > 0) on each day from `since` through the headline day."""
    shown = (task.days >= to_day(since)) & (task.days <= task.headline_day)
    return (draws.drift[shown] > 0).mean(axis=1)
