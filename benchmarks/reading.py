"""Time and memory of reading: the upper-tier snapshots, and line lists of 1 and 10 million rows.

    python benchmarks/reading.py [--shared DIR]

Each reading runs in a fresh process. Times leave out Python's start; memory is the process's peak.
"""

import argparse
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv

from nowcast_pipeline.ingest.feed import infer, read_file
from nowcast_pipeline.ingest.listing import find_files
from nowcast_pipeline.ingest.options import InputOptions

AREAS, DAYS = 315, 730
BATCH = 500_000
MOST_SECONDS, MOST_GB, MOST_GROWTH = 30, 2, 12


def write_line_list(path: Path, rows: int) -> None:
    """Cases in random order, each with an identifier, an age and a time of report."""
    rng = np.random.default_rng(0)
    codes = pa.array([f"E{6_000_000 + area:08}" for area in range(AREAS)])
    with path.open("wb") as stream:
        for start in range(0, rows, BATCH):
            onset = np.datetime64("2020-03-01") + rng.integers(DAYS, size=BATCH)
            seconds = (rng.gamma(2, 2.5, BATCH) * 86_400).astype("timedelta64[s]")
            batch = {
                "case_id": start + np.arange(BATCH),
                "area_code": codes.take(rng.integers(AREAS, size=BATCH)),
                "age": rng.integers(100, size=BATCH),
                "onset_date": onset,
                "reported_at": onset + seconds,
            }
            style = csv.WriteOptions(include_header=not start, quoting_style="none")
            csv.write_csv(pa.table(batch), stream, style)


def read(path: Path) -> tuple[float, float, float, int]:
    """Seconds on the clock and on the processor, peak GB, and reports made."""
    clock, processor = time.perf_counter(), time.process_time()
    files = find_files(path).files
    options = infer(files, InputOptions(), None)
    reports = sum(len(read_file(file, options, None).reports) for file in files)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    peak *= 1 if sys.platform == "darwin" else 1024
    return time.perf_counter() - clock, time.process_time() - processor, peak / 1e9, reports


def measure(label: str, path: Path) -> tuple[float, float]:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        seconds, processor, peak, reports = pool.submit(read, path).result()
    print(
        f"{label:26}{seconds:6.1f} s ({processor:.1f} s of processor) {peak:5.2f} GB "
        f"{reports:12,} reports"
    )
    return seconds, peak


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shared", type=Path, default=Path("../shared"))
    archive, _ = measure("Upper-tier snapshots", parser.parse_args().shared / "data/england-utla")
    results = []
    with tempfile.TemporaryDirectory() as folder:
        for rows in (10**6, 10**7):
            write_line_list(path := Path(folder) / "cases.csv", rows)
            results.append(measure(f"Line list, {rows:,} rows", path))
    (small, _), (large, peak) = results
    print(f"Ten times the rows cost {large / small:.1f} times as much")
    if max(archive, large) > MOST_SECONDS or peak > MOST_GB or large / small > MOST_GROWTH:
        sys.exit(f"Over a target: {MOST_SECONDS} s, {MOST_GB} GB, {MOST_GROWTH} times")


if __name__ == "__main__":
    main()
