"""Numbers, dates and lists in words, for the page, the terminal and notifications."""

import re
from collections.abc import Mapping
from datetime import date
from math import floor, isfinite, log10
from typing import Any

from nowcast_core.data.time_axis import TimeAxis

BLANK = "–"
LISTED = 3  # names, before the rest are only counted
# Not strftime's, which follow the machine's language.
MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
# A flag, a setting or a command.
OPERATORS_WORD = re.compile(
    r"(?<!\S)--[a-z]|\b(?:input|alerts|incidents|reproduction|models|signals)\.[a-z]"
    r"|\b(?:max_delay|truth_lag|nowcast\.toml|nowcast (?:run|backfill|inspect))\b|\w = "
)


class Line(str):
    """A sentence that knows which of its words name places, so that the page can link them."""

    parts: list[tuple[str, int | None]]  # text, and the row of the place that it names

    @classmethod
    def of(cls, *pieces: "str | tuple[str, int]") -> "Line":
        parts: list[tuple[str, int | None]] = []
        for piece in pieces:
            parts += (
                [piece] if isinstance(piece, tuple) else getattr(piece, "parts", [(piece, None)])
            )
        line = cls("".join(text for text, _ in parts))
        line.parts = parts
        return line


def number(value: float, digits: int = 0) -> str:
    return f"{value:z,.{digits}f}" if isfinite(value) else BLANK


def rate(value: float) -> str:
    """A rate, with more decimals when it is small, as a rare disease's is."""
    return number(value, 2 if 0 < value < 1 else 1 if 0 < value < 10 else 0)


def figures(value: float, count: int = 3) -> str:
    """To so many significant figures, but with every digit of a whole number.

    >>> figures(0.010234), figures(12.345), figures(1234.5, 2)
    ('0.0102', '12.3', '1,234')
    """
    if not isfinite(value) or not value:
        return number(value)
    return number(value, max(count - 1 - floor(log10(abs(value))), 0))


def about(count: float) -> str:
    """A count to two significant figures."""
    return number(float(f"{count:.2g}"))


def percent(value: float) -> str:
    return f"{value:z,.0%}" if isfinite(value) else BLANK


def change(value: float) -> str:
    if not isfinite(value):
        return BLANK
    return f"{value:+,.0%}".replace("-", "−") if round(value, 2) else "0%"


def chance(probability: float) -> str:
    """A probability in words. It never says 0% or 100%, which draws cannot show."""
    return ">99%" if probability > 0.99 else "<1%" if probability < 0.01 else percent(probability)


def interval(lower: float, upper: float, digits: int = 0) -> str:
    """An interval as text, or an empty string if there is none."""
    return f"{number(lower, digits)} to {number(upper, digits)}" if upper > lower else ""


def rounded(median: float, lower: float, upper: float, reported: float = 0) -> tuple[str, str]:
    """A count and its interval, without the digits that the interval makes meaningless.

    Rounding does not take the median under what is `reported`.

    >>> rounded(139_946, 133_645, 150_991)
    ('140,000', '134,000 to 151,000')
    >>> rounded(52, 47, 61)
    ('52', '47 to 61')
    """
    spared = 0
    while (shown := _round_together(median, lower, upper, spared))[0] < reported <= median // 1:
        spared += 1
    return number(shown[0]), interval(shown[1], shown[2])


def fractional(
    median: float, lower: float, upper: float, as_share: bool = False
) -> tuple[str, str]:
    """A rate, or a share as a percentage, and its interval.

    >>> fractional(0.02412, 0.0231, 0.0263, as_share=True)
    ('2.41%', '2.31% to 2.63%')
    """
    if not isfinite(median):
        return BLANK, ""
    scale, sign = (100, "%") if as_share else (1, "")
    digits = max(2 - floor(log10(scale * (abs(median) or upper or 1))), 0)
    middle, low, high = (number(scale * x, digits) + sign for x in (median, lower, upper))
    return middle, f"{low} to {high}" if low != high else ""


def bracketed(value: str, ends: str) -> str:
    return f"{value} ({ends})" if ends else value


def change_of(place: Any) -> tuple[str, str]:
    """A place's change on the week before and its interval, rounded like a count."""
    percents = (100 * place[name] for name in ("change", "change_lower", "change_upper"))
    median, lower, upper = (value / 100 for value in _round_together(*percents))
    if isfinite(lower) and not isfinite(upper):  # the week before may have had no cases
        return change(median), f"{change(lower)} or more"
    is_range = upper > lower and change(lower) != change(upper)
    return change(median), f"{change(lower)} to {change(upper)}" if is_range else ""


def r(median: float, lower: float, upper: float) -> tuple[str, str]:
    """R and its interval."""
    digits = 1 if upper - lower > 0.5 else 2
    return number(median, digits), interval(lower, upper, digits)


def error(value: float) -> str:
    if 0 < round(value, 9) < 0.1:  # as a proportion's is
        return figures(value, 2)
    return number(value, 2 if value < 1 else 1 if value < 100 else 0)


def _round_together(median: float, lower: float, upper: float, spared: int = 0) -> list[float]:
    """To the power of ten under a third of the shorter arm, keeping two digits at least."""
    values = [float(median), float(lower), float(upper)]
    if not (upper > lower and all(map(isfinite, values))):
        return values
    arm = max(min(median - lower, upper - median), (upper - lower) / 10)
    dropped = floor(log10(arm / 3)) - spared
    return [round(x, -max(min(dropped, floor(log10(abs(x) or 1)) - 1), 0)) for x in values]


def several(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def named(warning: str, names: Mapping[str, str]) -> str:
    """A warning that starts with an area's code and a colon, with the area's name in its place."""
    code, colon, text = warning.partition(": ")
    return f"{names.get(code, code)}{colon}{text}"


def listing(names: list[str], most: int = LISTED) -> str:
    return "".join(_listed(names, most))


def areas(names: list[str], most: int = LISTED, rows: list[int] | None = None) -> Line:
    """A list of areas. Codes such as 06 are marked, so that they are not read as figures."""
    prefix = ("area " if len(names) == 1 else "areas ") if names[0].isdigit() else ""
    pieces: list[str | tuple[str, int]] = [*_listed(names, most)]
    for at, row in enumerate((rows or [])[: most if len(names) > most + 1 else None]):
        pieces[2 * at] = (names[at], row)
    return Line.of(prefix, *pieces)


def _listed(names: list[str], most: int) -> list[str]:
    """The names that are shown, with what stands between them."""
    rest = len(names) - most
    shown = names if rest <= 1 else [*names[:most], f"{rest:,} others"]
    has_commas = any("," in name for name in shown[: most + (rest <= 1)])
    comma = "; " if has_commas else ", "
    last = f"{comma}and " if has_commas or " and " in "".join(shown[-2:]) else " and "
    pieces = [piece for name in shown for piece in (comma, name)][1:]
    return [*pieces[:-2], last, pieces[-1]] if len(shown) > 1 else pieces


def for_readers(text: str) -> str:
    """A warning without its advice to the operator, which the terminal gives.

    >>> for_readers("12 rows are left out (input.totals); to keep them, give --where x=y.")
    '12 rows are left out.'
    """
    text = re.sub(r"\bmax_delay \((\d+ days)\)", r"\1", text)
    text = re.sub(r" \([^()]*\)", lambda m: "" if OPERATORS_WORD.search(m[0]) else m[0], text)
    clauses = re.split(r"(?<=[.;]) |(?=: )|(?= since )", text)
    first = next((i for i, x in enumerate(clauses) if OPERATORS_WORD.search(x)), None)
    if first is None:
        return text
    kept = text[: text.index(clauses[first])].rstrip(" .;,")
    return f"{kept}." if kept else "The analyst has been asked to check this."


def day(when: date) -> str:
    return f"{when.day} {MONTHS[when.month - 1]}"


def full_date(when: date) -> str:
    return f"{WEEKDAYS[when.weekday()]} {day(when)} {when.year}"


def period(when: date, axis: TimeAxis) -> str:
    """The week or month that a headline on this date covers, to start a label."""
    if axis.unit == "month":
        return f"{MONTHS[when.month - 1]} {when.year}"
    return f"Week {week_preposition(axis)} {day(when)}"


def week_preposition(axis: TimeAxis) -> str:
    return "to" if axis.is_daily else "ending" if axis.labelled_by_end else "of"


def duration(days: float, axis: TimeAxis) -> str:
    """In the feed's own periods.

    >>> duration(14, TimeAxis("week")), duration(45, TimeAxis("month"))
    ('2 weeks', '1.5 months')
    """
    periods = days / axis.step
    periods = round(periods, 1 if periods < 3 and not axis.is_daily else 0)
    return f"{periods:,g} {axis.unit}{'' if periods == 1 else 's'}"
