"""Score `nobbs` on the English fits for which the R package NobBS was scored."""

import argparse
import warnings
from dataclasses import replace
from pathlib import Path

import pandas as pd
from accuracy import BENCHMARKS, backtest, scored, show


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=Path("../shared/referee"))
    folder, england = parser.parse_args().data, BENCHMARKS["england"]
    warnings.simplefilter("ignore")
    reports = pd.read_parquet(folder / "england.parquet").sort_values("report_date")
    package = pd.read_parquet(folder / "england-peers.parquet").query("peer == 'NobBS'")
    fits = []
    for (as_of, area), _ in package.groupby(["as_of", "area_code"], observed=True):
        alone = reports[reports["area_code"] == area]
        fits.append(backtest(replace(england, first=as_of, last=as_of), alone, "nobbs", None))
    ours = scored(england, pd.concat(fits)).eval("cover95 = ~under & ~over")
    means = {
        name: rows.groupby("target")[["wis", "cover95"]].mean()
        for name, rows in (("nobbs", ours), ("NobBS", package))
    }
    show(f"{len(fits)} fits", pd.concat(means))


if __name__ == "__main__":
    main()
