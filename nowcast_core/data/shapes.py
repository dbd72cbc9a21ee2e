"""Line lists, increments and wide triangles as reports: the totals known so far."""

import re
import warnings
from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd

from nowcast_core.data.arrays import Bools
from nowcast_core.data.calendar import to_datetimes, to_days
from nowcast_core.data.errors import NowcastError, NowcastWarning
from nowcast_core.data.rows import Rows
from nowcast_core.data.weeks import allowed_lead

ONE_SERIES = "all"
LAG = re.compile(r"[^\d>-]*(>?)(-?\d{1,4})\D*")


def line_list_reports(cases: pd.DataFrame, undated: str) -> pd.DataFrame:
    return increment_reports(cases.assign(count=1), undated)


def increment_reports(increments: pd.DataFrame, undated: str = "impute") -> pd.DataFrame:
    """The totals of undated cases have no reference_date."""
    if undated not in ("impute", "drop"):
        raise NowcastError(f'undated must be "impute" or "drop", not {undated!r}')
    reference, report = _dates(increments, "reference_date"), _dates(increments, "report_date")
    added = _numbers(increments, "count")
    codes = _codes(increments)
    known = ~np.isnat(report) & codes.notna().to_numpy()
    dated = known & ~np.isnat(reference)
    lead = allowed_lead(to_days(reference[dated]), to_days(report[dated]), added[dated])
    dated &= report >= reference - np.timedelta64(lead, "D")
    usable = dated | (known & np.isnat(reference) & (undated == "impute"))
    if not usable.all():
        warnings.warn(
            f"left out {(~usable).sum()} of {len(usable)} rows, with "
            f"{np.nansum(added[~usable]):,.0f} cases, which lack an area or a date or are reported "
            "before their reference date",
            NowcastWarning,
            stacklevel=4,
        )
    usable &= ~np.isnan(added)
    if not (usable & dated).any():
        raise NowcastError("the frame holds no counts with both their dates")
    area, names = pd.factorize(codes[usable])
    no_date = int(to_days(reference[dated]).min()) - 1
    first = np.where(dated[usable], to_days(reference[usable]), no_date)
    rows = Rows.made(area, first, to_days(report[usable]), added[usable])
    if "withdrawn_date" in increments:
        withdrawn = _dates(increments, "withdrawn_date")[usable]
        rows = rows.withdrawing(~np.isnat(withdrawn), to_days(withdrawn))
    rows = rows.accumulated()
    reports, first = _frame(names, rows), rows.reference
    reports.loc[first == no_date, "reference_date"] = pd.NaT
    return reports


def wide_reports(
    wide: pd.DataFrame, cumulative: bool, lag_days: int
) -> tuple[pd.DataFrame, int | None]:
    """The reports, and the last column's lag in days unless it holds all later lags too."""
    if lag_days < 1:
        raise NowcastError("lag_days must be at least 1")
    if "reference_date" not in wide.columns:
        indexed = "reference_date" in wide.index.names
        if indexed or isinstance(wide.index, pd.DatetimeIndex):
            wide = (wide if indexed else wide.rename_axis("reference_date")).reset_index()
    dates = _dates(wide, "reference_date")
    if np.isnat(dates).any():
        raise NowcastError(f"row {wide.index[np.isnat(dates).argmax()]} has no reference_date")
    lags = {
        name: _lag(name) for name in wide.columns if name not in ("area_code", "reference_date")
    }
    if not lags or len(set(lags.values())) < len(lags):
        raise NowcastError("a wide frame needs one column for each lag, such as 0, 1, 2")
    names = sorted(lags, key=lambda name: lags[name])
    values = np.column_stack([_numbers(wide, name) for name in names])
    row, column = np.nonzero(~np.isnan(values))
    if not len(row):
        raise NowcastError("the frame holds no counts")
    area, codes = pd.factorize(_codes(wide), use_na_sentinel=False)
    reference = to_days(dates)[row]
    report = reference + lag_days * np.array([lags[name] for name in names])[column]
    rows = Rows.made(area[row], reference, report, values[row, column])
    open_ended = np.array([">" in str(name) for name in names])[column]
    made, rows = rows.last_report(open_ended), rows.observed(cumulative)
    if cumulative:
        reports = _frame(codes, rows.ending_on(made))
    else:
        reports = _frame(codes, replace(rows, report=np.minimum(rows.report, made)))
    last_lag = None if open_ended.any() else int((report - reference).max())
    return (reports if cumulative else increment_reports(reports)), last_lag


def _lag(name: Hashable) -> int:
    """A column such as `>80` is reported one step after its bound."""
    if found := LAG.fullmatch(str(name)):
        return int(found[2]) + bool(found[1])
    raise NowcastError(f"column {name!r} is not area_code, reference_date or a lag such as d3")


def _column(frame: pd.DataFrame, name: Hashable) -> pd.Series:
    if name not in frame.columns:
        raise NowcastError(f"the frame has no column {name}; it has {list(frame.columns)}")
    return frame[name]


def _codes(frame: pd.DataFrame) -> pd.Series:
    return frame["area_code"] if "area_code" in frame else pd.Series(ONE_SERIES, frame.index)


def _dates(frame: pd.DataFrame, name: str) -> np.ndarray:
    given = _column(frame, name)
    dates = pd.to_datetime(given, errors="coerce", format="ISO8601")
    bad = given.notna() & (dates.isna() | pd.api.types.is_numeric_dtype(given))
    _refuse(given, bad.to_numpy(), "is not an ISO date")
    return dates.dt.tz_localize(None).to_numpy().astype("datetime64[D]")


def _numbers(frame: pd.DataFrame, name: Hashable) -> np.ndarray:
    given = _column(frame, name)
    numbers = pd.to_numeric(given, errors="coerce").to_numpy(float, na_value=np.nan)
    whole = np.isfinite(numbers) & (numbers == numbers.round())
    _refuse(given, given.notna().to_numpy() & ~whole, "is not a whole number")
    return numbers


def _refuse(given: pd.Series, bad: Bools, problem: str) -> None:
    if bad.any():
        at = int(bad.argmax())
        raise NowcastError(f"row {given.index[at]}: {given.iloc[at]} in {given.name} {problem}")


def _frame(codes: pd.Index | np.ndarray, rows: Rows) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "area_code": np.asarray(codes)[rows.area],
            "reference_date": to_datetimes(rows.reference),
            "report_date": to_datetimes(rows.report),
            "count": rows.count.astype(np.int64),
        }
    )
