"""Find the columns that date a row: the reference date, and a report date, delay or lags."""

import re
from datetime import date
from itertools import permutations

import numpy as np

from nowcast_core.data.arrays import Floats
from nowcast_core.data.calendar import WEEK
from nowcast_core.data.errors import NowcastError
from nowcast_core.data.time_axis import TimeAxis
from nowcast_pipeline.ingest import dates
from nowcast_pipeline.ingest import vocabulary as v
from nowcast_pipeline.ingest.files.table import Table, quote
from nowcast_pipeline.ingest.findings import Findings
from nowcast_pipeline.ingest.infer.delays import find_delay
from nowcast_pipeline.ingest.options import Ambiguous, Choice, InputOptions
from nowcast_pipeline.ingest.read.layout import Layout, join_years, lag_columns
from nowcast_pipeline.ingest.read.numbers import looks_like_number
from nowcast_pipeline.ingest.read.timing import MONTHS

USUAL_NAMES = {
    "reference": ("referencedate", "refdate", "referenceweek", "targetenddate", "timevalue"),
    "report": ("reportdate", "reportweek", "asof", "datenstand"),
}
ORDERED_SHARE = 0.95
DATES_PER_WORD = 3  # distinct values, in a column of dates with many words
YEAR_AND_WEEK = re.compile(r"20\d\d(0[1-9]|[1-4]\d|5[0-3])")
LAG_WORD = re.compile(r"(?i)lag|delay|day|week|month|^[dw]|\d_?[dwm]$")


def date_columns(table: Table) -> list[int]:
    found = [column for column in range(len(table.headers)) if _holds_dates(table, column)]
    written = [column for column in found if table.mostly(column, dates.looks_like_date)]
    # Beside written dates, 44000 under "reported" is a count and not a serial number.
    return [c for c in found if not written or c in written or v.words(table.headers[c]) & v.DATE]


def has_dates(table: Table) -> bool:
    return (
        bool(date_columns(join_years(table))) or sum(map(dates.looks_like_date, table.headers)) > 1
    )


def has_report_dates(table: Table, named: date | None) -> bool:
    try:
        options = with_timing(join_years(table), named, InputOptions(), Findings())
    except NowcastError:
        return len(date_columns(table)) > 1
    return bool(options.report_column or options.delay_column or options.shape == "wide")


def with_timing(
    table: Table, named: date | None, options: InputOptions, found: Findings
) -> InputOptions:
    """The options with the columns of dates filled in, or with what a wide table's headers are."""
    options = options.filled(withdrawn_column=_withdrawn_column(table, options))
    given, headers = Layout.of(table, options.given(across=None, area_headers=None)), table.headers
    reference, report = given.reference, given.report
    free = [c for c in date_columns(table) if c not in (reference, report, given.withdrawn)]
    free = [c for c in free if not v.words(headers[c]) & v.BIRTH or len(free) < 2]
    free = [column for column in free if not v.names_withdrawal(headers[column])]
    days = _sampled_days(table, [c for c in (*free, reference, report) if c is not None], options)
    free = _unlike(table, free, days)
    days = {column: days[column] for column in days if column in (*free, reference, report)}
    if options.shape in (None, "wide") and not (options.across or options.delay_column):
        first = next((c for c in (reference, report, *free) if c is not None), None)
        options = options.given(across=_across(table, first, len(days), options))
    if options.across == "reference-dates":
        if free and report is None and options.shape != "snapshot":
            options = options.given(report_column=headers[_one(table, free, "report", days)])
        return options.filled(shape="wide" if options.report_column else "snapshot")
    if options.across:
        reference = _one(table, free, "reference", days) if reference is None else reference
        return options.given(shape="wide", reference_column=headers[reference])
    if options.shape == "wide":
        raise NowcastError(f"has no columns for lags, such as d0, d1, d2; {table.listing()}")
    if report is not None and given.delay is not None and reference is None and not free:
        return options  # the delays lead back from the reports
    is_open = report is None and given.delay is None and options.shape != "snapshot"
    if is_open:
        reference, report = _pair(table, free, reference, days, found)
    if reference is None:
        others = [column for column in free if column != report]
        earlier = [c for c in others if report is None or _follows(days[c], days[report])]
        reference = _one(table, earlier or others, "reference", days)
    choice: Choice = {"reference_column": headers[reference]}
    if report is not None:
        choice["report_column"] = headers[report]
    elif given.delay is not None or (is_open and not (named and options.shape == "line-list")):
        choice |= find_delay(table, reference, named, options)
    return options.given(**choice)


def _pair(
    table: Table, free: list[int], reference: int | None, days: dict[int, Floats], found: Findings
) -> tuple[int | None, int | None]:
    """The reference and report dates, where known. A report never precedes its reference date."""
    starts = free if reference is None else [reference]
    pairs = [
        (first, second)
        for first, second in permutations(dict.fromkeys(starts + free), 2)
        if first in starts and second in free and _follows(days[first], days[second])
    ]
    later = list(dict.fromkeys(second for _, second in pairs))
    headed = [column for column in free if v.words(table.headers[column]) & v.REPORT]
    if standing := [column for column in headed if column in later]:
        return reference, _one(table, standing, "report", days)
    if headed and len(days) > 1 and not (pairs and len(days) == 2):  # reading says what is wrong
        return reference, _one(table, headed, "report", days)
    if any(v.words(header) & v.DELAY for header in table.headers) and not headed:
        return reference, None
    if len(pairs) > 1:
        choices = [
            {"reference_column": table.headers[first], "report_column": table.headers[second]}
            for first, second in pairs
        ]
        listed = table.quoted(list(days)[:6])
        raise Ambiguous(
            f"has the dates {listed}; set input.reference_column and input.report_column", choices
        )
    if pairs and headed:
        found.warnings.append(
            f"The dates under {table.quoted(headed)} precede those under {table.quoted(later)}, "
            "so they were taken for the reference dates (input.reference_column)."
        )
    return pairs[0] if pairs else (reference, None)


def _follows(first: Floats, second: Floats) -> bool:
    """Whether the second dates could be reports of the first: mostly there, and seldom before."""
    gaps = (second - first)[~np.isnan(second - first)]
    if 2 * len(gaps) < (~np.isnan(first)).sum() or len(set(gaps)) < 2:  # the two ends of a week
        return False
    # A period that is labelled by its last day may be reported on before then.
    lead = TimeAxis.of(first[~np.isnan(first)].astype(int)).longest_lead
    lead = lead if gaps.max() > lead else 0
    return bool((gaps >= -lead).mean() >= ORDERED_SHARE and gaps.max() > -np.quantile(gaps, 0.05))


def _one(table: Table, columns: list[int], role: str, days: dict[int, Floats]) -> int:
    if not columns:
        raise NowcastError(
            f"has no column of {role} dates; {table.listing()}. Name it in input.{role}_column"
        )
    for name in USUAL_NAMES[role]:
        if exact := [column for column in columns if v.squash(table.headers[column]) == name]:
            return exact[0]
    filled = {column: float((~np.isnan(days[column])).mean()) for column in columns}
    first, *others = sorted(columns, key=lambda column: -filled[column])
    if not others:
        return first
    raise Ambiguous.of(
        f"has {table.quoted([first, *others[:4]], ' and ')} for the {role} date",
        f"{role}_column",
        [table.headers[column] for column in (first, *others)],
        usual=filled[others[0]] < filled[first] / 4,
    )


def _unlike(table: Table, columns: list[int], days: dict[int, Floats]) -> list[int]:
    """Without those that repeat another: as a copy, its week or month, or a week's first day."""

    def repeats(column: int, other: int) -> bool:
        known = ~np.isnan(days[other] - days[column])
        ours, theirs, header = days[column][known], days[other][known], table.headers[column]
        if known.mean() < 0.5 or any(v.squash(header) in usual for usual in USUAL_NAMES.values()):
            return False
        if v.words(header) & v.REPORT > v.words(table.headers[other]) & v.REPORT:
            return False
        if _is_label(table, column) and not _is_label(table, other):
            is_month = (MONTHS.index(ours) == MONTHS.index(theirs)).all()
            return bool(is_month or np.abs(theirs - ours).max() <= WEEK)
        is_copy = (ours == theirs).all() and other < column and len(set(ours)) > 2
        return bool(
            is_copy
            or (set(theirs - ours) == {WEEK - 1} and not v.words(table.headers[other]) & v.REPORT)
        )

    kept = list(columns)
    for column in reversed(columns):
        if any(repeats(column, other) for other in kept if other != column):
            kept.remove(column)
    return kept


def _is_label(table: Table, column: int) -> bool:
    return table.mostly(
        column, lambda text: dates.match_week(text, True) or dates.month_start(text)
    )


def _sampled_days(table: Table, columns: list[int], options: InputOptions) -> dict[int, Floats]:
    texts = {text for column in columns for text in table.sample(column)}
    order = options.date_order or dates.possible_orders(texts)[0]
    return {c: dates.rough_days(table.sample(c), table.headers[c], order) for c in columns}


def _across(table: Table, first: int | None, date_count: int, options: InputOptions) -> str | None:
    """What the headers of the numbers are, if they are data. `first` is a column of dates."""
    numeric = [
        header if not any(table.sample(column)) or table.mostly(column, looks_like_number) else ""
        for column, header in enumerate(table.headers)
    ]
    lags = lag_columns(numeric)
    if (
        len(lags) > 1
        and min(lags.values()) <= WEEK
        and date_count == 1
        and not options.report_column
    ):
        *_, last = lags
        has_corner = any(map(v.is_blank, table.sample(last)))
        if has_corner or 0 in lags.values() or LAG_WORD.search(table.headers[last]):
            return "lags"
    headed = [c for c, header in enumerate(numeric) if dates.looks_like_date(header)]
    if len(headed) < 2:
        return None
    if options.reference_column or options.report_column or first is None:
        return "report-dates" if options.reference_column else "reference-dates"
    # The counts lie on the side of the diagonal where reports follow their reference dates.
    texts = table.sample(first) + [table.headers[column] for column in headed]
    days = dates.rough_days(texts, "", options.date_order or dates.possible_orders(texts)[0])
    later = np.sign(days[-len(headed) :, None] - days[: -len(headed)])
    counted = [
        [text.strip("0.") != "" and not v.is_blank(text) for text in table.sample(c)]
        for c in headed
    ]
    return "report-dates" if np.nansum(later * counted) >= 0 else "reference-dates"


def _withdrawn_column(table: Table, options: InputOptions) -> str | None:
    """Headed as a deletion, and holding dates or nothing."""
    given = [v.squash(name or "") for name in (options.reference_column, options.report_column)]
    filled, empty = [], []
    for column, header in enumerate(table.headers):
        if (
            not options.withdrawn_column
            and v.names_withdrawal(header)
            and v.squash(header) not in given
        ):
            texts = [t for t in table.cells(column, without_clock=True).values if not v.is_blank(t)]
            numbers = bool(v.words(header) & (v.DATE | {"at", "on"}))
            if not texts and not v.names_other_withdrawal(header):
                empty.append(header)
            elif (
                2 * sum(dates.looks_like_date(t, numbers=numbers) for t in texts) >= len(texts) > 0
            ):
                filled.append(header)
    if len(filled) > 1 or any(map(v.names_other_withdrawal, filled)):
        text = f"may give the dates on which cases were deleted under {quote(filled[0])}"
        raise Ambiguous.of(text, "withdrawn_column", [*filled, "none"])
    return next(iter(filled + empty), None)


def _holds_dates(table: Table, column: int) -> bool:
    words, distinct = v.words(table.headers[column]), set(table.sample(column))
    numbers = bool(words & (v.DATE | v.WEEK | v.REPORT | {"reference"})) and not words & v.DELAY
    if "season" in words:  # 2011-12
        return False
    if words & v.COUNT - {"value", "death", "case"} or ("value" in words and "time" not in words):
        numbers = False  # newCasesBySpecimenDate
    elif not numbers and all(map(YEAR_AND_WEEK.fullmatch, distinct)):
        return len(distinct) > 1
    found = {text for text in distinct if dates.looks_like_date(text, numbers=numbers)}
    if not found or table.mostly(column, lambda text: text in found or v.NO_DATE.fullmatch(text)):
        return bool(found)
    # One word, such as "pending", may stand in most of the rows.
    return len(found) >= DATES_PER_WORD * len(distinct - found)
