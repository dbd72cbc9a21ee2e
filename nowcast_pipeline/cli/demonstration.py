"""`nowcast demo`: the real pipeline on a simulated epidemic."""

import shlex
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from nowcast_core.data.errors import NowcastError
from nowcast_core.data.time_axis import YEAR
from nowcast_core.simulation import WEEKDAY_EFFECTS, Simulation, simulate
from nowcast_pipeline.cli import running, scores
from nowcast_pipeline.cli.terminal import say
from nowcast_pipeline.outputs.export.simulated import write_geography, write_snapshots
from nowcast_pipeline.settings import toml_file
from nowcast_pipeline.store.home import Home
from nowcast_pipeline.store.warehouse import Catalogue

TITLE = "Simulated epidemic"
START, DAYS, AREAS = date(2024, 1, 1), 70, 24
DATES_RUN, TRUTH_LAG = 32, 7  # the simulated counts are complete after a week
PAST_YEARS, HORIZON = 4, 14
PEAK_DAY, SUMMER = 72, 0.2  # of the year; and the low season's level beside the peak's


def run(home: Home, as_given: Path) -> None:
    in_use = home.path.exists() and any(home.path.iterdir())
    if in_use and not (home.path / "simulated").is_dir() and toml_file.load(home).title != TITLE:
        raise NowcastError(f"{home.path} holds other things; give the demo a folder with --home")
    say(
        f"Simulating {DAYS} days of an epidemic in {AREAS} areas, after {PAST_YEARS} ordinary "
        "years. None of it is real data."
    )
    simulation = simulate(AREAS, DAYS, start=START, regions=4, mean_count=45, outbreaks=4, seed=3)
    folders = {name: home.path / "simulated" / name for name in ("snapshots", "geography")}
    if not home.settings.exists():
        write_snapshots(
            pd.concat([_past_years(simulation), simulation.reports]), folders["snapshots"]
        )
        write_geography(simulation, folders["geography"])
    last = START + timedelta(DAYS - 1)
    flags = {**folders, "title": TITLE, "horizon": HORIZON, "truth_lag": TRUTH_LAG}
    running.backfill(home, flags, last - timedelta(DATES_RUN - 1), last)
    print()
    running.run(home, {}, last, ())
    names = simulation.outbreaks.merge(simulation.areas).sort_values("start_date")
    started = [f"{row.area_name} on {row.start_date:%Y-%m-%d}" for row in names.itertuples()]
    print(f"The simulated outbreaks began in {', '.join(started)}.\n")
    catalogue = scores.comparable(Catalogue.load(home))
    scores.show_headline(catalogue)
    scores.show_alert_skill(catalogue)
    there = f"--home {shlex.quote(str(as_given))}"
    print(
        "\nAll of that is simulated. Try next:\n"
        f"  open {as_given / home.report.name}\n"
        f"  nowcast backtest {there}\n"
        f'  nowcast sql "FROM alerts WHERE active" {there}\n'
        f"  nowcast ui {there}\n"
        "  nowcast run YOUR_SNAPSHOTS"
    )


def _past_years(simulation: Simulation) -> pd.DataFrame:
    """Seasons of varying size that lead up to the epidemic, all in its first report."""
    rng, first = np.random.default_rng(0), simulation.truth.groupby("area_code").first()
    days = pd.date_range(end=START - timedelta(1), periods=round((PAST_YEARS + 0.3) * YEAR))
    wave = np.cos(np.pi * (days.day_of_year.to_numpy() - PEAK_DAY) / YEAR) ** 4
    size = rng.lognormal(0, 0.15, PAST_YEARS + 1)[(np.arange(len(days)) / YEAR).astype(int)]
    level = SUMMER + wave * size / size[-1]
    means = np.outer(first["intensity"], level / level[-1] * np.take(WEEKDAY_EFFECTS, days.weekday))
    cells = pd.MultiIndex.from_product([first.index, days], names=["area_code", "reference_date"])
    counts = pd.DataFrame({"count": rng.poisson(means).ravel()}, cells).reset_index()
    return counts.assign(report_date=simulation.reports["report_date"].min())
