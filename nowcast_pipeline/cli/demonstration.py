"""`nowcast demo`: the real pipeline on a simulated epidemic."""

import shlex
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d

from nowcast_core.data.calendar import WEEK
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
DATES_RUN, TRUTH_LAG = 28, 7  # the simulated counts are complete after a week
PAST_YEARS, HORIZON = 4, 7
PEAK_DAY, WAVE_DAYS, WAVE_HEIGHT = 75, 22, 1.0  # of an ordinary year, on the log scale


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
    """Ordinary years, each with a spring wave of its own size and time, in the first report."""
    rng, first = np.random.default_rng(0), simulation.truth.groupby("area_code").first()
    days = pd.date_range(end=START - timedelta(1), periods=round((PAST_YEARS + 0.3) * YEAR))
    year = days.year - days.year[0]
    peak = rng.normal(PEAK_DAY, WAVE_DAYS / 2, PAST_YEARS + 1)[year]
    height = rng.normal(WAVE_HEIGHT, WAVE_HEIGHT / 5, PAST_YEARS + 1)[year]
    wave = height * np.exp(-(((days.day_of_year.to_numpy() - peak) / WAVE_DAYS) ** 2) / 2)
    # Each area also wanders about the wave for some weeks at a time.
    wander = gaussian_filter1d(rng.normal(0, 0.5, (len(first), len(days))), WEEK)
    level = first[["intensity"]].to_numpy() * np.exp(wave + wander)
    means = level * np.take(WEEKDAY_EFFECTS, days.weekday)
    cells = pd.MultiIndex.from_product([first.index, days], names=["area_code", "reference_date"])
    counts = pd.DataFrame({"count": rng.poisson(means).ravel()}, cells).reset_index()
    return counts.assign(report_date=simulation.reports["report_date"].min())
