"""What crossed strata, a signal and a denominator cost, beside 300 plain regions.

    python benchmarks/strata_speed.py

Each case is simulated daily counts in a process of its own. Time is processor time on one thread,
the least of three fits with their totals. Memory is the most that a fit adds to its input.
"""

import multiprocessing
import time
import tracemalloc
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import numpy as np

from nowcast_core import Triangle, nowcast, simulate
from nowcast_core.data.strata import Strata

REGIONS, AGES, DAYS = 300, 10, 90
CASES = ("300 regions", "300 regions × 10 ages", "with a signal", "with a denominator")


def inputs(case: str) -> tuple[Triangle, dict]:
    crossed = case == CASES[1]
    reports = simulate(areas=REGIONS * (AGES if crossed else 1), days=DAYS).reports
    triangle = Triangle.from_reports(reports)
    if crossed:
        labels = {
            code: (f"r{at // AGES}", f"a{at % AGES}") for at, code in enumerate(triangle.areas)
        }
        return replace(triangle, strata=Strata(("region", "age"), labels)), {}
    if case == CASES[2]:  # the final counts two days early, so that the signal is used in full
        final = reports.groupby(["area_code", "reference_date"])["count"].transform("last")
        early = reports.assign(
            count=final, reference_date=reports["reference_date"] - np.timedelta64(2, "D")
        )
        return triangle, {"signals": {"early": Triangle.from_reports(early)}}
    if case == CASES[3]:
        return triangle, {"denominator": replace(triangle, count=10 * triangle.count + 5)}
    return triangle, {}


def measure(case: str) -> tuple[float, float]:
    """Seconds and megabytes."""
    warnings.simplefilter("ignore")
    triangle, options = inputs(case)

    def seconds() -> float:
        start = time.process_time()
        nowcast(triangle, threads=1, **options).totals()
        return time.process_time() - start

    tracemalloc.start()
    seconds()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return min(seconds() for _ in range(3)), peak / 2**20


if __name__ == "__main__":
    with ProcessPoolExecutor(
        1, multiprocessing.get_context("spawn"), max_tasks_per_child=1
    ) as pool:
        found = list(pool.map(measure, CASES))
    for case, (seconds, megabytes) in zip(CASES, found, strict=True):
        times, size = seconds / found[0][0], megabytes / found[0][1]
        print(f"{case:24}{seconds:6.2f} s ({times:5.2f}×){megabytes:7.0f} MB ({size:5.2f}×)")
