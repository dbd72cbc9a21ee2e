"""`nowcast reproduction`: R over time from a file of tests and positives."""

import sys
import warnings
from collections.abc import Sequence
from datetime import date
from pathlib import Path

import pandas as pd
from rich.console import Console
from rich.table import Table
from rich.text import Text

from nowcast_core.errors import NowcastError, NowcastWarning
from nowcast_core.reproduction import GenerationTime, from_positivity
from nowcast_core.reproduction.positivity import Correction
from nowcast_pipeline.export.text import write_csv
from nowcast_pipeline.readers.options import InputOptions
from nowcast_pipeline.readers.testing import read_tests

SHOWN_DAYS = 14  # of one area, on a terminal
PLOT, TABLE = (".html", ".htm"), (".csv",)
DECIMALS = 5


def show(
    path: Path,
    *,
    as_of: date | str | None,
    outputs: Sequence[Path],
    generation: GenerationTime,
    infected_share: float | None,
    correction: Correction | None,
    columns: dict[str, str | None],
    options: InputOptions,
) -> None:
    """Print the table, and write each output: a plot or the table, by its suffix."""
    for output in outputs:
        if output.suffix.lower() not in PLOT + TABLE:
            raise NowcastError(
                f"{output}: end the name in .html for the plot or .csv for the table"
            )
        if output.resolve() == path.resolve():
            raise NowcastError(f"{output} is the file being read; choose another name")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", NowcastWarning)
        tests = read_tests(path, **columns, options=options, areas=None)
        try:
            table = from_positivity(
                tests,
                as_of,
                generation=generation,
                infected_share=infected_share,
                correction=correction,
            )
        except NowcastError as error:
            raise NowcastError(f"{path}: {error}") from error
    for line in (*tests.attrs["notes"], *(str(warning.message) for warning in caught)):
        _say(line)
    table = table.round(dict.fromkeys(table.select_dtypes(float), DECIMALS))
    for output in outputs:
        _write(table, output)
    if sys.stdout.isatty():
        Console().print(_summary(table))
    else:
        write_csv(table, sys.stdout)
    if not outputs:
        _say("Add -o FILE.html for a plot, or -o FILE.csv for every date.")


def _write(table: pd.DataFrame, output: Path) -> None:
    try:
        output.parent.mkdir(parents=True, exist_ok=True)
        with output.open("w", encoding="utf-8", newline="") as stream:
            if output.suffix.lower() in TABLE:
                write_csv(table, stream)
            else:
                from nowcast_pipeline.cli.reproduction_plot import page  # plotly loads slowly

                stream.write(page(table))
    except OSError as error:
        raise NowcastError(f"cannot write {output}: {error.strerror}") from error
    _say(f"Wrote {output}")


def _summary(table: pd.DataFrame) -> Table:
    """The latest days of one area, or the latest day of each of many."""
    many = table["area_code"].nunique() > 1
    rows = table.groupby("area_code").tail(1 if many else SHOWN_DAYS)
    grid = Table(
        *["Area"] * many,
        *("Date", "Positive", "R", "95% interval", "For 1/γ alone", "P(growing)"),
        box=None,
    )
    for row in (rows.sort_values("r", ascending=False) if many else rows).itertuples():
        grid.add_row(
            *[_plain(row.area_code)] * many,
            f"{row.date:%Y-%m-%d}",
            f"{row.positives / row.tests:.1%}",
            f"{row.r:.2f}",
            f"{row.r_lower:.2f} to {row.r_upper:.2f}",
            f"{row.r_paper_lower:.2f} to {row.r_paper_upper:.2f}",
            f"{row.p_growing:.0%}",
        )
    return grid


def _say(line: str) -> None:
    Console(stderr=True).print(_plain(line), soft_wrap=True)


def _plain(text: str) -> Text:
    return Text("".join(c if c.isprintable() else "?" for c in text))
