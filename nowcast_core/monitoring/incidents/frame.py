"""The table of incidents, and what a user adds to it or takes from it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from datetime import date
from typing import Literal

import numpy as np
import pandas as pd

from nowcast_core.data.calendar import to_date, to_datetimes, to_day
from nowcast_core.data.errors import NowcastError
from nowcast_core.data.task import Fault, Task

Kind = Literal["stale", "missing_report", "missing_area", "backlog", "shortfall", "revision"]
Severity = Literal["warning", "critical"]
KINDS = {str(fault.name).lower(): fault for fault in Fault}
DATES = ("first_report", "last_report", "first_reference", "last_reference")


@dataclass(frozen=True)
class Incident:
    """One row of the table. Dates are days."""

    kind: str
    severity: str
    area_code: str | None
    detail: str
    areas: list[str]
    first_report: int
    last_report: int
    first_reference: int | None
    last_reference: int | None
    size: float  # cases lacking, added or moved


@dataclass(frozen=True)
class Declared:
    """An incident that the user knows of. With no `last_report` it is of one report."""

    kind: Kind
    first_report: date
    last_report: date | None = None
    areas: tuple[str, ...] = ()  # empty for the whole feed
    severity: Severity = "warning"
    note: str = ""

    def __post_init__(self) -> None:
        _check(self)
        if self.severity not in ("warning", "critical"):
            raise NowcastError(f"severity must be warning or critical, not {self.severity!r}")


@dataclass(frozen=True)
class Dismissed:
    """Reports that the user knows to be free of this kind of fault."""

    kind: Kind
    first_report: date
    last_report: date | None = None
    areas: tuple[str, ...] = ()  # empty for any area

    def __post_init__(self) -> None:
        _check(self)


def to_frame(incidents: Iterable[Incident]) -> pd.DataFrame:
    """The incidents as a frame: the latest first, and among those the most severe."""
    rows = sorted(
        incidents,
        key=lambda x: (-x.last_report, x.severity, x.area_code is not None, -np.nan_to_num(x.size)),
    )
    columns = {}
    for name in (field.name for field in fields(Incident)):
        values = [getattr(row, name) for row in rows]
        if name in DATES:
            dates = to_datetimes([day or 0 for day in values])
            columns[name] = pd.Series(dates).mask(np.array([day is None for day in values], bool))
        else:
            columns[name] = pd.Series(
                values, dtype={"areas": object, "size": float}.get(name, "str")
            )
    return pd.DataFrame(columns)


def from_frame(frame: pd.DataFrame, as_of: int) -> list[Incident]:
    """Read incidents from a frame with `kind` at least, and cut them off at the as-of date."""
    if not isinstance(frame, pd.DataFrame):
        raise NowcastError(f'incidents must be "auto", None or a data frame, not {frame!r}')
    if len(frame) and "kind" not in frame.columns:
        raise NowcastError("incidents have no column kind")
    incidents = []
    for record in frame.to_dict("records"):
        row = {k: v for k, v in record.items() if np.ndim(v) or not pd.isna(v)}
        _check_kind(row.get("kind"))
        days = {name: to_day(row[name]) for name in DATES if name in row}
        first = days.get("first_report", days.get("last_report", as_of))
        last = days.get("last_report", first)
        _check_order(first, last)
        code = str(row["area_code"]) if "area_code" in row else None
        listed = [str(area) for area in np.atleast_1d(row.get("areas", []))]
        if first <= as_of:
            incidents.append(
                Incident(
                    row["kind"],
                    row.get("severity", "warning"),
                    code,
                    row.get("detail", ""),
                    listed if code is None else [code],
                    first,
                    min(last, as_of),
                    days.get("first_reference"),
                    days.get("last_reference"),
                    row.get("size", np.nan),
                )
            )
    return incidents


def current(frame: pd.DataFrame, as_of: int) -> pd.DataFrame:
    """The incidents that are new or still going on at the as-of date."""
    day = to_datetimes(as_of)[()]
    going_on = (frame["first_report"] <= day) & (frame["last_report"] >= day)
    return frame[going_on].reset_index(drop=True)


def mark(task: Task, frame: pd.DataFrame) -> Task:
    """The task with these incidents as its faults. Areas that it does not hold are passed over."""
    window = task.reports
    faults = np.zeros_like(task.faults)
    index = {code: area for area, code in enumerate(task.areas)}
    for incident in from_frame(frame, task.as_of):
        first, last = map(window.report_index, (incident.first_report, incident.last_report))
        if last < 0:
            continue
        reports = np.arange(max(first, 0), last + 1)
        if incident.kind != "missing_report":  # a fault of a report: the one in force on that day
            published = np.flatnonzero(window.published[: last + 1])
            reports = published[published >= first] if any(published >= first) else published[-1:]
        elif window.publications.is_regular:  # a report that came late is no longer missing
            reports = reports[~window.published[reports]]
        named = [index[code] for code in incident.areas if code in index]
        areas = np.array(named, int) if incident.areas else np.arange(len(index))
        faults[np.ix_(areas, reports)] |= KINDS[incident.kind].value
    return task.with_faults(faults)


def amend(
    frame: pd.DataFrame,
    declared: Sequence[Declared],
    dismissed: Sequence[Dismissed],
    as_of: int,
    names: Mapping[str, str] | None = None,
) -> pd.DataFrame:
    """The incidents found, less the reports dismissed, plus the incidents declared."""
    incidents = from_frame(frame, as_of)
    for entry in dismissed:
        incidents = [rest for incident in incidents for rest in _without(incident, entry)]
    for known in declared:
        first, last = _span(known)
        if first <= as_of:
            incidents.append(_declare(known, first, min(last, as_of), names or {}))
    return to_frame(incidents)


def _declare(entry: Declared, first: int, last: int, names: Mapping[str, str]) -> Incident:
    where = ", ".join(names.get(code, code) for code in entry.areas) or "the whole feed"
    when = f"on {to_date(first)}" if first == last else f"from {to_date(first)} to {to_date(last)}"
    detail = f"Declared in the settings: {entry.kind.replace('_', ' ')} for {where} {when}."
    code = entry.areas[0] if len(entry.areas) == 1 else None
    detail = f"{detail} {entry.note}".strip()
    areas = list(entry.areas)
    return Incident(
        entry.kind, entry.severity, code, detail, areas, first, last, None, None, np.nan
    )


def _without(incident: Incident, entry: Dismissed) -> list[Incident]:
    """What is left of it: the days before, the days after, and the other areas in between.

    A fault of the whole feed is dismissed only for the whole feed.
    """
    first, last = _span(entry)
    first, last = max(first, incident.first_report), min(last, incident.last_report)
    others = [code for code in incident.areas if entry.areas and code not in entry.areas]
    if incident.kind != entry.kind or first > last or (entry.areas and others == incident.areas):
        return [incident]
    parts = [
        replace(incident, last_report=first - 1),
        replace(incident, first_report=last + 1),
    ]
    if others:
        code = others[0] if len(others) == 1 else None
        parts.append(
            replace(incident, first_report=first, last_report=last, areas=others, area_code=code)
        )
    return [part for part in parts if part.first_report <= part.last_report]


def _span(entry: Declared | Dismissed) -> tuple[int, int]:
    return to_day(entry.first_report), to_day(entry.last_report or entry.first_report)


def _check(entry: Declared | Dismissed) -> None:
    _check_kind(entry.kind)
    _check_order(*_span(entry))
    if isinstance(entry.areas, str):
        raise NowcastError(f"an incident's areas are a list of codes: write [{entry.areas!r}]")


def _check_kind(kind: object) -> None:
    if kind not in KINDS:
        raise NowcastError(f"{kind!r} is not a kind of incident; choose from {', '.join(KINDS)}")


def _check_order(first: int, last: int) -> None:
    if last < first:
        raise NowcastError(
            f"an incident's last_report, {to_date(last)}, is before its first, {to_date(first)}"
        )
