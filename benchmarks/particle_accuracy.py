"""The error of `particle` in the latest 7-day average, over the moving average's, in England."""

import argparse
from pathlib import Path

import pandas as pd
from papers.jersakova_data import England

from nowcast_core.models import MovingAverage, Particle


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shared", type=Path, default=Path("../shared"))
    parser.add_argument("--every", type=int, default=1, help="score every Nth as-of date")
    args = parser.parse_args()
    england, dates = England(args.shared), pd.date_range("2020-10-27", "2021-02-14")[:: args.every]
    scores = pd.concat(
        england.scores(model, task, range(len(task.areas)))
        for task in map(england.task, dates)
        for model in (Particle(draws=200), MovingAverage())  # enough draws for a mean
    )
    errors = scores.pivot_table("average", "lag", "model")
    print(f"Mean absolute error of the 7-day average that ends at each lag, on {len(dates)} dates")
    print(errors.assign(ratio=errors["particle"] / errors["moving-average"]).round(2))


if __name__ == "__main__":
    main()
