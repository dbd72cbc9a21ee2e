"""A frame as a triangle, by the columns that it has."""

import pandas as pd

from nowcast_core.data.errors import NowcastError
from nowcast_core.data.shapes import LAG, ONE_SERIES
from nowcast_core.data.triangle import Triangle

# Totals so far are seldom revised down by this share of all that was added to them. Increments
# that are taken for totals seem to lose nearly all.
MOST_WITHDRAWN = 0.5


def as_triangle(given: Triangle | pd.DataFrame) -> Triangle:
    """Reports if it has a count or a rate, a line list if not, or else a wide triangle.

    >>> cases = pd.DataFrame({"report_date": ["2024-01-02", "2024-01-02", "2024-01-03"]})
    >>> as_triangle(cases.assign(reference_date="2024-01-01")).count.tolist()
    [2, 3]
    """
    if isinstance(given, Triangle):
        return given
    if not isinstance(given, pd.DataFrame):
        raise NowcastError(f"give a pandas DataFrame or a Triangle, not a {type(given).__name__}")
    columns = set(given.columns)
    is_wide = "report_date" not in columns and any(LAG.fullmatch(str(x)) for x in columns)
    if "reference_date" not in columns or not (is_wide or "report_date" in columns):
        raise NowcastError(
            "the frame needs the columns reference_date and report_date, count unless each row is "
            f"a case, and area_code for several areas; it has {', '.join(map(str, given.columns))}"
        )
    if is_wide:
        return Triangle.from_wide(given)
    if not columns & {"count", "rate"}:
        _refuse_unnamed_counts(given)
        return Triangle.from_line_list(given)
    triangle = Triangle.from_reports(
        given if "area_code" in columns else given.assign(area_code=ONE_SERIES)
    )
    added = triangle.increment
    if not triangle.is_rate and -added.clip(max=0).sum() > MOST_WITHDRAWN * added.clip(0).sum():
        raise NowcastError(
            "count is read as the total known so far, but it mostly falls from one report to the "
            "next; if it is what each report added, give Triangle.from_increments(frame), and "
            "otherwise Triangle.from_reports(frame)"
        )
    return triangle


def _refuse_unnamed_counts(frame: pd.DataFrame) -> None:
    """A table with a row for each cell and a column of numbers is hardly a list of cases."""
    keys = [name for name in ("area_code", "reference_date", "report_date") if name in frame]
    numbers = frame.drop(columns=keys).select_dtypes("number").columns
    if len(numbers) and not frame.drop(columns=numbers).duplicated().any():
        raise NowcastError(
            f"the frame has no column count: rename {numbers[0]!r} if that is it, or give "
            "Triangle.from_line_list(frame) if each row is a case"
        )
