"""How a feed writes its dates: their order, weeks, time zone and unit of delay."""

import re

import numpy as np
import pandas as pd

from nowcast_core.data.calendar import WEEK
from nowcast_core.data.time_axis import TimeAxis
from nowcast_pipeline.ingest import dates
from nowcast_pipeline.ingest import vocabulary as v
from nowcast_pipeline.ingest.files.table import Table, quote
from nowcast_pipeline.ingest.findings import Findings
from nowcast_pipeline.ingest.options import Ambiguous, Choice, DateOrder, InputOptions, Weeks
from nowcast_pipeline.ingest.read.layout import Layout
from nowcast_pipeline.ingest.read.timing import MISSING, Dated, date_cells, has_times, instants

SYSTEMS: tuple[Weeks, ...] = ("iso", "mmwr")
# One zone for each common offset and rule of summer time.
ZONES = (
    *(f"Europe/{city}" for city in ("London", "Berlin", "Helsinki", "Moscow")),
    *(f"America/{city}" for city in ("New_York", "Chicago", "Denver", "Los_Angeles", "Santiago")),
    *(f"Asia/{city}" for city in ("Jerusalem", "Tehran", "Dubai", "Karachi", "Kolkata", "Dhaka")),
    *(f"Asia/{city}" for city in ("Kathmandu", "Bangkok", "Singapore", "Tokyo")),
    *("Australia/Sydney", "Australia/Adelaide", "Australia/Brisbane", "Pacific/Auckland"),
    *("Africa/Lagos", "Africa/Johannesburg"),
)


def with_conventions(
    table: Table, layout: Layout, options: InputOptions, found: Findings
) -> InputOptions:
    columns = [c for c in (layout.reference, layout.report, layout.withdrawn) if c is not None]
    if options.timezone is None and (timed := [c for c in columns if has_times(table, c)]):
        options = options.given(
            timezone=_zone(table, timed[0], timed[0] == layout.reference, found)
        )
    texts = [(table.headers[c], date_cells(table, c).values) for c in columns]
    if options.date_order is None:
        options = options.given(date_order=_date_order([values for _, values in texts]))
    for header, values in texts:
        if options.weeks is None and options.period != "month":
            options = options.given(weeks=_week_system(header, values, found))
    return options


def _zone(table: Table, column: int, is_reference: bool, found: Findings) -> str | None:
    """Dates at one hour of UTC, or at two as the clocks change, are some zone's midnights."""
    texts = [t for t in table.sample(column) if re.search(r"(Z|UTC|\+00(:?00)?|^\d+)$", t)]
    moments = instants(texts).dropna().unique()
    times = set(moments.strftime("%H:%M"))
    zones = [
        zone
        for zone in (ZONES if is_reference and len(times) < 3 <= len(moments) else ())
        if (moments.tz_convert(zone).strftime("%H:%M") == "00:00").all()
    ]
    if zones and len(times) > 1:
        return zones[0]
    if zones and min(times) > "12:00":  # elsewhere the dates are the same
        text = f"has times such as {quote(texts[0])}, which are midnights in {zones[0]}"
        raise Ambiguous.of(text, "timezone", [zones[0], "UTC"])
    if texts:
        found.notes.append("Times are dated in UTC; for local dates, set input.timezone.")
    return None


def _date_order(columns: list[list[str]]) -> DateOrder | None:
    texts = [
        t
        for values in columns
        for t in values
        if dates.parse_day(t) is None and dates.needs_order(t)
    ]
    if not texts:
        return None
    days = {
        order: [dates.parse_day(t, order) for t in texts] for order in dates.possible_orders(texts)
    }
    if len({tuple(read) for read in days.values()}) == 1:
        return next(iter(days))
    # 01/11, 01/12 and next year's 01/01 follow each other only as months.
    first = set(texts) & set(columns[0])
    if len(unbroken := [order for order in days if _has_few_gaps(first, order)]) == 1:
        return unbroken[0]
    text = f"has dates such as {quote(texts[0])}, which could have the day or the month first"
    raise Ambiguous.of(text, "date_order", list(days))


def _has_few_gaps(texts: set[str], order: DateOrder) -> bool:
    days = [day for text in texts if (day := dates.parse_day(text, order)) is not None]
    return len(days) > 3 and int(np.ptp(TimeAxis.of(days).index(days))) < 1.25 * len(days)


def _week_system(header: str, texts: list[str], found: Findings) -> Weeks | None:
    bare = not dates.are_months(texts, header)
    weeks = [
        week
        for text in texts
        if (week := dates.match_week(text, bare)) and not dates.own_weekday(week)
        if dates.parse_day(text) is None or (len(text) == 5 and v.words(header) & v.WEEK)
    ]
    if not weeks or (2 * len(weeks) < len(texts) and not dates.match_week(weeks[0][0], False)):
        return None
    said = f"{header} {weeks[0][0]}".lower()
    if "iso" in said or "kw" in said:
        return "iso"
    if "mmwr" in said or "cdc" in said:
        return "mmwr"
    numbers = {(int(week["y"]), int(week["w"])) for week in weeks}
    fitting = [s for s in SYSTEMS if all(dates.week_start(*week, s) for week in numbers)]
    fitting = [system for system in fitting if not dates.skipped_week(numbers, system)]
    if len(fitting) == 1:
        return fitting[0]
    if "epi" in said or "ew" in weeks[0][0].lower():
        found.warnings.append(
            "Epiweeks were taken to start on Sunday, as MMWR's do. WHO's start on Monday: for "
            'those, set input.weeks to "iso".'
        )
        return "mmwr"
    if weeks[0].groupdict().get("mark", "").strip(" _-").lower() == "w":
        return "iso"  # 2020-W45 is ISO 8601's own notation
    text = f"has weeks such as {quote(weeks[0][0])}, from Monday (iso) or from Sunday (mmwr)"
    choices: list[Choice] = [{"weeks": system} for system in SYSTEMS]
    if all(map(dates.month_start, texts)) and not v.words(header) & v.WEEK:
        text, choices = f"{text}, or else months", [*choices, {"period": "month"}]
    raise Ambiguous(f"{text}; set input.weeks", choices)


def delay_unit(headers: list[str], dated: Dated) -> str:
    """`dated` was read with the delays as days."""
    words = frozenset().union(*map(v.words, headers))
    known = (dated.reference != MISSING) & (dated.report != MISSING)
    reference, delay = dated.reference[known], (dated.report - dated.reference)[known]
    if words & (v.WEEK | v.MONTH | {"w"}):
        return "months" if words & v.MONTH else "weeks"
    axis, steps = TimeAxis.of(pd.unique(reference)), np.diff(np.unique(delay))
    in_days = words & {"day", "days"} or all(re.search(r"\dd$", header) for header in headers)
    if axis.is_daily or in_days or (len(steps) and not (steps % WEEK).any()):
        return "days"
    # The last two periods were last reported together, so their longest delays are a period apart.
    last = int(reference.max())
    before = axis.shift(last, -1)
    apart = delay[reference == before].max(initial=-WEEK) - delay[reference == last].max()
    if apart in (1, last - before):
        return f"{axis.unit}s" if apart == 1 else "days"
    text = f"has a date a {axis.unit}, so its delays could be in days or {axis.unit}s"
    raise Ambiguous.of(text, "delay_unit", ["days", f"{axis.unit}s"])
