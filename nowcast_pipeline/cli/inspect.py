"""`nowcast inspect`: how files will be read. It changes nothing."""

import sys
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import tomlkit
from rich.console import Console
from rich.progress import track
from rich.table import Table
from rich.text import Text

from nowcast_core.data.calendar import WEEK, to_date, to_days
from nowcast_core.data.drop_out import drop_out_warning
from nowcast_core.data.max_delay import choose_max_delay
from nowcast_core.data.strata import Strata
from nowcast_core.data.time_axis import YEAR, TimeAxis
from nowcast_core.data.triangle import COLUMNS, Triangle
from nowcast_pipeline.cli.asking import ask
from nowcast_pipeline.ingest.feed import clashing_files, infer, read_file
from nowcast_pipeline.ingest.findings import Findings
from nowcast_pipeline.ingest.listing import SourceFile, find_files
from nowcast_pipeline.ingest.options import InputOptions
from nowcast_pipeline.ingest.read.codes import alike_warnings
from nowcast_pipeline.ingest.read.reading import Reading
from nowcast_pipeline.ingest.read.tiers import some
from nowcast_pipeline.outputs.export.text import write_csv

CELL = list(COLUMNS[:3])
SHARES = (0.5, 0.9, 0.99)


def show(path: Path, options: InputOptions, areas: pd.DataFrame | None, rows: bool) -> None:
    """Print a summary or, with `rows`, the reports as CSV."""
    listing = find_files(path)
    found = Findings()
    options = infer(listing.files, options, areas, found, ask)
    readings = _read_all(listing.files, options, areas, found)
    if rows:
        _show_rows(list(readings), [*listing.skipped, *found.notes, *found.warnings])
        return
    grid = Table.grid(padding=(0, 2))
    grid.add_column(style="bold", no_wrap=True)
    grid.add_column(overflow="fold")
    count = len(listing.files)
    summary = {"File" if count == 1 else f"{count} files": [str(path)]}
    summary |= _summary(readings, listing.skipped, found)
    described = options.model_dump(mode="json", exclude_defaults=True)
    summary["[input]"] = tomlkit.dumps(described).splitlines()
    for label, lines in summary.items():
        for at, line in enumerate(lines):
            if sys.stdout.isatty():
                grid.add_row("" if at else label, _plain(line))
            else:  # neither wrapped nor padded, for grep
                print(f"{'' if at else label:17}{_plain(line)}")
    Console().print(grid)


def _plain(text: str) -> Text:
    """Escape a user's text, so that it is not read as markup or terminal control codes."""
    return Text("".join(c if c.isprintable() else "?" for c in text))


def _read_all(
    files: Sequence[SourceFile], options: InputOptions, areas: pd.DataFrame | None, found: Findings
) -> Iterator[Reading]:
    console = Console(stderr=True)
    quiet = len(files) == 1 or not console.is_terminal
    days = {}
    for file in track(files, "Reading", console=console, transient=True, disable=quiet):
        reading = read_file(file, options, areas)
        days[file.name] = [day.date() for day in reading.reports["report_date"].unique()]
        yield reading
    found.warnings += clashing_files(days.items())


def _show_rows(readings: list[Reading], skipped: Sequence[str]) -> None:
    notes = dict.fromkeys(note for reading in readings for note in reading.notes)
    oddities = sum((Counter(reading.oddities) for reading in readings), Counter[str]())
    for line in (*skipped, *notes, *_counted(oddities), *_warnings(readings[-1])):
        Console(stderr=True).print(_plain(line), soft_wrap=True)
    write_csv(_join([reading.reports for reading in readings]).sort_values(CELL), sys.stdout)


def _join(frames: list[pd.DataFrame]) -> pd.DataFrame:
    """Join the files' reports. Where a table was issued again, the later issue is used."""
    joined = pd.concat(frames, ignore_index=True)
    days = [day for frame in frames for day in frame["report_date"].unique()]
    return joined if len(set(days)) == len(days) else joined.drop_duplicates(CELL, keep="last")


def _warnings(reading: Reading) -> list[str]:
    loss = reading.losses.get(reading.reports["report_date"].max().date())
    lost = loss.warning if loss else None
    return list(filter(None, [*(reading.no_headline or "").splitlines(), lost, *reading.warnings]))


def _counted(oddities: Counter[str]) -> list[str]:
    return [f"{rows:,} row{'s' * (rows != 1)} {rule}" for rule, rows in oddities.items()]


def _summary(
    readings: Iterator[Reading], skipped: Sequence[str], found: Findings
) -> dict[str, list[str]]:
    layout: dict[str, dict[str, None]] = {"Shape": {}}
    notes: dict[str, None] = {}
    oddities: Counter[str] = Counter()
    frames: list[pd.DataFrame] = []
    before = None
    for reading in readings:
        for label, text in reading.layout.items():
            layout.setdefault(label, {})[text] = None
        notes |= dict.fromkeys(reading.notes)
        oddities.update(reading.oddities)
        frames.append(_news(reading.reports, before))
        before = reading.reports
    value = "rate" if reading.is_rate else "count"
    triangle = Triangle.from_reports(_join(frames).rename(columns={"count": value}))
    if keys := next(iter(reading.strata.values()), None):
        layout["Strata"] = {" by ".join(keys): None}
    longest = reading.longest_lag(reading.reports)
    growing = None if longest is None else drop_out_warning(replace(triangle, longest_lag=longest))
    doubts = [*_warnings(reading), *alike_warnings(triangle.areas), *filter(None, [growing])]
    return {label: list(texts) for label, texts in layout.items()} | {
        "Areas": [f"{len(triangle.areas):,}: {some(list(triangle.areas))}"],
        "Reference dates": [_span(np.unique(triangle.reference))],
        "Report dates": [_span(triangle.report_days)],
        "Total count": [] if reading.is_rate else _totals(triangle, reading),
        "Rates": [f"{triangle.count.min():g} to {triangle.count.max():g}"] * reading.is_rate,
        "Delays": [] if reading.is_rate else _delays(triangle),
        "Choices": [*notes, *found.notes],
        "Problems": [*found.warnings, *doubts, *_counted(oddities), *skipped] or ["none"],
    }


def _totals(triangle: Triangle, last: Reading) -> list[str]:
    """The total of each measure, with undated cases listed separately."""
    dated = pd.Series(np.bincount(triangle.area, triangle.increment), triangle.areas)
    rows = pd.DataFrame(columns=["area_code", "count"]) if last.undated is None else last.undated
    counts = pd.DataFrame({"dated": dated, "undated": rows.groupby("area_code")["count"].last()})
    if labels := {code: tuple(own.values()) for code, own in last.strata.items()}:
        strata = Strata(tuple(next(iter(last.strata.values()))), labels)
        counts = counts.iloc[strata.disjoint(list(counts.index), range(len(counts)))]
    sums = counts.astype(float).groupby(lambda code: last.measures.get(str(code), "")).sum()
    return [
        f"{dated + undated:,.0f}"
        + f" of {measure}" * bool(measure)
        + f", of which {undated:,.0f} have no reference date" * bool(undated)
        for measure, dated, undated in sums.itertuples()
    ]


def _news(reports: pd.DataFrame, before: pd.DataFrame | None) -> pd.DataFrame:
    """A snapshot without the old counts that it merely repeats, which would only cost memory."""
    if before is None or max(frame["report_date"].nunique() for frame in (reports, before)) > 1:
        return reports
    lag = to_days(reports["report_date"]) - to_days(reports["reference_date"])
    both = reports.merge(before.drop(columns="report_date"), how="left", indicator=True)
    return reports[(lag <= lag.min() + 2 * WEEK) | (both["_merge"] != "both").to_numpy()]


def _span(days: np.ndarray) -> str:
    first, last = to_date(days[0]), to_date(days[-1])
    if len(days) == 1:
        return str(first)
    gap = np.median(np.diff(days))
    axis = TimeAxis("day" if gap < WEEK else "week" if gap < 4 * WEEK else "month")
    pace = "daily" if axis.is_daily else f"{axis.unit}ly"
    if not (np.diff(days) % WEEK).any():
        pace += f", on {first:%A}s"
    absent = round((days[-1] - days[0]) / YEAR * axis.per_year) + 1 - len(days)
    return f"{first} to {last}: {len(days):,}, {pace}" + (f", {absent:,} absent" * (absent > 0))


def _delays(triangle: Triangle) -> list[str]:
    """A summary of the delays, from the reference dates that were reported from their start."""
    days = triangle.report_days
    lag = triangle.report - triangle.reference
    if len(days) == 1:
        return [f"one report cannot show them; its latest date is at lag {lag.min()}"]
    followed = triangle.reference >= days[0] - lag[triangle.report == days[0]].min()
    lead = triangle.lead
    known = np.cumsum(np.bincount(lag[followed] + lead, triangle.increment[followed]))
    lines = []
    if known[-1] > 0:
        within = (f"{s:.0%} by lag {np.argmax(known >= s * known[-1]) - lead}" for s in SHARES)
        lines.append(f"{', '.join(within)} (days), of the counts reported so far")
    return [
        *lines,
        f"max_delay, if not set, will be {choose_max_delay(triangle, int(days[-1]))} days",
    ]
