"""The usual spellings of dates, weeks and months, as days since 1970."""

import re
from collections.abc import Iterable
from datetime import date
from functools import lru_cache

import numpy as np

from nowcast_core.data.arrays import Floats
from nowcast_core.data.calendar import EPOCH, WEEK
from nowcast_pipeline.ingest import vocabulary as v
from nowcast_pipeline.ingest.files.table import CLOCK
from nowcast_pipeline.ingest.options import DateOrder

ORDERS: tuple[DateOrder, ...] = ("dmy", "mdy", "ymd")
# The first letters of the months in English, German, French, Spanish, Italian and Dutch.
MONTHS = {
    stem: number
    for number, stems in enumerate(
        (
            *("jan ene gen jän", "feb fév fev", "mar mär mrz maa mrt", "apr avr abr"),
            *("may mai mag mei", "jun juin giu", "jul juil lug", "aug aoû aou ago"),
            *("sep set", "oct okt ott", "nov", "dec dez déc dic"),
        ),
        start=1,
    )
    for stem in stems.split()
}
EXCEL_EPOCH = 25_569  # the serial number of 1 January 1970
SERIALS = range(20_000, 80_000)  # 1954 to 2119
PIVOT_YEAR = 69  # as in POSIX, 69 is 1969 and 68 is 2068
DAY_SECONDS = 86_400

_CLOCK = re.compile(CLOCK)
# What may stand before a date: a weekday, "Week ending", "W45", R's X, or "cases_".
PREFIX = re.compile(
    r"(?i)^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +|(?:w/?[bec]|w(?:eek)? ?\d\d?|date|day"
    r"|week(?: (?:end|begin|start|commenc|of)[a-z]*)?(?: on)?):? +(?=.{6})|[xd]_?(?=\d.{7})"
    r"|(?:[^\W\d_]+_)+(?=\d{4}[-_.]\d\d[-_.]|\d\d?[-_./]\d\d?[-_./]))"
)
RANGE_END = re.compile(r"(?<=\d\d) (?:-|–|to) \d{1,4}[-/.]\d\d?[-/.]\d{1,4}$")
YEAR_FIRST = re.compile(r"(\d{4}) ?[-/._ 年] ?(\d\d?) ?[-/._ 月] ?(\d\d?)[.日Z]?")
COMPACT = re.compile(r"((?:19|2\d)\d\d)(\d\d)(\d\d)(?:\.0+|T?\d{6}Z?)?")
NUMERIC = re.compile(r"(\d\d?) ?[-/._ ] ?(\d\d?) ?[-/._ ] ?(\d{4}|\d\d)\.?")
_MONTH, _DAY = r"(?P<m>[^\W\d_]{3,10})", r"(?P<d>\d\d?)(?:st|nd|rd|th|er)?"
_GAP = r"(?: of | de |[-/._, ]{0,3})"
NAMED = tuple(
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        rf"{_DAY}{_GAP}{_MONTH}{_GAP}(?P<y>\d{{4}}|\d\d)",
        rf"{_MONTH}{_GAP}{_DAY}[-/._, ]{{1,3}}(?P<y>\d{{4}}|\d\d)",
        rf"(?P<y>\d{{4}}){_GAP}{_MONTH}{_GAP}{_DAY}",
    )
)
WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")  # DHIS2 names a week's first day
_MARK = rf"(?P<mark>(?:mmwr|epi|iso|e|k|{'|'.join(WEEKDAYS)})?[ _-]?(?:w|wk|week)|mmwr)"
LABELLED_WEEKS = (
    re.compile(rf"(?i)(?P<y>\d{{4}})[-/_, ]*{_MARK}[-_ ]?(?P<w>\d\d?)(?:-?(?P<d>[1-7]))?"),
    re.compile(rf"(?i){_MARK}[-_ ]?(?P<w>\d\d?)[-/_, ]+(?P<y>\d{{4}})"),
)
BARE_WEEK = re.compile(r"(?P<y>(?:19|20)\d\d)[-/_ ]?(?P<w>\d\d?)(?:\.0+)?")
MONTH_LABELS = tuple(
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        r"(?P<y>(?:19|20)\d\d)(?:[-/._ ]|-?M)?(?P<m>\d\d?)(?:\.0+)?",
        r"(?P<m>\d\d?)[-/.](?P<y>(?:19|20)\d\d)",
        rf"{_MONTH}(?:{_GAP}(?=\d{{4}})|-)(?P<y>\d{{4}}|\d\d)",
        rf"(?P<y>\d{{4}}){_GAP}{_MONTH}",
    )
)
SERIAL = re.compile(r"(\d{5})(?:[.,]\d+)?")
UNIX_TIME = re.compile(r"(\d{9,10})(?:\d{3})?")


@lru_cache(maxsize=2**16)
def parse_day(text: str, order: DateOrder | None = None) -> int | None:
    """None for what is no date, and for 01/02/2020 without an order. A time of day is ignored."""
    text = _bare(text)
    if found := YEAR_FIRST.fullmatch(text) or COMPACT.fullmatch(text):
        return _day(*found.groups())
    if found := NUMERIC.fullmatch(text):
        if order is None or (order == "ymd" and len(found[3]) > 2):
            return None
        parts = dict(zip(order, found.groups(), strict=True))
        return _day(parts["y"], parts["m"], parts["d"])
    for pattern in NAMED:
        if found := pattern.fullmatch(text):
            month = month_number(found["m"])
            return _day(found["y"], str(month), found["d"]) if month else None
    if (found := SERIAL.fullmatch(text)) and int(found[1]) in SERIALS:
        return int(found[1]) - EXCEL_EPOCH
    if found := UNIX_TIME.fullmatch(text):
        return int(found[1]) // DAY_SECONDS
    return None


def month_number(name: str) -> int | None:
    return MONTHS.get(name[:4].lower()) or MONTHS.get(name[:3].lower())


@lru_cache(maxsize=2**12)
def month_start(text: str) -> int | None:
    """The first day of a month such as 2024-03, 202403 or Mar 2024."""
    if found := next(filter(None, (pattern.fullmatch(text) for pattern in MONTH_LABELS)), None):
        month = found["m"] if found["m"].isdecimal() else month_number(found["m"])
        return _day(found["y"], str(month), "1") if month else None
    return None


def are_months(texts: list[str], header: str) -> bool:
    """Whether labels such as 202403 are months and not weeks, as far as anything shows."""
    words, bare = v.words(header), [found for text in texts if (found := BARE_WEEK.fullmatch(text))]
    if words & (v.WEEK | v.MONTH) or not all(month_start(found[0]) for found in bare):
        return bool(words & v.MONTH)
    is_iso = all(re.fullmatch(r"\d{4}-\d\d", found[0]) for found in bare)
    return is_iso or len({found["y"] for found in bare}) > 1


def rough_days(texts: list[str], header: str, order: DateOrder) -> Floats:
    """Days near enough to compare, before the conventions are known. NaN where there is none."""
    bare = not are_months(texts, header)

    def day(text: str) -> int | None:
        if (found := parse_day(text, order)) is None and (week := match_week(text, bare)):
            return week_start(int(week["y"]), int(week["w"]), own_weekday(week) or "iso")
        return month_start(text) if found is None else found

    return np.array([None if v.NO_DATE.fullmatch(text) else day(text) for text in texts], float)


def skipped_week(weeks: set[tuple[int, int]], system: str) -> int | None:
    """A year whose week 53, which only this system has, an unbroken run of weeks passes over."""
    other = "iso" if system == "mmwr" else "mmwr"
    for year, week in weeks:
        is_passed = week == 52 and (year + 1, 1) in weeks and (year, 53) not in weeks
        if is_passed and week_start(year, 53, system) and not week_start(year, 53, other):
            return year
    return None


def needs_order(text: str) -> bool:
    return bool(NUMERIC.fullmatch(_bare(text)))


def possible_orders(texts: Iterable[str]) -> list[DateOrder]:
    """The orders under which the most of these are dates."""
    texts = list(texts)
    days = {
        order: [day for text in texts if (day := parse_day(text, order)) is not None]
        for order in ORDERS
    }
    most = max(map(len, days.values()))
    orders = [order for order in ORDERS if len(days[order]) == most]
    if most and "ymd" in orders and len(orders) > 1:
        # Days taken for two-digit years spread a few weeks over decades.
        spans = {order: max(days[order]) - min(days[order]) for order in orders}
        orders = [order for order in orders if spans[order] <= min(spans.values()) + 366]
    return orders


def match_week(text: str, bare: bool) -> re.Match[str] | None:
    """`bare` admits 202045 and 2020-45, which only a header can show to be weeks."""
    patterns = (*LABELLED_WEEKS, BARE_WEEK) if bare else LABELLED_WEEKS
    return next(filter(None, (pattern.fullmatch(text) for pattern in patterns)), None)


def own_weekday(week: re.Match[str]) -> str | None:
    """The first day of a week whose label names it, as 2023SunW45 does."""
    mark = week.groupdict().get("mark", "")[:3].lower()
    return mark if mark in WEEKDAYS else None


def week_start(year: int, week: int, system: str) -> int | None:
    """Week 1 holds 4 January. `system` may be the first weekday. None if there is none."""
    weekday = WEEKDAYS.index({"iso": "mon", "mmwr": "sun"}.get(system, system))
    if not 1 <= year < date.max.year:
        return None

    def first(year: int) -> int:
        fourth = date(year, 1, 4)
        return (fourth - EPOCH).days - (fourth.weekday() - weekday) % WEEK

    start = first(year) + WEEK * (week - 1)
    return start if week >= 1 and start < first(year + 1) else None


@lru_cache(maxsize=2**16)
def looks_like_date(text: str, *, numbers: bool = False) -> bool:
    """`numbers` admits serial numbers and the like, which may as well be counts or codes."""
    if not 5 <= len(text) <= 64:
        return False
    if re.fullmatch(r"\d+([.,]\d+)?", text) and not numbers:
        return False
    is_period = match_week(text, numbers) or month_start(text) is not None
    return bool(is_period or needs_order(text) or parse_day(text) is not None)


def _bare(text: str) -> str:
    return PREFIX.sub("", RANGE_END.sub("", _CLOCK.sub("", text))).strip()


def _day(year: str, month: str, day: str) -> int | None:
    number = int(year)
    if len(year) <= 2:
        number += 1900 if number >= PIVOT_YEAR else 2000
    try:
        return (date(number, int(month), int(day)) - EPOCH).days
    except ValueError:
        return None
