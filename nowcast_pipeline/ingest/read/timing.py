"""The dates of each row, and which rows are data at all."""

import re
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from nowcast_core.data.arrays import Bools, Ints
from nowcast_core.data.calendar import WEEK, to_day, to_days
from nowcast_core.data.errors import NowcastError
from nowcast_core.data.time_axis import TimeAxis
from nowcast_core.data.weeks import is_weekly
from nowcast_pipeline.ingest import dates
from nowcast_pipeline.ingest import findings as rule
from nowcast_pipeline.ingest import vocabulary as v
from nowcast_pipeline.ingest.files.table import SAMPLE_ROWS, Cells, Table, quote
from nowcast_pipeline.ingest.findings import Findings
from nowcast_pipeline.ingest.options import InputOptions, Unfit
from nowcast_pipeline.ingest.read.layout import Layout
from nowcast_pipeline.ingest.read.numbers import looks_like_number, read_numbers

MISSING = np.iinfo(np.int32).min
MONTHS = TimeAxis("month")
ORDER_NAMES = {"dmy": "day/month/year", "mdy": "month/day/year", "ymd": "year/month/day"}
# A few rows or days cut off from the rest by such a gap have a mistyped year.
EARLY_GAP, LATE_GAP = 3 * 366, 300
STRAY_SHARE = 0.01
LONGEST_DELAY = 10**5  # far into the future, and far from overflow
NO_DAY = re.compile(r"[^\d#]+|0+|9+")  # a spreadsheet's #REF! is a fault
INSTANT = re.compile(
    r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d[:\d.]* ?(Z|UTC|[+-]\d\d(:?\d\d)?)|\d{9,10}(\d{3})?"
)
MOST_NOTES = 1_000  # rows of text, beyond which a column is not one of dates


@dataclass(frozen=True, eq=False)
class Dated:
    table: Table  # the rows that are data
    reference: Ints  # [row], days, or MISSING
    report: Ints
    withdrawn: Ints | None = None  # MISSING for a case that stands


def read_dates(
    table: Table, layout: Layout, named: date | None, options: InputOptions, found: Findings
) -> Dated:
    """`named` is the date in the file's name."""
    columns = [c for c in (layout.reference, layout.report) if c is not None]
    cells = [date_cells(table, column, options.timezone) for column in columns]
    parsed = [_days(table, *pair, options, found) for pair in zip(columns, cells, strict=True)]
    days = [day for day, _ in parsed]
    if len(days) == 2:
        cut = to_day(options.extracted or named or date.today())
        days[1] = _by_period_end(days[0], days[1], parsed[1][1], table.headers[columns[1]], cut)
    if any((day == MISSING).any() for day in days):
        is_data = _data_rows(table, columns, cells, days, options, found)
        table, days = table.take(is_data), [day[is_data] for day in days]
    if not np.logical_and.reduce([day != MISSING for day in days]).any():
        raise NowcastError("has no rows with a date" + " in both columns" * (len(days) > 1))
    if len(days) == 2:
        days[1] = _checked_by_name(days[1], named, options, found)
    elif layout.delay is not None:
        is_backward = layout.reference is None
        days.insert(not is_backward, _delayed(table, layout.delay, days[0], is_backward, options))
    elif named is None:
        raise NowcastError(
            "has no date in its name and no column of report dates or delays; name it like "
            "cases-2020-11-09.csv, or set input.report_column or input.delay_column; "
            + table.listing()
        )
    else:
        days.append(np.full(len(table), to_day(named), np.int32))
    return Dated(table, days[0], days[1], _withdrawals(table, layout.withdrawn, options, found))


def instants(texts: list[str]) -> pd.DatetimeIndex:
    """The moments of Unix times and of times with an offset. NaT for any other text."""
    given = pd.Series(texts, dtype="str")
    given = given.where(given.str.fullmatch(INSTANT.pattern)).str.replace(" ?UTC", "Z", regex=True)
    seconds = pd.to_numeric(given.str.replace(r"^(\d{9,10})\d{3}$", r"\1", regex=True), "coerce")
    written = pd.to_datetime(
        given.where(seconds.isna()), utc=True, format="ISO8601", errors="coerce"
    )
    return pd.DatetimeIndex(written.fillna(pd.to_datetime(seconds, unit="s", utc=True)))


def has_times(table: Table, column: int) -> bool:
    """Whether a column has moments. Midnights alone are dates, whatever zone they claim."""
    texts = [text for text in set(table.sample(column)) if INSTANT.fullmatch(text)]
    return any(int(t[:10]) % 864 if t.isdecimal() else t[11:16] != "00:00" for t in texts)


def date_cells(table: Table, column: int, zone: str | None = None) -> Cells:
    """A column of dates in the feed's zone, with placeholders such as 1900-01-01 made blank."""
    if zone and has_times(table, column):
        cells = table.cells(column)
        local = instants(cells.values).tz_convert(zone).tz_localize(None)
        days = to_days(local).astype("M8[D]").astype(str)
        cells = cells.rename(np.where(local.isna(), np.array(cells.values, object), days).tolist())
    else:
        cells = table.cells(column, without_clock=True)
    if not any(map(v.NO_DATE.fullmatch, cells.values)):
        return cells
    return cells.rename(["" if v.NO_DATE.fullmatch(text) else text for text in cells.values])


def _days(
    table: Table, column: int, cells: Cells, options: InputOptions, found: Findings
) -> tuple[Ints, str]:
    """Each row's day, and the unit of the labels. A week or month stands for its first day."""
    words, unit = v.words(table.headers[column]), "day"
    bare_weeks = bool(words & v.WEEK or (options.weeks and not words & v.MONTH))
    days, weeks = np.full(len(cells.values), MISSING, np.int32), []
    for at, text in enumerate(cells.values):
        day = dates.parse_day(text, options.date_order)
        if day is not None and not (bare_weeks and len(text) == 5 and text.startswith("20")):
            day += table.serial_shift and table.serial_shift * bool(dates.SERIAL.fullmatch(text))
        elif week := dates.match_week(text, bare_weeks):
            if not (system := dates.own_weekday(week) or options.weeks):
                raise Unfit(f"has weeks such as {quote(text)}, and input.weeks is not set")
            weeks += [week] * (system == options.weeks)
            day = dates.week_start(int(week["y"]), int(week["w"]), system)
            weekday = week.groupdict().get("d")
            day, unit = day and day + int(weekday or 1) - 1, unit if weekday else "week"
        elif (day := dates.month_start(text)) is not None:
            unit = "month"
        elif not options.date_order and dates.needs_order(text):
            raise Unfit(f"has dates such as {quote(text)}, and input.date_order is not set")
        days[at] = MISSING if day is None else day
    numbers = {(int(week["y"]), int(week["w"])) for week in weeks}
    if year := dates.skipped_week(numbers, str(options.weeks)):
        found.warnings.append(f"The file passes over week 53 of {year}; check input.weeks.")
    return days[cells.index], unit


def _by_period_end(reference: Ints, report: Ints, unit: str, header: str, cut: int) -> Ints:
    """A report month, or a report week beside daily dates, stands for its last day."""
    known = (reference != MISSING) & (report != MISSING)
    if not known.any() or (unit == "day" and not v.words(header) & v.WEEK):
        return report
    ours, theirs = reference[known], report[known]
    if unit == "month":
        last = MONTHS.last_days(MONTHS.index(report.clip(0)))
        last = np.where((report <= cut) & (cut < last), cut, last)  # the month under way
    elif not ((ours - ours[0]) % WEEK).any():
        return report
    elif unit == "week" or (is_weekly(theirs) and (theirs < ours).mean() > STRAY_SHARE):
        last = report + WEEK - 1
    else:
        return report
    return np.where(report == MISSING, MISSING, last).astype(np.int32)


def _checked_by_name(
    report: Ints, named: date | None, options: InputOptions, found: Findings
) -> Ints:
    stamp = report.max()
    if not (options.dated_by_name and named and report[report != MISSING].min() == stamp):
        return report
    if (age := to_day(named) - stamp) <= 0:
        return report
    found.warnings.append(
        f"The file of {named} has a date {age} day{'s' * int(age > 1)} earlier under "
        f'"{options.report_column}". Other files agree with their names, so its name was taken '
        "(input.dated_by_name)."
    )
    return np.full_like(report, to_day(named))


def _delayed(table: Table, column: int, days: Ints, backward: bool, options: InputOptions) -> Ints:
    delay = read_numbers(table, column, options.decimal).value
    known = ~np.isnan(delay) & (days != MISSING)
    if not known.any():
        raise NowcastError(f"has no delays under {quote(table.headers[column])}")
    units = np.nan_to_num(delay).clip(-LONGEST_DELAY, LONGEST_DELAY).astype(np.int32)
    units = -units if backward else units
    if options.delay_unit == "months":
        month = MONTHS.index(days.clip(0)) + units
        moved = MONTHS.first_days(month) if backward else MONTHS.last_days(month)
    else:
        moved = days + units * (WEEK if options.delay_unit == "weeks" else 1)
    return np.where(known, moved, MISSING).astype(np.int32)


def _withdrawals(
    table: Table, column: int | None, options: InputOptions, found: Findings
) -> Ints | None:
    if column is None:
        return None
    cells = date_cells(table, column, options.timezone)
    days, _ = _days(table, column, cells, options, found)
    if (bad := (days == MISSING) & ~cells.where(v.is_blank)).any():
        raise table.cell_fault(int(bad.argmax()), column, "is not a date (input.withdrawn_column)")
    return np.where(days > to_day(date.today()) + 1, MISSING, days)  # not yet, or never


def beside_missing(days: Ints) -> Ints:
    """The days with MISSING moved next to the others, so that keys made of them stay small."""
    missing = days == MISSING
    return np.where(missing, days[~missing].min() - 1, days) if missing.any() else days


def implausible(
    reference: Ints, report: Ints, last_report: int | None, lead: int
) -> dict[str, Bools]:
    """The rows that each rule leaves out. A report may come `lead` days before its reference date.

    `last_report` is the latest day that a report can have, if the file gives its own.
    """
    keep = np.ones(len(report), bool)
    broken: dict[str, Bools] = {}

    def leave_out(bad: Bools, why: str) -> None:
        if (bad := bad & keep).any():
            broken[why] = broken.get(why, False) | bad
            keep[bad] = False

    if last_report is not None:
        leave_out(report > last_report, rule.FUTURE)
    leave_out(reference > np.maximum(report + lead, to_day(date.today()) + 1), rule.FUTURE)
    leave_out(report < reference - lead, rule.EARLY)
    if keep.any():
        leave_out(reference < _body(reference[keep], EARLY_GAP)[0], rule.FAR_OFF)
        # The first cases after a quiet year are as far from the rest, but are reported promptly.
        late = (report > _body(report[keep], LATE_GAP)[1]) & (report - reference > LATE_GAP)
        leave_out(late, rule.FAR_OFF)
    return broken


def plausible_days(days: Ints, found: Findings) -> Bools:
    """Which rows of a table with one date each have a plausible date."""
    keep = days != MISSING
    found.count(rule.NO_DATE, (~keep).sum())
    rows = np.flatnonzero(keep)
    for why, bad in implausible(days[rows], days[rows], to_day(date.today()) + 1, 0).items():
        found.count(why, bad.sum())
        keep[rows[bad]] = False
    return keep


def _body(days: Ints, gap: int) -> tuple[int, int]:
    """The first and last day, but for a few rows beyond a long gap."""
    rows = np.bincount(days - days.min())
    used = np.flatnonzero(rows)
    before = np.cumsum(rows[used])[:-1]
    rank = np.arange(1, len(used))

    def few(rows: Ints, dates: Ints) -> Bools:
        return (rows <= STRAY_SHARE * len(days)) | ((dates <= 2) & (rows <= len(days) / 4))

    gaps = np.diff(used) > gap
    early = used[1:][gaps & few(before, rank)]
    late = used[:-1][gaps & few(len(days) - before, len(used) - rank)]
    return int(days.min() + early.max(initial=0)), int(days.min() + late.min(initial=used[-1]))


def _data_rows(
    table: Table,
    columns: list[int],
    cells: list[Cells],
    days: list[Ints],
    options: InputOptions,
    found: Findings,
) -> Bools:
    """Pass over empty rows, notes and repeated headers, keep blank dates, and refuse the rest."""
    bad = [day == MISSING for day in days]
    repeated = cells[0].where(lambda text: v.squash(text) == v.squash(table.headers[columns[0]]))
    repeated &= cells[0].where(bool)
    summed = np.logical_or.reduce([column.where(v.TOTAL.fullmatch) for column in cells]) & bad[0]
    found.count(rule.SUM_ROW, summed.sum())
    undated = np.logical_or.reduce(bad) & ~repeated & ~summed
    written = [wrong & ~column.where(v.is_blank) for wrong, column in zip(bad, cells, strict=True)]
    has_a_date = ~np.logical_and.reduce(bad)
    # Words in place of a reference date, such as "pending", mean that it is not known.
    worded = written[0] & undated & cells[0].where(NO_DAY.fullmatch)
    for row in np.flatnonzero(worded & ~has_a_date)[:MOST_NOTES].tolist():
        worded[row] = not _is_note(table, row, cells[0][row])
    found.notes += [
        f"Read {quote(text)} under {quote(table.headers[columns[0]])} as no date."
        for text in sorted(cells[0].take(worded).values)[:5]
    ]
    written[0] &= ~worded
    garbled = undated & np.logical_or.reduce(written)
    for count, row in enumerate(np.flatnonzero(garbled).tolist()):
        at = next(i for i, wrong in enumerate(written) if wrong[row])
        if has_a_date[row] or count > MOST_NOTES or not _is_note(table, row, cells[at][row]):
            order = options.date_order
            hint = f" in the order {ORDER_NAMES[order]} (input.date_order)" if order else ""
            if dates.BARE_WEEK.fullmatch(cells[at][row]):
                hint = f"; input.weeks is {options.weeks or 'not set'}"
            elif row == len(table) - 1 and table.unterminated:
                hint = "; the file may be truncated"
            raise table.cell_fault(row, columns[at], f"is not a date{hint}")
    blank = undated & ~garbled
    unsure = np.flatnonzero(blank & ~has_a_date)
    others = [table.texts(c, unsure) for c in range(min(len(table.headers), 20)) if len(unsure)]
    is_data = ~np.logical_or.reduce(bad) | (blank & has_a_date)
    # A row that has lost its dates still has a category, such as an area, of the other rows.
    usual = [set(table.texts(c, _some(has_a_date & is_data))) for c in range(len(others))]
    for row, texts in zip(unsure.tolist(), zip(*others, strict=True), strict=False):
        filled = [text for text in texts if text]
        has_numbers = any(map(looks_like_number, filled)) and len(filled) >= min(len(texts) - 1, 2)
        rare = [text for text, seen in zip(texts, usual, strict=True) if text and text not in seen]
        if any(map(v.TOTAL.fullmatch, rare)):
            found.count(rule.SUM_ROW, 1)
            continue
        is_usual = len(rare) < len(filled)
        is_data[row] = bool(filled) and (has_numbers or is_usual or options.shape == "line-list")
        found.count(rule.NO_DATE, len(filled) > 1 and not is_data[row])
    return is_data


def _some(rows: Bools) -> Ints:
    return np.flatnonzero(rows)[:: 1 + rows.sum() // SAMPLE_ROWS]


def _is_note(table: Table, row: int, text: str) -> bool:
    """Words in place of a date, with no data beside them."""
    cells = [table.texts(column, np.array([row]))[0] for column in range(len(table.headers))]
    if text[0].isdigit() and len(text.split()) < 3 and not any(c.isalpha() for c in text):
        return False
    if ":" in cells[0] or len(cells[0].split()) > 5:
        return True
    return not any(looks_like_number(cell) or dates.looks_like_date(cell) for cell in cells if cell)
