"""Score `nobbs` on the English fits for which the R package NobBS was scored."""

import argparse
import sys
from importlib import import_module
from pathlib import Path

import pandas as pd

from nowcast_core import Triangle, nowcast


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shared", type=Path, default=Path("../shared"))
    folder = parser.parse_args().shared / "referee"
    sys.path.insert(0, str(folder))
    referee = import_module("score")
    england = referee.BENCHMARKS["england"]
    reports = pd.read_parquet(england.reports)
    truth = referee.final_counts(reports, england.truth_lag)
    package = pd.read_parquet(folder / "england-peers.parquet").query("peer == 'NobBS'")
    scores = []
    for (as_of, area), _ in package.groupby(["as_of", "area_code"]):
        triangle = Triangle.from_reports(reports[reports["area_code"] == area])
        # The package is told of no incidents either.
        fit = nowcast(triangle, as_of, model="nobbs", max_delay=england.max_delay, incidents=None)
        tasks = referee.tasks_for(england, [area], as_of)
        scores.append(referee.score_day(fit.quantiles(), truth, tasks).assign(as_of=as_of))
    ours = pd.concat(scores).reset_index()
    table = referee.compare(ours, package).join(ours.groupby("target")["cover95"].mean())
    print(table.round(3).to_string())


if __name__ == "__main__":
    main()
