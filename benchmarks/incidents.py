"""How often faults of the feed are found, and how often a sound report is flagged.

python -m benchmarks.incidents [--shared DIR] [--only real|injected|speed]
"""

import argparse
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.incident_injection import inject
from nowcast_core import Triangle, find_incidents, simulate
from nowcast_core.data.calendar import to_date, to_day
from nowcast_core.data.task import Task
from nowcast_core.monitoring.incidents import scan
from nowcast_pipeline.ingest.feed import infer, read_file
from nowcast_pipeline.ingest.listing import find_files
from nowcast_pipeline.ingest.options import InputOptions

BACKLOG = {"2020-10-03": "backlog", "2020-10-04": "backlog"}
UPPER_TIER = BACKLOG | {"2020-10-10": "stale", "2020-11-16": "revision", "2021-01-14": "stale"}
LOWER_TIER = BACKLOG | {"2020-10-11": "missing_report"}
OMISSION = range(to_day("2020-09-25"), to_day("2020-10-02") + 1)
FAULTS = {
    "stale": (1.0,),
    "missing_report": (1.0,),
    "missing_area": (1.0,),
    "shortfall": (0.3, 0.5, 0.8),
    "backlog": (0.1, 0.2, 0.4),
    "revision": (0.02, 0.05, 0.2),
}
TRIALS = 21  # three on each weekday


@dataclass(frozen=True, eq=False)
class Feed:
    name: str
    triangle: Triangle
    holidays: str | None = None
    known: dict[str, str] | None = None
    areas: pd.DataFrame | None = None


def real_feeds(shared: Path) -> Iterator[Feed]:
    def referee(name: str) -> Triangle:
        return Triangle.from_reports(pd.read_parquet(shared / f"referee/{name}.parquet"))

    def snapshots(folder: str, options: InputOptions) -> Triangle:
        areas = pd.read_csv(shared / "data/geography/areas.csv")
        files = find_files(shared / "data" / folder).files
        options = infer(files, options, areas)
        return Triangle.from_reports(pd.concat(read_file(f, options, areas).reports for f in files))

    lower = snapshots("england-ltla", InputOptions(area_type="ltla"))
    yield Feed("England, lower tier", lower, "GB-ENG", LOWER_TIER)
    upper = snapshots("england-utla", InputOptions(area_prefix="E"))
    yield Feed("England, upper tier", upper, "GB-ENG", UPPER_TIER)
    yield Feed("England, upper tier, as one table", referee("england"), "GB-ENG", UPPER_TIER)
    yield Feed("Germany", referee("germany"), "DE")
    yield Feed("Sweden", referee("sweden"), "SE")


def daily_rates(feed: Feed, days: Iterable[int]) -> list[str]:
    """Of the days without a known incident: those flagged, and the rows on each."""
    critical, flagged, rows = [], [], []
    for day in days:
        date = str(to_date(day))
        table = find_incidents(feed.triangle, date, holidays=feed.holidays, areas=feed.areas)
        whole = table[table["area_code"].isna()]
        seen = ", ".join(f"{row.severity} {row.kind}" for row in whole.itertuples()) or "nothing"
        if feed.known and date in feed.known:
            print(f"{feed.name}, {date}: was {feed.known[date]}, found {seen}", flush=True)
        elif feed.known and day in OMISSION:
            print(f"{feed.name}, {date}: cases omitted, found {seen}", flush=True)
        else:
            critical.append((whole["severity"] == "critical").any())
            flagged.append(len(whole) > 0)
            rows.append(len(table))
    shares = [f"{np.mean(x):.1%}" for x in (critical, flagged)]
    return [feed.name, str(len(rows)), *shares, f"{np.mean(rows):.2f}", str(max(rows))]


def false_alarms(shared: Path) -> None:
    def every_day(feed: Feed) -> list[str]:
        days = feed.triangle.report_days
        return daily_rates(feed, range(int(days[0]), int(days[-1]) + 1))

    rows = [every_day(feed) for feed in real_feeds(shared)]
    rows += [every_day(simulated(areas, mean, 300)) for areas, mean in ((36, 100), (1, 5))]
    show(["Feed", "Days", "Critical", "Any severity", "Mean rows", "Most rows"], rows)


def simulated(areas: int, mean: float, days: int, seed: int = 0) -> Feed:
    world = simulate(areas, days, regions=6, mean_count=mean, trend_sd=0.001, seed=seed)
    triangle = Triangle.from_reports(world.reports)
    name = f"Simulated, {areas} × {mean:g} a day"
    return Feed(name, triangle, areas=world.areas)


def detected(feed: Feed, day: int, kind: str, size: float, scope: str) -> bool:
    """With the right kind, on the day itself, in a row that covers the areas at fault."""
    assert feed.areas is not None
    codes = feed.triangle.areas
    one = codes[np.random.default_rng(day).integers(len(codes))]
    region = feed.areas.set_index("area_code")["region_code"]
    areas = {
        "feed": list(codes),
        "region": list(region.index[region == region[one]]),
        "area": [one],
    }
    broken = inject(feed.triangle, kind, day, areas[scope], size, seed=day)
    table = find_incidents(broken, to_date(day), holidays=feed.holidays, areas=feed.areas)
    listed = table["areas"][table["kind"] == kind]
    return any(set(found) & set(areas[scope]) if scope != "feed" else not found for found in listed)


def detection(shared: Path) -> None:
    geography = pd.read_csv(shared / "data/geography/areas.csv").query("area_type == 'utla'")
    england = Triangle.from_reports(pd.read_parquet(shared / "referee/england.parquet"))
    real = Feed("England", england, "GB-ENG", areas=geography)
    first = to_day("2020-10-19")
    trials = {
        "Simulated": [
            (simulated(36, 100, 70, seed), to_day("2024-03-01") + seed % 7)
            for seed in range(TRIALS)
        ],
        "England": [(real, first + 6 * trial) for trial in range(TRIALS)],
    }
    scopes = ("feed", "region", "area")
    rows = []
    for kind, sizes in FAULTS.items():
        for size in sizes:
            row = [f"`{kind}`", f"{size:.0%}" if size < 1 else ""]
            for cases in trials.values():
                for scope in scopes:
                    possible = kind != ("missing_area" if scope == "feed" else "missing_report")
                    hits = [detected(*case, kind, size, scope) for case in cases if possible]
                    row.append(f"{np.mean(hits):.0%}" if hits else "")
            rows.append(row)
    show(["Kind", "Size", *(f"{name}: {scope}" for name in trials for scope in scopes)], rows)


def speed(shared: Path) -> None:
    rows = []
    for areas in (1, 315, 1260):
        task = Task.of(simulated(areas, 40, 132).triangle, max_delay=14)
        start = time.process_time()
        scan(task)
        rows.append([str(areas), f"{time.process_time() - start:.3f}"])
    show(["Areas", "Processor seconds for a scan"], rows)


def show(header: list[str], rows: list[list[str]]) -> None:
    lines = [header, ["---"] * len(header), *rows]
    print("", *(f"| {' | '.join(line)} |" for line in lines), "", sep="\n", flush=True)


if __name__ == "__main__":
    parts = {"real": false_alarms, "injected": detection, "speed": speed}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shared", type=Path, default=Path("../shared"))
    parser.add_argument("--only", choices=parts)
    arguments = parser.parse_args()
    for name in [arguments.only] if arguments.only else parts:
        parts[name](arguments.shared)
