"""The tables of docs/accuracy.md: models on ten real archives, beside other tools and teams.

The folder of data has NAME.parquet, of reports, and NAME-peers.parquet, of others' scores, for each
benchmark. A report is the count known so far, by area_code, reference_date and report_date.
"""

import argparse
import warnings
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from nowcast_core import Triangle, nowcast
from nowcast_core.evaluation.scores import interval_score
from nowcast_core.fit import LEVELS

CELL = ["target", "area_code", "reference_date"]
PLAIN = ["mean-increments", "chain-ladder"]


@dataclass(frozen=True)
class Benchmark:
    first: str  # as-of dates
    last: str
    lags: dict[str, range]  # by target, in days
    truth_lag: int | None  # None is the last count in the archive
    holidays: str
    max_delay: int | None = None
    every: int = 1  # of the report dates


def four_weeks(lag):
    return {"count": range(lag, lag + 28, 7)}


ENGLAND = {"count": range(1, 5), "sum7": range(1, 2)}
BENCHMARKS = {
    "de-sari": Benchmark("2024-02-01", "2025-06-12", four_weeks(4), 32, "DE"),
    "de-consultations": Benchmark("2024-02-01", "2025-06-12", four_weeks(4), 32, "DE"),
    "de-flu": Benchmark("2023-11-16", "2025-11-06", four_weeks(4), 32, "DE"),
    "us-flu": Benchmark("2024-12-04", "2025-04-30", four_weeks(4), 60, "US"),
    "us-state-deaths": Benchmark("2020-05-01", "2020-07-17", four_weeks(6), 69, "US"),
    "br-dengue": Benchmark("2024-05-07", "2025-01-28", four_weeks(3), 108, "BR"),
    "nl-measles": Benchmark("2013-07-01", "2013-12-31", {"count": range(14)}, 84, "NL"),
    "england": Benchmark("2020-10-15", "2021-02-14", ENGLAND, 14, "GB-ENG", 14, every=3),
    "germany": Benchmark("2021-11-22", "2022-04-29", {"sum7": range(29)}, None, "DE", 80, every=3),
    "sweden": Benchmark("2020-05-15", "2021-05-31", {"count": range(1, 15)}, 30, "SE", 30, every=3),
}


def values(reports, daily):
    """The newest counts in `reports`, and their 7-day sums, for the areas and their total."""
    counts = reports.groupby(["reference_date", "area_code"])["count"].last().unstack()
    if daily:
        counts = counts.asfreq("D").fillna(0)
    counts = counts.rename(columns=str).assign(total=counts.sum(axis=1, skipna=False))
    by_target = {"count": counts.stack(), "sum7": counts.rolling(7).sum().stack()}
    return pd.concat(by_target, names=["target"]).reorder_levels(CELL).dropna()


def backtest(benchmark, reports, model, areas, signals=None):
    """A row for each as-of date and cell that was nowcast and has a truth."""
    lag = (reports["report_date"] - reports["reference_date"]).dt.days
    daily = (lag % 7).nunique() > 3
    truth = values(reports[lag <= (benchmark.truth_lag or np.inf)], daily)
    days = reports["report_date"].drop_duplicates()
    settings = {key: getattr(benchmark, key) for key in ("max_delay", "truth_lag", "holidays")}
    settings["signals"] = signals
    found = []
    for day in days[days.between(benchmark.first, benchmark.last)].iloc[:: benchmark.every]:
        known = reports[reports["report_date"] <= day]
        fit = nowcast(Triangle.from_reports(known), model=model, areas=areas, **settings)
        rows = pd.concat([fit.quantiles(), fit.totals()]).astype({"target": str, "area_code": str})
        ends = rows.pivot(index=CELL, columns="quantile", values="value")
        ends = ends.loc[ends.index.intersection(truth.index)]
        true = truth[ends.index]
        scores = {
            "wis": interval_score(ends.to_numpy(), LEVELS, true).total,
            "under": true < ends[0.025],
            "over": true > ends[0.975],
            "error": (ends[0.5] - true).abs(),
            "as_reported": (values(known, daily).reindex(ends.index).fillna(0) - true).abs(),
        }
        found.append(pd.DataFrame(scores).assign(as_of=day).reset_index())
    table = pd.concat(found, ignore_index=True)
    return table.assign(lag=(table["as_of"] - table["reference_date"]).dt.days)


def scored(benchmark, table, totals=False):
    """The benchmark's own tasks, for the areas or for their total."""
    tasks = [(target, lag) for target, lags in benchmark.lags.items() for lag in lags]
    wanted = pd.MultiIndex.from_frame(table[["target", "lag"]]).isin(tasks)
    return table[wanted & ((table["area_code"] == "total") == totals)]


def summary(benchmark, table):
    areas, total = (
        scored(benchmark, table, totals).groupby("target")[["wis", "under", "over"]].mean()
        for totals in (False, True)
    )
    return areas.assign(total_cover=1 - total["under"] - total["over"])


def beside_peers(ours, peers):
    """Our WIS over each peer's, on the tasks that both answered."""
    keys = [key for key in ("as_of", *CELL) if key in peers]
    ours = ours.groupby(keys)["wis"].mean().rename("ours")
    both = peers.astype({"area_code": str}).join(ours, on=keys, how="inner")
    means = both.groupby([key for key in ("target", "peer") if key in peers])[["ours", "wis"]].sum()
    return means["ours"] / means["wis"]


def by_lag(table):
    """The median's error beside the reported count's, and how often the total is covered."""
    total = table["area_code"] == "total"
    counts = table[~total & (table["target"] == "count")].groupby("lag")
    sums = table[total & (table["target"] == "sum7")].groupby("lag")[["under", "over"]].mean()
    return counts[["error", "as_reported"]].mean().assign(total_sum7_cover=1 - sums.sum(axis=1))


def show(title, table):
    print(f"\n{title}\n{table.round(3).to_string()}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=", ".join(BENCHMARKS))
    parser.add_argument("--data", type=Path, default=Path("../shared/referee"))
    parser.add_argument("--areas", type=Path, default=Path("../shared/data/geography/areas.csv"))
    parser.add_argument("--models", nargs="+", default=["pooled", "hazard", "revision", *PLAIN])
    parser.add_argument("--every", type=int, help="score every Nth report date")
    parser.add_argument("--by-lag", action="store_true", help="show the first model at each lag")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in arguments.names or BENCHMARKS:
        benchmark, path = BENCHMARKS[name], next(arguments.data.rglob(f"{name}.parquet"))
        benchmark = replace(benchmark, every=arguments.every or benchmark.every)
        reports = pd.read_parquet(path).sort_values("report_date")
        areas = None
        if name == "england":
            areas = pd.read_csv(arguments.areas).query("area_type == 'utla'")
        tables = {model: backtest(benchmark, reports, model, areas) for model in arguments.models}
        show(name, pd.concat({model: summary(benchmark, x) for model, x in tables.items()}))
        first, peers = tables[arguments.models[0]], path.with_name(f"{name}-peers.parquet")
        if peers.exists():
            show("over peers", beside_peers(scored(benchmark, first), pd.read_parquet(peers)))
        if arguments.by_lag:
            show("by lag", by_lag(first))


if __name__ == "__main__":
    main()
