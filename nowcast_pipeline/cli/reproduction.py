"""`nowcast reproduction`: R over time from a file of tests and positives."""

import sys
import warnings
from collections.abc import Sequence
from datetime import date
from pathlib import Path
from typing import Any, cast

import pandas as pd

from nowcast_core.data.errors import NowcastError, NowcastWarning
from nowcast_core.reproduction import from_positivity
from nowcast_core.reproduction.positivity import Correction
from nowcast_pipeline.cli.terminal import say, show_table
from nowcast_pipeline.ingest.positivity import read_tests
from nowcast_pipeline.outputs.export.text import write_csv
from nowcast_pipeline.settings import toml_file
from nowcast_pipeline.settings.schema import Settings
from nowcast_pipeline.store.home import Home

SHOWN_DAYS = 14  # of one area, on a terminal
PLOT, TABLE = (".html", ".htm"), (".csv",)
DECIMALS = 5


def show(
    path: Path,
    home: Home | None,
    flags: dict[str, Any],
    *,
    as_of: date | None,
    outputs: Sequence[Path],
    infected_share: float | None,
    correction: str | None,
    columns: dict[str, str | None],
) -> None:
    """Print the table, and write each output: a plot or the table, by its suffix."""
    for output in outputs:
        if output.suffix.lower() not in PLOT + TABLE:
            raise NowcastError(
                f"{output}: end the name in .html for the plot or .csv for the table"
            )
        if output.resolve() == path.resolve():
            raise NowcastError(f"{output} is the file being read; choose another name")
    settings = toml_file.override(toml_file.load(home) if home else Settings(), flags)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", NowcastWarning)
        tests = read_tests(path, **columns, options=settings.input, areas=None)
        try:
            table = from_positivity(
                tests,
                as_of,
                generation=settings.reproduction.generation,
                infected_share=infected_share,
                correction=cast(Correction | None, correction),
            )
        except NowcastError as error:
            raise NowcastError(f"{path}: {error}") from error
    for line in (*tests.attrs["notes"], *(str(warning.message) for warning in caught)):
        say(line)
    table = table.round(dict.fromkeys(table.select_dtypes(float), DECIMALS))
    for output in outputs:
        _write(table, output)
    if sys.stdout.isatty():
        _show_latest(table)
    else:
        write_csv(table, sys.stdout)
    if not outputs:
        say("Add -o FILE.html for a plot, or -o FILE.csv for every date.")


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
    say(f"Wrote {output}")


def _show_latest(table: pd.DataFrame) -> None:
    """The latest days of one area, or the latest day of each of many."""
    many = table["area_code"].nunique() > 1
    latest = table.groupby("area_code").tail(1 if many else SHOWN_DAYS)
    rows = [
        (
            row.area_code,
            f"{row.date:%Y-%m-%d}",
            f"{row.positives / row.tests:.1%}",
            f"{row.r:.2f}",
            f"{row.r_lower:.2f} to {row.r_upper:.2f}",
            f"{row.r_paper_lower:.2f} to {row.r_paper_upper:.2f}",
            f"{row.p_growing:.0%}",
        )
        for row in (latest.sort_values("r", ascending=False) if many else latest).itertuples()
    ]
    headers = ("Area", "Date", "Positive", "R", "95% interval", "Paper's interval", "P(growing)")
    show_table(headers, rows, text_columns=2)
