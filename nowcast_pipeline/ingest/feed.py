"""The way in: `infer` describes a feed once, and `read_file` reads each file accordingly."""

import json
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date

import pandas as pd

from nowcast_core.data.calendar import to_day
from nowcast_core.data.errors import NowcastError
from nowcast_pipeline.ingest.dates import parse_day
from nowcast_pipeline.ingest.files.formats import naming, open_table
from nowcast_pipeline.ingest.files.table import Table
from nowcast_pipeline.ingest.findings import Findings
from nowcast_pipeline.ingest.infer.describe import describe
from nowcast_pipeline.ingest.infer.renames import refit
from nowcast_pipeline.ingest.listing import SourceFile
from nowcast_pipeline.ingest.options import Ambiguous, Choice, InputOptions, MostlyLost, Unfit
from nowcast_pipeline.ingest.read.layout import Layout
from nowcast_pipeline.ingest.read.reading import Reading, read_table
from nowcast_pipeline.ingest.read.timing import date_cells

# What one file may leave open and another decide.
CONVENTIONS = {"date_order", "decimal", "weeks", "delay_unit", "counts"}
LEAST_CASES = 20
MOST_TIEBREAK_FILES, MOST_TRIED = 8, 6
# Given the doubt and a line on each of its choices, a choice or None.
Chooser = Callable[[Ambiguous, list[str]], Choice | None]
# The tables last described, kept until their files are read so that none is parsed twice.
_opened: dict[object, Table] = {}


def infer(
    files: Sequence[SourceFile],
    options: InputOptions,
    areas: pd.DataFrame | None,
    found: Findings | None = None,
    choose: Chooser | None = None,
) -> InputOptions:
    """The options with all that they leave out filled in. `found` gets the rival readings.

    The first file sets the layout. The last gives the evidence, if it is laid out alike.
    """
    if options.is_complete or not files:
        return options
    inference = _Inference(files, areas, found or Findings(), choose)
    described = None
    if is_alike := len(files) > 1 and inference.is_laid_out_alike(options):
        try:
            described = inference.decide(files[-1], options)
        except Ambiguous:
            raise
        except NowcastError:  # reading that file will say what is wrong with it
            is_alike = False
    described = described or inference.decide(files[0], options)
    _opened.clear()
    _opened.update(inference.tables)
    if described.shape == "snapshot" and is_alike and not described.rate:
        inference.warn_of_shrinking(described)
    if described.shape == "snapshot" and described.report_column:
        return described.filled(dated_by_name=inference.agrees_with_names(described) or None)
    return described


def read_file(file: SourceFile, options: InputOptions, areas: pd.DataFrame | None) -> Reading:
    """Read one file on its own, so that later files never change how it reads.

    Where it departs from the description in a way that has one plain reading, it is described
    again in that respect alone. Any other departure is an error that names it.
    """
    inference, found = _Inference([file], areas), Findings()

    def fill(table: Table, options: InputOptions) -> InputOptions:
        return inference.usual(table, file, options)

    if not options.is_complete:
        options = inference.decide(file, options)
    with naming(file.name):
        table = _opened.pop(_key(file, options), None) or inference.open(file, options)
        options = refit(table, options, fill, found)
        try:
            return read_table(table, file.report_date, options, areas, found)
        except Unfit:
            return read_table(table, file.report_date, fill(table, options), areas, Findings())


def clashing_files(files: Iterable[tuple[str, Collection[date]]]) -> Iterator[str]:
    """Name the snapshots, each given with its report dates, that give the same date as another."""
    seen: dict[date, str] = {}
    for name, days in files:
        if len(days) == 1 and (other := seen.setdefault(min(days), name)) != name:
            yield (
                f"{other} and {name} both give the report of {min(days)}, and the later is used. "
                "To go by their names, set input.dated_by_name to true."
            )


def _key(file: SourceFile, options: InputOptions) -> object:
    with suppress(OSError):
        state = file.path.stat()
        return file.path, state.st_mtime_ns, state.st_size, options.sheet, options.encoding
    return None


@dataclass
class _Inference:
    files: Sequence[SourceFile]
    areas: pd.DataFrame | None
    found: Findings = field(default_factory=Findings)
    choose: Chooser | None = None
    tables: dict[object, Table] = field(default_factory=dict)

    def open(self, file: SourceFile, options: InputOptions) -> Table:
        if (key := _key(file, options)) not in self.tables:
            self.tables[key] = open_table(file.path, options)
        return self.tables[key]

    def is_laid_out_alike(self, options: InputOptions) -> bool:
        with suppress(NowcastError):
            first, last = (self.open(self.files[at], options).headers for at in (0, -1))
            return first == last[: len(first)]
        return False

    def decide(self, file: SourceFile, options: InputOptions) -> InputOptions:
        with naming(file.name):
            while True:
                found = Findings()
                try:
                    table = self.open(file, options)
                    described = describe(table, file.report_date, options, self.areas, found)
                except Ambiguous as doubt:
                    choice = self._by_other_files(doubt, file, options) or self._weigh(
                        doubt, file, options
                    )
                    options = options.given(**choice)
                else:
                    self.found.notes += found.notes
                    self.found.warnings += found.warnings
                    return described

    def usual(self, table: Table, file: SourceFile, options: InputOptions) -> InputOptions:
        """A description that takes the usual choice, wherever there is one."""
        try:
            return describe(table, file.report_date, options, self.areas, Findings())
        except Ambiguous as doubt:
            if not doubt.has_usual:
                raise
            return self.usual(table, file, options.given(**doubt.choices[0]))

    def warn_of_shrinking(self, options: InputOptions) -> None:
        """Counts mostly grow from one snapshot to a later one. Changes and stocks do not."""
        with suppress(NowcastError):
            first, last = (
                read_table(
                    self.open(file, options), file.report_date, options, self.areas, Findings()
                ).reports.set_index(["area_code", "reference_date"])["count"]
                for file in (self.files[0], self.files[-1])
            )
            before, after = (counts.sum() for counts in first.align(last, join="inner"))
            if before > LEAST_CASES and after < before / 2:
                self.found.warnings.append(
                    f"The same dates have {before:,} in {self.files[0].name} and {after:,} in "
                    f"{self.files[-1].name}, but a snapshot gives the totals known so far; check "
                    "input.count_column."
                )

    def agrees_with_names(self, options: InputOptions) -> bool:
        """Whether most files hold the report date that their names give."""
        some, agreeing = self.files[:: 1 + len(self.files) // 5], 0
        for file in some:
            with suppress(NowcastError):
                table = self.open(file, options)
                texts = date_cells(table, Layout.of(table, options).report or 0).values
                days = {parse_day(text, options.date_order) for text in texts} - {None}
                agreeing += bool(file.report_date and days == {to_day(file.report_date)})
        return 2 * agreeing > len(some)

    def _by_other_files(self, doubt: Ambiguous, file: SourceFile, options: InputOptions) -> Choice:
        """The conventions that another of the feed's files makes plain."""
        others = [other for other in reversed(self.files) if other != file][:MOST_TIEBREAK_FILES]
        for other in others if all(map(CONVENTIONS.issuperset, doubt.choices[:1])) else ():
            with suppress(NowcastError):
                told = self.usual(open_table(other.path, options), other, options)
                new = {name: getattr(told, name) for name in CONVENTIONS}
                if options.filled(**new) != options:
                    return new
        return {}

    def _weigh(self, doubt: Ambiguous, file: SourceFile, options: InputOptions) -> Choice:
        """Try each choice. Go on if one alone stands, if all agree, or if one is plainly usual."""
        results: list[tuple[Choice, pd.DataFrame | None]] = []
        for choice in doubt.choices[:MOST_TRIED]:
            try:
                table = self.open(file, options.given(**choice))
                trial = self.usual(table, file, options.given(**choice))
                reading = read_table(table, file.report_date, trial, self.areas, Findings())
                results.append((choice, reading.reports))
            except NowcastError as error:
                if not isinstance(error, MostlyLost) or (doubt.has_usual and not results):
                    results.append((choice, None))
        if not results:
            raise doubt
        (first, reports), *others = results
        is_whole = len(doubt.choices) <= MOST_TRIED
        if is_whole and all(reports is not None and reports.equals(other) for _, other in others):
            return first
        doubt.choices = [choice for choice, _ in results]
        lines = [_outcome(*result) for result in results]
        if self.choose and (chosen := self.choose(doubt, lines)):
            return chosen
        if not doubt.has_usual:
            more = [] if is_whole else ["and others"]
            raise Ambiguous("\n  ".join([f"{doubt}:", *lines, *more]), doubt.choices)
        self.found.notes.append(f"Took the usual reading of {file.name}: {lines[0]}.")
        self.found.notes += [f"Another reading: {line}." for line in lines[1:]]
        return first


def _outcome(choice: Choice, reports: pd.DataFrame | None) -> str:
    settings = " with ".join(
        f"input.{name} = {json.dumps(value, ensure_ascii=False)}" for name, value in choice.items()
    )
    if reports is None:
        return settings
    latest = reports.groupby(["area_code", "reference_date"])["count"].last()
    areas, days = reports["area_code"].nunique(), reports["reference_date"]
    return (
        f"{settings} gives {latest.sum():,.0f}"
        + f" in {areas:,} areas" * (areas > 1)
        + f" from {days.min():%Y-%m-%d} to {days.max():%Y-%m-%d}"
    )
