"""The seasonal baseline on real feeds, and what it adds to a day's run.

python benchmarks/seasons.py [--shared DIR] [coverage] [bands] [outbreaks] [cost]
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from nowcast_core import Triangle, nowcast, simulate
from nowcast_core.data.calendar import to_datetimes
from nowcast_core.data.task import Task
from nowcast_core.seasons.baseline import Baseline
from nowcast_core.seasons.unusual import unusual_rows

HERE = Path(__file__).resolve().parents[1]
COLUMNS = ["area_code", "reference_date", "report_date", "count"]
AREAS, YEARS, DAYS, DAYS_RUN = 315, 10, 70, 7


def feed(shared: Path, name: str) -> pd.DataFrame:
    return pd.read_parquet(shared / "referee" / "feeds" / f"{name}.parquet", columns=COLUMNS)


def coverage(shared: Path) -> None:
    """Each week's expected interval, on the day that the week ends, against its final count."""
    reports = feed(shared, "de-salmonella")
    triangle = Triangle.from_reports(reports)
    final = reports.sort_values("report_date").groupby("reference_date")["count"].last()
    final, rows = final["2006":].iloc[:-13], []
    for week, count in final.items():
        task = Task.of(triangle, week.date())
        baseline = Baseline.of(task)
        law = baseline.ordinary(task.window.reference_days[-1:]).sums(np.ones((1, 1)))
        assert to_datetimes(task.window.reference_days[-1:])[0] == week
        lower, upper = law.quantile(0.025)[0, 0], law.quantile(0.975)[0, 0]
        rows.append((count < lower, count > upper, unusual_rows(baseline)["p_value"][0] < 0.01))
    table = pd.DataFrame(rows, columns=["under", "over", "p under 1%"])
    print(f"Salmonella in Germany, {len(table)} weeks from 2006\n{table.mean().round(3)}")


def bands(shared: Path) -> None:
    reports = feed(shared, "us-ili-states")
    triangle = Triangle.from_reports(reports)
    print("Visits for influenza-like illness in the US: the nation's band, and the states' shares")
    for as_of in sorted(set(reports["report_date"].dt.date))[2::4]:
        fit = nowcast(triangle, as_of, threads=1)
        unusual = fit.unusual().set_index("area_code")
        rows = fit.seasonal().merge(unusual[["reference_date"]].reset_index())
        rows = rows.set_index("area_code")
        states = rows["band"].drop("total").dropna()
        print(
            f"{as_of}  {rows['band']['total']:9}  p = {unusual['p_value']['total']:.3f}  "
            f"baseline {states.eq('baseline').mean():4.0%}  "
            f"high or above {states.isin(['high', 'very high']).mean():4.0%}  "
            f"unusual {(unusual['q_value'].drop('total').dropna() <= 0.05).mean():4.0%}"
        )


def outbreaks(shared: Path) -> None:
    reports = feed(shared, "who-dengue-monthly")
    triangle = Triangle.from_reports(reports)
    print("Dengue: the countries that are unusual at a false discovery rate of 5%")
    for as_of in sorted(set(reports["report_date"].dt.date))[4::4]:
        rows = unusual_rows(Baseline.of(Task.of(triangle, as_of))).dropna(subset="q_value")
        found = rows[rows["q_value"] <= 0.05]
        times = found["reported"] / found["expected_so_far"]
        named = ", ".join(f"{a} ×{x:.0f}" for a, x in zip(found["area_code"], times, strict=True))
        print(f"{as_of}  of {len(rows)}: {named}")


def cost(_: Path) -> None:
    """The same days' runs in a home with ten years of days, and in one with none."""
    simulation = simulate(AREAS, DAYS, regions=9)
    recent = simulation.reports
    recent = recent[(recent["report_date"] - recent["reference_date"]).dt.days <= 14]
    past = pd.date_range(end=recent["reference_date"].min(), periods=365 * YEARS)[:-1]
    level = simulation.truth.groupby("area_code")["intensity"].first()
    season = np.exp(np.cos(2 * np.pi * past.day_of_year.to_numpy() / 365.25) - 1)
    counts = np.random.default_rng(0).poisson(np.outer(level, season))
    cells = pd.MultiIndex.from_product([level.index, past], names=COLUMNS[:2])
    history = pd.DataFrame({"count": counts.ravel()}, cells).reset_index()
    history["report_date"] = recent["report_date"].min()
    days = sorted(set(recent["report_date"].dt.date))[-DAYS_RUN - 1 :]
    with tempfile.TemporaryDirectory() as folder:
        feeds = {"no history": recent, f"{YEARS} years": pd.concat([history, recent])}
        for name, reports in feeds.items():
            reports[COLUMNS].to_parquet(file := Path(folder, f"{name}.parquet"))
            _run("run", file, "--as-of", days[0], "--home", Path(folder, name))
        runs = [
            (name, *_run("run", "--as-of", day, "--home", Path(folder, name)))
            for day in days[1:]
            for name in feeds
        ]
    table = pd.DataFrame(runs, columns=["home", "processor seconds", "peak MB"])
    print(f"A day's run of {AREAS} areas\n{table.groupby('home').median().round(1)}")


def _run(*arguments: object) -> tuple[float, float]:
    command = [sys.executable, "-m", "nowcast_pipeline", *map(str, arguments)]
    _, status, usage = os.wait4(subprocess.Popen(command, stdout=subprocess.DEVNULL).pid, 0)
    if status:
        raise SystemExit(f"failed: {command}")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1e3


def main() -> None:
    parts = {part.__name__: part for part in (coverage, bands, outbreaks, cost)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shared", type=Path, default=HERE.parent / "shared")
    parser.add_argument("parts", nargs="*", metavar="|".join(parts))
    arguments = parser.parse_args()
    for name in arguments.parts or parts:
        parts[name](arguments.shared)


if __name__ == "__main__":
    main()
