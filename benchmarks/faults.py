"""Break backfills on purpose, and check that every home recovers to an undisturbed run's results.

    python benchmarks/faults.py [--kills 200] [--full-disks 10] [--races 5] [--every 1] [--first 0]
                                [--seed 0] [--model NAME] [--small-disk DIR]

Half of the trials start from no home. The others start from a home with results, and take in a
corrected snapshot and new dates while an analyst holds the warehouse open. Straight after each
fault, every date in the warehouse must be wholly old or wholly new. Runs are forked from a process
that has done its imports, so that the faults land in the work. A killed backfill is started again,
and killed again up to six times. Its moment is drawn in processor time, whatever the load.

Random moments miss narrow windows, so a run is also killed just before each rename and each SQLite
commit in turn. `--every 10` takes every tenth of those from number `--first`, and `--every 0` none.

A full disk is a failing fsync, or the real thing on a small file system of its own, such as
`mount -t tmpfs -o size=64m tmpfs DIR`.
"""

import argparse
import errno
import multiprocessing
import os
import random
import shutil
import signal
import sqlite3
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from itertools import count
from pathlib import Path

import duckdb
import pandas as pd

from nowcast_core import models, simulate
from nowcast_pipeline.outputs.export.simulated import write_geography, write_snapshots
from nowcast_pipeline.store import tables

BY_DATE = (
    "incidents",
    "lag_priors",
    "nowcasts",
    "totals",
    "consistency",
    "reproduction",
    "results",
)
FIRST, LAST = "2024-01-07", "2024-01-08"  # the dates that are run
COUNTS = {"kills": 200, "full-disks": 10, "races": 5, "every": 1, "first": 0, "seed": 0}
SMALL_DISK_BYTES = 2**30
PROCESSES = multiprocessing.get_context("forkserver")
PRELOADED = ["nowcast_pipeline.cli.running", "nowcast_pipeline.defs.runner"]
PRELOADED += ["dagster._core.storage.sqlite_storage"]
# Of a whole run's processor time. A run that resumes has less to do, and must be caught too.
LONGEST_LIFE = 0.6
MOST_IN_A_ROW = 6
ANALYST = "import duckdb, sys; c = duckdb.connect(sys.argv[1]); print(flush=True); sys.stdin.read()"


def command(
    arguments: list[str],
    log: Path,
    writes_left: int | None = None,
    kill_at: int | None = None,
    kill_after: float | None = None,
) -> None:
    """In a child: the CLI itself, on a disk that fills after so many files if a number is given."""
    from nowcast_pipeline.cli import main

    def sync_or_fail(descriptor: int, sync=os.fsync) -> None:
        nonlocal writes_left
        if writes_left <= 0:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        writes_left -= 1
        sync(descriptor)

    if writes_left is not None:
        os.fsync = sync_or_fail
    if kill_at is not None:
        die_at(kill_at)
    if kill_after is not None:  # SIGPROF has no handler, so it ends the process as SIGKILL does
        signal.setitimer(signal.ITIMER_PROF, kill_after)
    sys.argv = ["nowcast", *arguments]
    sys.stdout = sys.stderr = log.open("a", buffering=1)
    try:
        main()
    finally:
        log.with_name("cpu").write_text(str(time.process_time()))


def die_at(number: int) -> None:
    """Kill this process just before its rename or commit of that number."""
    numbers = count()

    def step(what: str) -> None:
        if next(numbers) == number:
            print(f"Killed before {what}", flush=True)
            os.kill(os.getpid(), signal.SIGKILL)

    def traced(*arguments, connect=sqlite3.connect, **options):
        connection = connect(*arguments, **options)
        connection.set_trace_callback(lambda sql: sql.strip() == "COMMIT" and step("a commit"))
        return connection

    sqlite3.connect = sqlite3.dbapi2.connect = traced
    sys.addaudithook(lambda event, paths: event == "os.rename" and step(f"a rename to {paths[1]}"))


class Trials:
    def __init__(self, root: Path, model: str, small_disk: Path | None, last: str) -> None:
        self.root, self.model, self.log = root, model, root / "log"
        self.small_disk, self.last = small_disk, last
        simulation = simulate(areas=4, days=10, regions=2)
        write_geography(simulation, root / "geography")
        reports = simulation.reports
        write_snapshots(reports[reports["report_date"] <= "2024-01-09"], root / "snapshots")
        self.finish(self.start(root / "warm", FIRST))
        self.old = by_date(root / "warm")
        corrected = reports["count"] + 2 * (reports["report_date"] == FIRST)
        write_snapshots(reports.assign(count=corrected), root / "snapshots")

        self.seconds, self.cpu, self.bytes, self.expected = {}, {}, {}, {}
        for warm in (False, True):
            home, began = self.new_home(warm), time.perf_counter()
            used = shutil.disk_usage(home.parent).used
            self.finish(self.start(home))
            self.seconds[warm] = time.perf_counter() - began
            self.cpu[warm] = float((root / "cpu").read_text())
            self.bytes[warm] = shutil.disk_usage(home).used - used
            self.expected[warm], self.new = everything(home), by_date(home)
        assert self.old[FIRST] != self.new[FIRST]

    def new_home(self, warm: bool) -> Path:
        home = (self.small_disk or self.root) / "home"
        shutil.rmtree(home, ignore_errors=True)
        if warm:
            shutil.copytree(self.root / "warm", home)
            self.finish(self._spawn(["sql", "SELECT 1", "--home", str(home)]))  # it has moved
        self.log.write_text("")
        return home

    def start(self, home: Path, last: str | None = None, **fault: float):
        flags = {
            "--from": FIRST,
            "--to": last or self.last,
            "--model": self.model,
            "--max-delay": 2,
        }
        flags |= {"--geography": self.root / "geography", "--home": home}
        arguments = [str(part) for flag in flags.items() for part in flag]
        return self._spawn(["backfill", str(self.root / "snapshots"), *arguments], **fault)

    def finish(self, process) -> None:
        process.join()
        assert process.exitcode == 0, self.log.read_text()

    def check_no_mix(self, home: Path, warm: bool) -> None:
        if (home / "warehouse.duckdb").exists():
            found = by_date(home)
            assert not warm or found.keys() >= self.old.keys(), "results were lost"
            for day, rows in found.items():
                assert rows in (self.old.get(day), self.new[day]), f"{day} is a mix"

    def check_recovery(self, home: Path, warm: bool) -> None:
        self.check_no_mix(home, warm)
        self.finish(self.start(home))
        assert everything(home) == self.expected[warm], "the re-run differs"

    def _spawn(self, arguments: list[str], **fault: float):
        process = PROCESSES.Process(target=command, args=(arguments, self.log), kwargs=fault)
        process.start()
        return process


def read(home: Path, queries: dict[str, str]) -> dict[str, pd.DataFrame]:
    """From a copy of the file, since the analyst may hold the lock on it."""
    with tempfile.TemporaryDirectory() as folder:
        copy = shutil.copy(home / "warehouse.duckdb", folder)
        with duckdb.connect(copy, read_only=True) as connection:
            return {
                name: connection.execute(f"{q} ORDER BY ALL").df() for name, q in queries.items()
            }


def everything(home: Path) -> dict[str, str]:
    found = read(home, {table.name: f"FROM {table.name}" for table in tables.WAREHOUSE})
    return {name: rows.to_csv(index=False) for name, rows in found.items()}


def by_date(home: Path) -> dict[str, dict[str, str]]:
    queries = {name: f"FROM {name}" for name in BY_DATE}
    queries["alerts"] = "SELECT * EXCLUDE (status, since) FROM alerts"
    found: dict[str, dict[str, str]] = {}
    for name, rows in read(home, queries).items():
        for day, group in rows.groupby("as_of"):
            found.setdefault(f"{day:%Y-%m-%d}", {})[name] = group.to_csv(index=False)
    return found


@contextmanager
def analyst(home: Path) -> Iterator[None]:
    script = [sys.executable, "-c", ANALYST, home / "warehouse.duckdb"]
    with subprocess.Popen(script, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        process.stdout.readline()
        yield


def kill(trials: Trials, home: Path, warm: bool, rng: random.Random) -> int:
    for kills in range(MOST_IN_A_ROW):
        life = rng.uniform(0, LONGEST_LIFE * trials.cpu[warm])
        (process := trials.start(home, kill_after=life)).join()
        if process.exitcode != -signal.SIGPROF:
            trials.finish(process)
            return kills
        trials.check_no_mix(home, warm)
    return MOST_IN_A_ROW


def fill_disk(trials: Trials, home: Path, warm: bool, rng: random.Random) -> bool:
    if trials.small_disk:
        with tempfile.TemporaryFile(dir=trials.small_disk) as ballast:
            free = shutil.disk_usage(trials.small_disk).free
            os.posix_fallocate(ballast.fileno(), 0, free - rng.randrange(trials.bytes[warm]))
            (process := trials.start(home)).join()
    else:
        (process := trials.start(home, writes_left=rng.randrange(100 if warm else 150))).join()
    said = trials.log.read_text()
    assert "Traceback" not in said and (process.exitcode == 0 or "the disk" in said), said
    return process.exitcode != 0


def race(trials: Trials, home: Path, warm: bool, rng: random.Random) -> bool:
    first = trials.start(home)
    time.sleep(rng.uniform(0, trials.seconds[warm] / 3))
    overlapped = first.is_alive()
    for process in (trials.start(home), first):
        trials.finish(process)
    return overlapped


def kill_at_each_step(trials: Trials, first: int, every: int) -> None:
    killed = Counter()
    for warm in (False, True):
        for number in count(first, every):
            home = trials.new_home(warm)
            (process := trials.start(home, kill_at=number)).join()
            if process.exitcode == 0:  # the run has fewer steps
                break
            said = trials.log.read_text()
            assert process.exitcode == -signal.SIGKILL, said
            killed["commits" if "before a commit" in said else "renames"] += 1
            try:
                trials.check_recovery(home, warm)
                assert "Dagster" not in trials.log.read_text(), trials.log.read_text()
            except AssertionError as error:
                raise AssertionError(f"Step {number}: {said}") from error
            print(f"step {number}", end="\r", file=sys.stderr)
    print(f"each step: all homes recovered to identical results, {dict(killed)}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    for name, default in COUNTS.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    parser.add_argument("--model", default=models.DEFAULT)
    parser.add_argument("--small-disk", type=Path, help="an empty file system to fill up")
    options = parser.parse_args()
    if options.small_disk and shutil.disk_usage(options.small_disk).total > SMALL_DISK_BYTES:
        parser.error("--small-disk will be filled, so it must be a file system of at most 1 GB")
    PROCESSES.set_forkserver_preload([*PRELOADED, models.model_class(options.model).__module__])
    rng, landed = random.Random(options.seed), Counter()
    with tempfile.TemporaryDirectory() as root:
        trials = Trials(Path(root), options.model, options.small_disk, LAST)
        for fault, wanted in (
            (kill, options.kills),
            (fill_disk, options.full_disks),
            (race, options.races),
        ):
            homes = 0
            while landed[fault] < wanted:  # a fault that comes after the run's end does not count
                warm, homes = homes % 2 == 1, homes + 1
                home = trials.new_home(warm)
                with analyst(home) if warm else nullcontext():
                    landed[fault] += fault(trials, home, warm, rng)
                    trials.check_recovery(home, warm)
                print(f"{fault.__name__} {landed[fault]}", end="\r", file=sys.stderr)
            print(
                f"{fault.__name__} × {landed[fault]}: {homes} homes recovered to identical results",
                flush=True,
            )
    if options.every:
        with tempfile.TemporaryDirectory() as root:  # on one date, as a second repeats its steps
            trials = Trials(Path(root), options.model, None, FIRST)
            kill_at_each_step(trials, options.first, options.every)


if __name__ == "__main__":
    main()
