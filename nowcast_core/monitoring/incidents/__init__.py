"""Faults of the feed, found from what was published by the as-of date."""

from collections.abc import Mapping
from datetime import date

import pandas as pd

from nowcast_core.data.errors import TooLittleHistory
from nowcast_core.data.task import Task
from nowcast_core.data.triangle import Triangle
from nowcast_core.monitoring.incidents.attribution import attribute
from nowcast_core.monitoring.incidents.describe_flags import FlaggedReports, missed_reports
from nowcast_core.monitoring.incidents.detection import detect
from nowcast_core.monitoring.incidents.evidence import residuals
from nowcast_core.monitoring.incidents.frame import (
    Declared,
    Dismissed,
    amend,
    current,
    mark,
    to_frame,
)
from nowcast_core.monitoring.incidents.news import News
from nowcast_core.monitoring.incidents.schedule import Schedule

__all__ = [
    "Declared",
    "Dismissed",
    "amend",
    "area_names",
    "current",
    "find_incidents",
    "mark",
    "scan",
]


def find_incidents(
    triangle: Triangle,
    as_of: date | str | None = None,
    *,
    holidays: str | None = None,
    max_delay: int | None = None,
    areas: pd.DataFrame | None = None,
) -> pd.DataFrame:
    """The incidents that are new or still going on at `as_of` (default: the last report).

    Columns: kind, severity, area_code (null unless it is of one area), detail, areas (empty for
    the whole feed), first_report, last_report, first_reference, last_reference and size, in
    cases. With `areas` (area_code, region_code), each region is watched as a whole too, and
    with its area_name, `detail` calls areas by name.

    >>> from nowcast_core import Triangle, find_incidents, simulate
    >>> reports = simulate().reports.query("report_date < '2024-02-14'")
    >>> find_incidents(Triangle.from_reports(reports), "2024-02-14")[["kind", "severity"]]
                 kind  severity
    0  missing_report  critical
    """
    try:
        task = Task.of(triangle, as_of, holidays=holidays, max_delay=max_delay, areas=areas)
    except TooLittleHistory:
        return to_frame([])
    return current(scan(task, area_names(areas)), task.as_of)


def area_names(areas: pd.DataFrame | None) -> dict[str, str]:
    """By code, the areas' names where the frame has them."""
    if areas is None or "area_name" not in areas:
        return {}
    named = areas.dropna(subset="area_name").astype({"area_code": str, "area_name": str})
    return dict(zip(named["area_code"], named["area_name"], strict=True))


def scan(task: Task, names: Mapping[str, str] | None = None) -> pd.DataFrame:
    """Every incident in the task's window. One in the latest report lasts to the as-of date."""
    news = News.of(task)
    schedule = Schedule(news.days, task.as_of, task.holidays)
    if task.triangle.is_rate:  # the other faults are judged by numbers of cases
        return to_frame(missed_reports(news, schedule))
    net, late, falls = residuals(task, news, schedule)
    flags = attribute(detect(news, net, late, falls, schedule.after_holiday), news, net, falls)
    return to_frame(FlaggedReports(task, news, schedule, net, flags, names or {}).incidents())
