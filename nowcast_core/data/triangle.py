"""All published reports of a feed, validated once."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from typing import Literal, cast

import numpy as np
import pandas as pd

from nowcast_core.data.arrays import Bools, Floats, Ints
from nowcast_core.data.calendar import WEEK, to_date, to_datetimes, to_day, to_days
from nowcast_core.data.errors import NowcastError
from nowcast_core.data.rows import add_up, restates
from nowcast_core.data.shapes import increment_reports, line_list_reports, wide_reports
from nowcast_core.data.strata import Strata, coded
from nowcast_core.data.time_axis import TimeAxis, Unit
from nowcast_core.data.weeks import days_covered, is_weekly

COLUMNS = ("area_code", "reference_date", "report_date", "count")
Undated = Literal["impute", "drop"]


@dataclass(frozen=True, eq=False)
class Triangle:
    """For each area, reference date and report date, the total known by then.

    Rows are sorted in that order. A cell that a report does not mention keeps its last published
    value. If it never had one, it is zero or unknown, as coverage.py decides. Build one with
    `from_reports`, `from_line_list`, `from_increments` or `from_wide`.

    >>> from nowcast_core import Triangle, simulate
    >>> Triangle.from_reports(simulate(areas=2, days=10).reports)
    Triangle(2 areas, 9 reports, 2024-01-02 to 2024-01-10)
    """

    areas: tuple[str, ...]  # sorted
    area: Ints  # [row], an index into areas
    reference: Ints  # [row], days
    report: Ints  # [row], days
    count: np.ndarray  # [row], whole numbers unless they are rates
    # Cases with no reference date: area_code, report_date and count, the total known by then.
    undated: pd.DataFrame | None = None
    # The areas count different things, such as admissions and deaths, which have no total.
    mixed_measures: bool = False
    # The label of a report week that had not ended, and how many of its days had passed.
    partial_week: tuple[int, int] | None = None
    # The feed's own word that weeks are labelled by their last day; see `week_ends`.
    labelled_by_end: bool = False
    # The longest lag that recent reports list, where the rows here cannot show it.
    longest_lag: int | None = None
    # Found from the reference dates unless given, and then kept by every part of the triangle.
    axis: TimeAxis = cast(TimeAxis, None)  # noqa: RUF009
    # Cells that were listed with no count: area_code, reference_date and report_date.
    blanks: pd.DataFrame | None = None
    # [row] False for a row that only shows that a report covered its area.
    mentioned: Bools | None = None
    strata: Strata | None = None
    # The values are percentages or rates, in any unit, and `maximum` is the most that they can be.
    is_rate: bool = False
    maximum: float | None = None

    def __post_init__(self) -> None:
        axis = self.axis or TimeAxis.of(self.reference)
        if axis.unit == "week" and not axis.labelled_by_end:
            axis = replace(axis, labelled_by_end=self.labelled_by_end or self.lead > 0)
        object.__setattr__(self, "axis", axis)

    @classmethod
    def from_reports(
        cls,
        reports: pd.DataFrame,
        *,
        period: Unit | None = None,
        strata: Sequence[str] | None = None,
        maximum: float | None = None,
    ) -> "Triangle":
        """From columns area_code, reference_date, report_date and count (the total so far).

        A blank count leaves its cell as it was, or unknown. Equal duplicates count once;
        conflicting ones are refused. A row with no reference_date gives the total of the cases
        that have none. `period` is "day", "week" or "month", and by default what the dates show.
        Finer dates are added up to it, in weeks from Monday or in calendar months.

        `strata` are the columns that together name an area, in place of area_code or beside it.
        A column `rate` in place of `count` holds percentages or rates, of at most `maximum`.

        >>> reports = pd.DataFrame({"report_date": ["2024-01-02", "2024-01-03"], "count": [3, 5]})
        >>> reports = reports.assign(area_code="A", reference_date="2024-01-01")
        >>> Triangle.from_reports(reports).to_reports()
          area_code reference_date report_date  count
        0         A     2024-01-01  2024-01-02      3
        1         A     2024-01-01  2024-01-03      5
        """
        reports, keys = coded(reports, strata)
        if is_rate := "rate" in reports.columns and "count" not in reports.columns:
            reports = reports.rename(columns={"rate": "count"})
        elif maximum is not None:
            raise NowcastError("maximum is for reports with a column rate in place of count")
        if missing := [name for name in COLUMNS if name not in reports.columns]:
            raise NowcastError(
                f"reports have no column {', '.join(missing)}; they need {', '.join(COLUMNS)}"
            )
        blanks = _blanks(reports.loc[reports["count"].isna(), list(COLUMNS)])
        reports = reports.loc[reports["count"].notna(), list(COLUMNS)]
        if reports.empty:
            raise NowcastError("reports hold no counts")
        _refuse(reports, reports["area_code"].isna().to_numpy(), "has no area_code")
        undated = None
        if (blank := reports["reference_date"].isna()).any() and not (blank.all() or is_rate):
            undated, reports = _undated(reports[blank]), reports[~blank]
        index, codes = pd.factorize(reports["area_code"])
        areas, rank = np.unique(np.array([str(code) for code in codes]), return_inverse=True)
        area = rank[index].astype(np.int32)
        reference, report = _days(reports, "reference_date"), _days(reports, "report_date")
        axis = TimeAxis.of(reference, period)
        is_early = report < reference - axis.longest_lead
        _refuse(reports, is_early, "is reported before its reference date")
        count: np.ndarray = _rates(reports, maximum) if is_rate else _counts(reports)

        order = np.lexsort((report, reference, area))
        area, reference, report, count = (x[order] for x in (area, reference, report, count))
        repeat = np.zeros(len(order), bool)
        repeat[1:] = (np.diff(area) == 0) & (np.diff(reference) == 0) & (np.diff(report) == 0)
        conflict = np.zeros(len(order), bool)
        conflict[order] = repeat & (count != np.roll(count, 1))
        _refuse(reports, conflict, "has another count in an earlier row")
        keep = ~repeat
        columns = area[keep], reference[keep], report[keep], count[keep]
        triangle = cls(tuple(areas.tolist()), *columns, undated, axis=axis, blanks=blanks)
        triangle = replace(triangle, strata=keys, is_rate=is_rate, maximum=maximum)
        return triangle if period is None else triangle._on_labels()

    def _on_labels(self) -> "Triangle":
        """With each reference date moved to the label of its period, and the counts added up."""
        labels = self.axis.labels(self.axis.containing(self.reference)).astype(np.int32)
        if (labels == self.reference).all():
            return self
        if self.is_rate:
            raise NowcastError(f"rates cannot be added up by {self.axis.unit}; leave out period")
        rows = add_up(self.area, labels, self.report, self.increment)
        return Triangle(self.areas, *rows, self.undated, axis=self.axis, strata=self.strata)

    @classmethod
    def from_line_list(
        cls,
        cases: pd.DataFrame,
        *,
        undated: Undated = "impute",
        extracted: date | str | None = None,
        period: Unit | None = None,
        strata: Sequence[str] | None = None,
    ) -> "Triangle":
        """From a row for each case: reference_date, report_date and, for several, area_code.

        A nowcast draws the missing reference dates from the delays, unless `undated` is "drop". A
        case with a withdrawn_date counts until then. Cases that have no report date, or are
        reported too early, are left out with a warning. Where report dates are weeks, `extracted`
        is the day of the extract, which may fall inside the last one. With `period`, the cases are
        counted by "week" or "month".

        >>> cases = pd.DataFrame({"report_date": ["2024-01-02", "2024-01-02", "2024-01-03"]})
        >>> Triangle.from_line_list(cases.assign(reference_date="2024-01-01")).count.tolist()
        [2, 3]
        """
        cases, keys = coded(cases, strata)
        triangle = cls.from_reports(line_list_reports(cases, undated), period=period)
        return replace(triangle, strata=keys)._extracted_on(extracted)

    @classmethod
    def from_increments(
        cls,
        increments: pd.DataFrame,
        *,
        undated: Undated = "impute",
        extracted: date | str | None = None,
        period: Unit | None = None,
        strata: Sequence[str] | None = None,
    ) -> "Triangle":
        """As `from_line_list`, with a column count: what each report added, or took away.

        >>> added = pd.DataFrame({"report_date": ["2024-01-02", "2024-01-03"], "count": [3, -1]})
        >>> Triangle.from_increments(added.assign(reference_date="2024-01-01")).count.tolist()
        [3, 2]
        """
        increments, keys = coded(increments, strata)
        triangle = cls.from_reports(increment_reports(increments, undated), period=period)
        return replace(triangle, strata=keys)._extracted_on(extracted)

    @classmethod
    def from_wide(
        cls,
        wide: pd.DataFrame,
        *,
        cumulative: bool = False,
        lag_days: int = 1,
        strata: Sequence[str] | None = None,
    ) -> "Triangle":
        """From reference_date, perhaps area_code, and a column for each lag: 0, d1, value_2d...

        Cells are increments or, if `cumulative`, totals so far; they are blank where not yet
        reported. Give `lag_days=7` if the columns count weeks.

        >>> days = ["2024-01-01", "2024-01-02"]
        >>> wide = pd.DataFrame({"reference_date": days, "d0": [3, 4], "d1": [2, None]})
        >>> Triangle.from_wide(wide).to_reports()
          area_code reference_date report_date  count
        0       all     2024-01-01  2024-01-01      3
        1       all     2024-01-01  2024-01-02      5
        2       all     2024-01-02  2024-01-02      4
        """
        wide, keys = coded(wide, strata)
        reports, last_lag = wide_reports(wide, cumulative, lag_days)
        return replace(cls.from_reports(reports), longest_lag=last_lag, strata=keys)

    def _extracted_on(self, extracted: date | str | None) -> "Triangle":
        if extracted is None:
            return self
        if self.axis.unit != "week" or not is_weekly(self.report_days):
            raise NowcastError("extracted is for data whose reference and report dates are weeks")
        last = int(self.report_days[-1])
        is_last_day = self.week_ends and (last - self.reference[0]) % WEEK == 0
        days = days_covered(last, to_day(extracted), is_last_day)
        if days < 1:
            raise NowcastError(f"extracted is before the last report week, {to_date(last)}")
        return replace(self, partial_week=(last, days) if days < WEEK else None)

    def to_reports(self) -> pd.DataFrame:
        """The dated rows, as `from_reports` takes them."""
        return pd.DataFrame(
            {
                "area_code": np.array(self.areas, object)[self.area],
                "reference_date": to_datetimes(self.reference),
                "report_date": to_datetimes(self.report),
                "rate" if self.is_rate else "count": self.count,
            }
        )

    def __repr__(self) -> str:
        if not len(self.report):
            return "Triangle(empty)"
        first, last = map(to_date, self.report_days[[0, -1]])
        return (
            f"Triangle({len(self.areas)} areas, {len(self.report_days)} reports, {first} to {last})"
        )

    def select(self, rows: Bools) -> "Triangle":
        """Those rows alone, without the areas that then have none."""
        used = np.bincount(self.area[rows], minlength=len(self.areas)) > 0
        if rows.all() and used.all():
            return self
        return replace(
            self.keep(rows),
            areas=tuple(code for code, kept in zip(self.areas, used, strict=True) if kept),
            area=(np.cumsum(used, dtype=np.int32) - 1)[self.area[rows]],
        )

    def until(self, last_report: int) -> "Triangle":
        """The triangle as it stood on that day. Areas with only undated cases are kept."""
        seen = self.select(self.report <= last_report)
        if self.blanks is not None:
            listed = to_days(self.blanks["report_date"]) <= last_report
            seen = replace(seen, blanks=self.blanks[listed])
        if self.undated is None:
            return seen
        undated = self.undated[to_days(self.undated["report_date"]) <= last_report]
        areas = sorted({*seen.areas, *undated["area_code"]})
        index = np.searchsorted(areas, seen.areas).astype(np.int32)
        return replace(seen, areas=tuple(areas), area=index[seen.area], undated=undated)

    def plus(self, area: Ints, reference: Ints, report: Ints, added: Ints) -> "Triangle":
        """The triangle with these increments added to its reports."""
        ours = (self.area, self.reference, self.report, self.increment)
        theirs = (area, reference, report, added)
        joined = (np.concatenate([a, b.astype(a.dtype)]) for a, b in zip(ours, theirs, strict=True))
        area, reference, report, count = add_up(*joined)
        return replace(
            self, area=area, reference=reference, report=report, count=count, mentioned=None
        )

    def since(self, first_reference: int) -> "Triangle":
        """The triangle without the rows of earlier reference days."""
        return self.keep(self.reference >= first_reference)

    def keep(self, rows: Bools) -> "Triangle":
        """Those rows alone. Every area stays, even with no row left."""
        return replace(
            self,
            area=self.area[rows],
            reference=self.reference[rows],
            report=self.report[rows],
            count=self.count[rows],
            mentioned=None if self.mentioned is None else self.mentioned[rows],
        )

    @cached_property
    def report_days(self) -> Ints:
        return np.unique(self.report)

    @property
    def step(self) -> int:
        """Days between reference dates: 1, 7, or a nominal 30 for months."""
        return self.axis.step

    @cached_property
    def lead(self) -> int:
        """The most days by which a report precedes its reference date, as a week's last may."""
        return int((self.reference - self.report).max(initial=0))

    @property
    def last_report(self) -> int:
        """The latest report day, of dated or undated cases."""
        undated = () if self.undated is None else to_days(self.undated["report_date"])
        return int(np.max(undated, initial=self.report.max()))

    @property
    def week_ends(self) -> bool:
        """Whether reference dates are the last days of weeks, as far as anything shows."""
        return self.axis.unit == "week" and self.axis.labelled_by_end

    @cached_property
    def is_first(self) -> Bools:
        """[row] The first report of its area and reference date."""
        first = np.ones(len(self.area), bool)
        first[1:] = (np.diff(self.area) != 0) | (np.diff(self.reference) != 0)
        return first

    @cached_property
    def first_mentions(self) -> Ints:
        """The row in which the feed first gave each cell a count."""
        if self.mentioned is None:
            return np.flatnonzero(self.is_first)
        rows = np.flatnonzero(self.mentioned)
        return rows[np.diff(np.cumsum(self.is_first)[rows], prepend=0) > 0]

    @cached_property
    def increment(self) -> Ints:
        """[row] The change since the cell's previous report."""
        return self.count - np.where(self.is_first, 0, np.roll(self.count, 1))

    @cached_property
    def restates(self) -> bool:
        """Whether reports repeat unchanged counts, as snapshots do.

        If so, an area that a report leaves out is missing. If not, it just has no news.
        """
        return restates(self.increment, self.is_first)


def _blanks(reports: pd.DataFrame) -> pd.DataFrame | None:
    reports = reports.dropna(subset=["area_code", "reference_date", "report_date"])
    if reports.empty:
        return None
    dates = {name: to_datetimes(_days(reports, name)) for name in COLUMNS[1:3]}
    return pd.DataFrame({"area_code": reports["area_code"].astype(str).to_numpy(), **dates})


def _undated(reports: pd.DataFrame) -> pd.DataFrame:
    undated = pd.DataFrame(
        {
            "area_code": reports["area_code"].astype(str).to_numpy(),
            "report_date": to_datetimes(_days(reports, "report_date")),
            "count": _counts(reports),
        }
    )
    conflict = undated.duplicated(["area_code", "report_date"]) & ~undated.duplicated()
    _refuse(reports, conflict.to_numpy(), "has another count in an earlier row")
    return undated.drop_duplicates(ignore_index=True)


def _days(reports: pd.DataFrame, column: str) -> Ints:
    dates = reports[column]
    if pd.api.types.is_numeric_dtype(dates):
        raise NowcastError(f"reports: {column} holds numbers, not dates")
    dates = pd.to_datetime(dates, errors="coerce", format="ISO8601")
    _refuse(reports, dates.isna().to_numpy(), f"has no ISO date in {column}")
    return to_days(dates.dt.tz_localize(None).to_numpy())


def _counts(reports: pd.DataFrame) -> Ints:
    count = pd.to_numeric(reports["count"], errors="coerce").to_numpy(float, na_value=np.nan)
    _refuse(reports, ~np.isfinite(count) | (count != np.round(count)), "has no whole count")
    return count.astype(np.int64)


def _rates(reports: pd.DataFrame, maximum: float | None) -> Floats:
    rate = pd.to_numeric(reports["count"], errors="coerce").to_numpy(float, na_value=np.nan)
    _refuse(reports, ~np.isfinite(rate) | (rate < 0), "has no rate of zero or more")
    if maximum is not None:
        _refuse(reports, rate > maximum, f"has a rate over the maximum, {maximum:g}")
    return rate


def _refuse(reports: pd.DataFrame, bad: Bools, problem: str) -> None:
    if bad.any():
        row = reports.iloc[int(bad.argmax())]
        cells = ", ".join(str(row[name]).removesuffix(" 00:00:00") for name in COLUMNS)
        raise NowcastError(f"reports, row {row.name} ({cells}) {problem}")
