from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest

from nowcast_pipeline.defs.partitions.layout import Layout
from nowcast_pipeline.steps.publication_days import overdue, run_dates, silence
from nowcast_pipeline.steps.workspace import Workspace
from nowcast_pipeline.store.home import Home
from nowcast_pipeline.store.received import Feed, Snapshot


def feed_of(reports):
    return Feed(snapshots={day: Snapshot("", "", 1, 1, (0, 3), True) for day in reports})


def monthly(days):
    return [date(2022 + at // 12, at % 12 + 1, day) for at, day in enumerate(days) if day]


def first_late_day(reports, holidays=None):
    days = (reports[-1] + timedelta(offset) for offset in range(200))
    return next(day for day in days if overdue(feed_of(reports), day, holidays))


@pytest.mark.parametrize(
    ("days", "late_on"),
    [
        ([15, 14, 17, 15, 16], date(2022, 6, 21)),  # the 17th, and three days' grace
        ([31, 28, 31, 30, 31], date(2022, 7, 4)),
        ([3, 27, 9, 1, 20], date(2022, 7, 1)),
        ([10, 10], date(2022, 4, 4)),  # with no routine yet, it has the whole month
    ],
)
def test_a_monthly_report_is_late_once_its_usual_days_of_the_month_are_past(days, late_on):
    assert first_late_day(monthly(days)) == late_on


def test_a_monthly_feed_on_any_days_is_run_on_its_reports_and_once_in_a_month_without():
    days = np.random.default_rng(0).integers(1, 29, 24).tolist()
    days[:2], days[9] = (28, 28), None
    feed = feed_of(reports := monthly(days))
    found = run_dates(feed, reports[0], reports[-1])
    assert sorted(set(found) - set(reports)) == [date(2022, 10, 31)] and set(reports) < set(found)
    assert silence(feed) > timedelta(70)


def test_a_feed_of_working_days_is_not_late_at_a_weekend_or_on_a_holiday():
    days = (date(2024, 2, 26) + timedelta(offset) for offset in range(32))
    reports = [day for day in days if day.weekday() < 5]  # to the Thursday before Easter
    assert first_late_day(reports[:-4]) == date(2024, 3, 26)
    assert first_late_day(reports, "GB-ENG") == date(2024, 4, 3)


def test_a_monthly_feed_is_backfilled_on_its_report_days_which_are_its_partitions(site):
    reports = monthly([28, 3, 17, 9, 1, 22, 14, 6, 11, 25])
    rows = [
        ("A", date(2021 + month // 12, month % 12 + 1, 1), report, 100 - 50 // (12 + at - month))
        for at, report in enumerate(reports)
        for month in range(12 + at)
    ]
    columns = ["area_code", "reference_date", "report_date", "count"]
    pd.DataFrame(rows, columns=columns).to_csv(site.root / "monthly.csv", index=False)
    site.do(
        "backfill", site.root / "monthly.csv", "--model", "mean-increments", "--from", "2022-08-01"
    )
    assert site.query("FROM results ORDER BY as_of")["as_of"].dt.date.tolist() == reports[-3:]
    assert site.query("FROM incidents WHERE kind = 'missing_report'").empty
    layout = Layout.of(Workspace.open(Home.open(site.home)))
    assert layout.dates.get_partition_keys() == [str(day) for day in reports]
