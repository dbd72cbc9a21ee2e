"""What a second signal does for the nowcast of three real feeds: the table of docs/strata.md."""

import argparse
import warnings
from pathlib import Path

import pandas as pd
from accuracy import BENCHMARKS, Benchmark, backtest, four_weeks, summary

from nowcast_core import Triangle

NEW_YORK = Benchmark("2021-02-15", "2023-03-31", {"count": range(3, 17)}, 56, "US", every=8)
HUB = Benchmark("2025-06-18", "2026-05-20", four_weeks(4), 60, "US")
PAIRS = (  # the feed, its signal, and its tasks
    ("feeds/nyc-admissions", "feeds/nyc-cases", NEW_YORK),
    ("feeds/de-sari", "feeds/de-consultations", BENCHMARKS["de-sari"]),
    ("contests/us-covid-2025/reports", "contests/us-covid-2025/signal", HUB),
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=Path("../shared/referee"))
    data = parser.parse_args().data
    warnings.simplefilter("ignore")
    for feed, signal, benchmark in PAIRS:
        reports = pd.read_parquet(data / f"{feed}.parquet").sort_values("report_date")
        given = {"signal": Triangle.from_reports(pd.read_parquet(data / f"{signal}.parquet"))}
        alone, helped = (
            summary(benchmark, backtest(benchmark, reports, "pooled", None, signals)).iloc[0]
            for signals in (None, given)
        )
        ratio, held = helped["wis"] / alone["wis"], 1 - helped["under"] - helped["over"]
        print(f"{feed}: WIS {ratio:.3f} of that with no signal; 95% intervals hold {held:.0%}")


if __name__ == "__main__":
    main()
