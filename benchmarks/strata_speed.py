"""What crossed strata, a signal and a denominator cost, beside 300 plain regions.

    python benchmarks/strata_speed.py

Each case is one fit to simulated daily counts, with its totals, on one thread. Time is processor
time while allocations are traced, and memory is the most that the fit adds to its input.
"""

import time
import tracemalloc
import warnings
from dataclasses import replace

import numpy as np

from nowcast_core import Triangle, nowcast, simulate
from nowcast_core.data.strata import Strata

REGIONS, AGES, DAYS = 300, 10, 70
CASES = ("300 regions", "with a signal", "300 regions × 10 ages", "with a denominator")


def inputs(case: str) -> tuple[Triangle, dict]:
    crossed = case == CASES[2]
    reports = simulate(areas=REGIONS * (AGES if crossed else 1), days=DAYS).reports
    triangle = Triangle.from_reports(reports)
    if crossed:
        labels = {
            code: (f"r{at // AGES}", f"a{at % AGES}") for at, code in enumerate(triangle.areas)
        }
        return replace(triangle, strata=Strata(("region", "age"), labels)), {}
    if case == CASES[1]:  # the final counts two days early, so that the signal is used in full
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
    triangle, options = inputs(case)
    tracemalloc.start()
    start = time.process_time()
    nowcast(triangle, threads=1, **options).totals()
    found = time.process_time() - start, tracemalloc.get_traced_memory()[1] / 2**20
    tracemalloc.stop()
    return found


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    nowcast(simulate(areas=2).reports).totals()  # the imports are not timed
    plain = min(measure(CASES[0]) for _ in range(2))
    for case in CASES:
        seconds, megabytes = plain if case == CASES[0] else measure(case)
        times, size = seconds / plain[0], megabytes / plain[1]
        print(
            f"{case:24}{seconds:6.2f} s ({times:5.2f}×){megabytes:7.0f} MB ({size:5.2f}×)",
            flush=True,
        )
