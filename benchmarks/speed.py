"""Time the whole process as a user waits for it, each step within it, and each model alone.

    python benchmarks/speed.py [--shared DIR] [day] [backfill] [history] [areas] [steps] [models]
    python benchmarks/speed.py --beside CHECKOUT [day] [backfill] [daemon]

`--beside` takes turns with another checkout's code, and gives the ratios.
Run it on a quiet machine. Everything is in a temporary folder. `history` takes 45 minutes,
as it first gives a home years of results.
"""

import argparse
import compileall
import multiprocessing
import os
import random
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from nowcast_core import simulate
from nowcast_core.simulation import COMPLETENESS
from nowcast_pipeline.ingest.listing import find_files
from nowcast_pipeline.outputs.export.simulated import write_geography

HERE = Path(__file__).resolve().parents[1]
AREAS, DAYS = 315, 81  # as in the lower-tier archive
START = date(2022, 1, 1)
MORE_DAYS = 5
STARTING_SECONDS = 40  # for the UI's processes to come to rest
SAMPLERS, FEW = ("nobbs", "removal", "removal-fast"), 4  # too slow to wait for on all areas


def started(code: Path, arguments: tuple, log: object) -> subprocess.Popen:
    """The command of that checkout, which Python finds in the working folder."""
    command = [sys.executable, "-m", "nowcast_pipeline", *map(str, arguments)]
    environment = os.environ | {"PYTHONPATH": str(code)}
    return subprocess.Popen(command, stdout=log, stderr=log, cwd=code, env=environment)


def nowcast(*arguments: object, code: Path = HERE) -> tuple[float, float]:
    """Seconds on the clock, and peak memory in GB."""
    with tempfile.TemporaryFile() as log:
        began = time.perf_counter()
        process = started(code, arguments, log)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - began
        log.seek(0)
        if status:
            raise SystemExit(log.read().decode())
    return seconds, usage.ru_maxrss / 1e6


def row(work: str, seconds: float, memory: float | None = None) -> None:
    print(
        f"| {work} | {seconds:.2f} s | {'' if memory is None else f'{memory:.2f} GB'} |", flush=True
    )


def england(data: Path, home: Path) -> list[object]:
    return [
        data / "england-ltla",
        "--geography",
        data / "geography",
        "--area-type",
        "ltla",
        "--home",
        home,
    ]


def day(data: Path, root: Path) -> None:
    home = root / "day"
    row(
        "First run: 78 snapshots into an empty home",
        *nowcast("run", *england(data, home), "--as-of", "2020-11-06"),
    )
    runs = [nowcast("run", "--home", home, "--as-of", f"2020-11-0{day}") for day in (7, 8, 9)]
    row("One more day, report included (median of 3)", *sorted(runs)[1])
    for work, arguments in (
        ("`nowcast --help`", ["--help"]),
        (
            "`nowcast sql`, a small query",
            ["sql", "FROM alerts WHERE active LIMIT 5", "--home", home],
        ),
    ):
        row(f"{work} (median of 5)", sorted(nowcast(*arguments) for _ in range(5))[2][0])


def steps(data: Path, root: Path) -> None:
    """Each step's own time on the last date, without Dagster."""
    from nowcast_pipeline.outputs.report.writing import write_report
    from nowcast_pipeline.steps import (
        alerts,
        consistency,
        incidents,
        lag_priors,
        nowcasts,
        reproduction,
    )
    from nowcast_pipeline.steps.workspace import Workspace
    from nowcast_pipeline.store.home import Home

    if not (root / "day").exists():
        day(data, root)
    workspace = Workspace.open(Home.open(root / "day"))
    nowcasts.draw(workspace.day(date(2020, 11, 8)))  # loads what the model needs
    last = workspace.day(date(2020, 11, 9))
    for name, step in {
        "loading the triangle": lambda day: day.task,
        "incidents": incidents.run,
        "lag_priors": lag_priors.run,
        "nowcasts": nowcasts.draw,
        "consistency": consistency.run,
        "reproduction": reproduction.run,
        "alerts": alerts.run,
        "report": lambda _: write_report(workspace, force=True),
    }.items():
        began = time.perf_counter()
        step(last)
        row(f"Step: {name}", time.perf_counter() - began)


def backfill(data: Path, root: Path) -> None:
    for unit in ("area", "region"):
        seconds, memory = nowcast(
            "backfill", *england(data, root / unit), "--set", f"partition_by={unit}"
        )
        row(f"Backfill of {DAYS} dates by {unit}, for each date", seconds / DAYS, memory)


def write_archive(folder: Path, areas: int, days: int) -> None:
    """Snapshots that each restate the whole history, made one at a time to bound memory."""
    write_geography(simulate(areas, 10, regions=9), folder / "geography")
    codes = pd.read_csv(folder / "geography" / "areas.csv")["area_code"].to_numpy()
    rng = np.random.default_rng(0)
    rate = rng.lognormal(3, 0.6, (areas, 1, 1)) * np.diff([*COMPLETENESS, 1], prepend=0)
    known = rng.poisson(rate.repeat(days, axis=1)).cumsum(axis=2)
    dates = pd.date_range(START, periods=days + 1)
    (folder / "snapshots").mkdir()
    for report in range(1, days + 1):
        day = np.arange(report)
        counts = known[:, day, np.minimum(report - day, len(COMPLETENESS))]
        rows = {"area_code": codes.repeat(report), "date": np.tile(dates[day], areas)}
        path = folder / "snapshots" / f"{dates[report]:%Y-%m-%d}.parquet"
        pd.DataFrame(rows | {"cases": counts.ravel()}).to_parquet(path)


def simulated_home(root: Path, areas: int, days: int, command: str) -> Path:
    """A folder with a home that `command` has brought up to all but the snapshots in `later`."""
    folder = root / f"{command}-{areas}-{days}"
    # In a process of its own: a child's peak memory starts from its parent's.
    writer = multiprocessing.Process(target=write_archive, args=(folder, areas, days))
    writer.start()
    writer.join()
    (folder / "later").mkdir()
    for path in sorted((folder / "snapshots").iterdir())[-MORE_DAYS:]:
        path.rename(folder / "later" / path.name)
    places = ["--geography", folder / "geography", "--home", folder / "home"]
    nowcast(command, folder / "snapshots", *places)
    return folder


def one_more_day(folder: Path) -> tuple[float, float]:
    path = min((folder / "later").iterdir())
    path.rename(folder / "snapshots" / path.name)
    return nowcast("run", "--home", folder / "home")


def compare(what: str, small: Path, large: Path) -> None:
    """The two take turns, so that a change in the machine's pace touches both."""
    runs = [[one_more_day(folder) for folder in (small, large)] for _ in range(MORE_DAYS)]
    base, scaled = np.median(runs, axis=0)
    row(f"One more day, simulated (median of {MORE_DAYS})", *base)
    row(f"The same with ten times the {what}", *scaled)
    print(f"| Ratio | × {scaled[0] / base[0]:.2f} | × {scaled[1] / base[1]:.2f} |", flush=True)


def history(_: Path, root: Path) -> None:
    """Every earlier date has its results and scores, as in a home that has run for years."""
    compare("history", *(simulated_home(root, AREAS, n * DAYS, "backfill") for n in (1, 10)))


def areas(_: Path, root: Path) -> None:
    compare("areas", *(simulated_home(root, n * AREAS, DAYS, "run") for n in (1, 10)))


def models(data: Path, _: Path) -> None:
    """Both steps of each model, on two threads, once its kernels are compiled."""
    import pooled_speed

    from nowcast_core import Fit, Triangle
    from nowcast_core.data.task import Task
    from nowcast_core.models import REGISTRY, model_class

    reports, settings = pooled_speed.england(data)
    whole = Task.of(Triangle.from_reports(reports), max_delay=14, **settings)
    few = Task.of(whole.triangle.select(whole.triangle.area < FEW), max_delay=whole.max_delay)
    for name in REGISTRY:
        task = few if name in SAMPLERS else whole
        Fit(few, model_class(name)(), threads=2)
        began = time.perf_counter()
        Fit(task, model_class(name)(), threads=2)
        row(f"Model: `{name}`, {len(task.areas)} areas", time.perf_counter() - began)


class Trial:
    """One checkout's home on England, with the snapshots up to 4 November."""

    def __init__(self, code: Path, data: Path, folder: Path) -> None:
        self.code, self.home, self.feed = code, folder / "home", folder / "feed"
        self.feed.mkdir(parents=True)
        for package in code.glob("nowcast_*"):  # as an installation would
            compileall.compile_dir(package, quiet=1)
        files = sorted(find_files(data / "england-ltla").files, key=lambda file: file.report_date)
        self.later = [file.path for file in files if file.report_date > date(2020, 11, 4)]
        for file in files[: -len(self.later)]:
            shutil.copy(file.path, self.feed)
        nowcast("run", self.feed, *england(data, self.home)[1:], code=code)

    def drop(self) -> None:
        shutil.copy(self.later.pop(0), self.feed)

    def day(self) -> tuple[float, float]:
        self.drop()
        return nowcast("run", "--home", self.home, code=self.code)

    def backfill(self, first: str, last: str) -> tuple[float, float]:
        return nowcast(
            "backfill", "--home", self.home, "--from", first, "--to", last, code=self.code
        )

    def daemon(self) -> tuple[float, float]:
        """From a dropped file to its report. The memory is not measured."""
        with socket.create_server(("127.0.0.1", 0)) as probe:
            port = probe.getsockname()[1]
        report = self.home / "report.html"
        with started(
            self.code, ("ui", "--home", self.home, "--port", port), subprocess.DEVNULL
        ) as ui:
            try:
                time.sleep(STARTING_SECONDS + 5 * random.random())  # at any point between ticks
                before, began = report.read_bytes(), time.perf_counter()
                self.drop()
                while report.read_bytes() == before:
                    if ui.poll() is not None or time.perf_counter() - began > 900:
                        raise SystemExit(f"nowcast ui of {self.code} made no report")
                    time.sleep(0.1)
                seconds = time.perf_counter() - began
                time.sleep(3)  # for its last run to end
            finally:
                ui.terminate()
        return seconds, float("nan")


def beside(other: Path, parts: list[str], data: Path, root: Path) -> None:
    fives = [("2020-10-20", "2020-10-24"), ("2020-10-25", "2020-10-29")]
    works = [
        ("day", "One more day", [()] * 5),
        ("backfill", "A backfill of 5 dates", fives),
        ("backfill", "A backfill of 28 dates", [("2020-09-12", "2020-10-09")]),
        ("daemon", "From a dropped file to the report", [()] * 3),
    ]
    print("| Work (median) | Beside | Here | Ratio | Peak memory |\n|---|---|---|---|---|")
    for part in parts or ("day", "backfill", "daemon"):
        trials = [Trial(code, data, root / part / str(n)) for n, code in enumerate((other, HERE))]
        for work, repeats in ((work, repeats) for name, work, repeats in works if name == part):
            runs = [[getattr(trial, part)(*given) for trial in trials] for given in repeats]
            (old, old_memory), (new, memory) = np.median(runs, axis=0)
            print(
                f"| {work} | {old:.1f} s | {new:.1f} s | {new / old:.2f} | "
                f"{old_memory:.2f} to {memory:.2f} GB |",
                flush=True,
            )


# The last two make this process large, and so its children too.
PARTS = {part.__name__: part for part in (day, backfill, history, areas, steps, models)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(PARTS)}; all by default")
    parser.add_argument("--shared", type=Path, default=Path("../shared"))
    parser.add_argument("--beside", type=Path, metavar="CHECKOUT")
    options = parser.parse_args()
    if options.beside:
        with tempfile.TemporaryDirectory() as root:
            data = options.shared.resolve() / "data"
            beside(options.beside.resolve(), options.parts, data, Path(root))
        return
    print("| Work | Time | Peak memory |\n|---|---|---|")
    with tempfile.TemporaryDirectory() as root:
        for part in options.parts or PARTS:
            PARTS[part](options.shared.resolve() / "data", Path(root))


if __name__ == "__main__":
    main()
