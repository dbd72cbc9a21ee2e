"""Days, weeks and months: finding the axis, and nowcasting on it."""

import numpy as np
import pandas as pd
import pytest

from nowcast_core import NowcastError, Triangle, nowcast
from nowcast_core.data.calendar import to_days
from nowcast_core.data.task import Task
from nowcast_core.data.time_axis import TimeAxis

DAY = pd.Timedelta(days=1)


@pytest.mark.parametrize(
    ("labels", "periods", "unit"),
    [
        ("D", "D", "day"),
        ("W-MON", "W-SUN", "week"),
        ("W-SAT", "W-SAT", "week"),
        ("MS", "M", "month"),
        ("ME", "M", "month"),
    ],
)
def test_the_axis_found_from_a_few_dates_agrees_with_pandas(labels, periods, unit):
    dates = pd.date_range("2023-11-01", periods=30, freq=labels)
    axis = TimeAxis.of(to_days(dates[[0, 1, 5]]))
    index = axis.index(to_days(dates))
    assert axis.unit == unit
    assert (axis.between(*to_days(dates[[0, -1]])) == to_days(dates)).all()
    assert (axis.first_days(index) == to_days(dates.to_period(periods).start_time)).all()
    assert (axis.last_days(index) == to_days(dates.to_period(periods).end_time)).all()
    for inside in (axis.first_days(index), axis.last_days(index)):
        assert (axis.containing(inside) == index).all()


def test_february_and_march_are_months_though_they_start_on_one_weekday():
    assert TimeAxis.of(to_days(["2023-02-01", "2023-03-01"])).unit == "month"


def test_quarters_are_refused():
    with pytest.raises(NowcastError, match="3 months apart"):
        TimeAxis.of(to_days(pd.date_range("2023-01-01", periods=6, freq="QS")))


def test_a_part_of_a_triangle_keeps_its_axis():
    dates = {"reference_date": ["2024-01-01", "2024-01-08", "2024-01-09"]}
    triangle = Triangle.from_line_list(pd.DataFrame(dates).eval("report_date = reference_date"))
    assert triangle.until(int(to_days("2024-01-08"))).axis.unit == "day"


def monthly_reports(labels, days_of_month):
    """A flat 1,000 a month, of which 60%, 90% and all are in the next three months' reports."""
    months = pd.period_range("2022-01", periods=len(days_of_month), freq="M")
    rows = [
        ("A", getattr(month, labels).normalize(), (later + 1).start_time + (day - 1) * DAY, count)
        for later, day in zip(months, days_of_month, strict=True)
        for month in months[months <= later]
        for count in [(600, 900, 1000)[min((later - month).n, 2)]]
    ]
    return pd.DataFrame(rows, columns=["area_code", "reference_date", "report_date", "count"])


@pytest.mark.parametrize("model", ["pooled", "chain-ladder"])
@pytest.mark.parametrize("labels", ["start_time", "end_time"])
@pytest.mark.parametrize(
    "days", [[15] * 24, np.random.default_rng(0).integers(1, 29, 24), [2, 0, 1, -1] * 6]
)
def test_a_flat_thousand_a_month_stays_a_thousand_on_any_day_of_publication(model, labels, days):
    reports = monthly_reports(labels, days)
    fit = nowcast(Triangle.from_reports(reports), model=model)
    medians = fit.quantiles([0.5]).query("target == 'count'").set_index("reference_date")["value"]
    newest = reports["reference_date"].max()
    assert medians[:newest].to_numpy() == pytest.approx(1000, rel=0.03)
    assert fit.trend()["reference_date"].iloc[0] == newest
    assert set(medians.index) <= {*reports["reference_date"], *medians[newest:].index[1:]}


def slow_deaths():
    """Five a day, reported a median of 89 days late, and the day of the extract."""
    rng = np.random.default_rng(0)
    days = pd.date_range("2024-06-01", "2025-11-30")
    died = days.repeat(rng.poisson(5, len(days)))
    delay = pd.to_timedelta(rng.lognormal(np.log(89), 0.5, len(died)).round(), "D")
    return pd.DataFrame({"reference_date": died, "report_date": died + delay}), days[-1]


@pytest.mark.filterwarnings("ignore::nowcast_core.NowcastWarning")
@pytest.mark.parametrize("period", [None, "week", "month"])
def test_deaths_that_take_months_to_be_reported_are_completed(period):
    deaths, today = slow_deaths()
    fit = nowcast(Triangle.from_line_list(deaths, period=period), today)
    assert fit.max_delay >= np.quantile((deaths.report_date - deaths.reference_date).dt.days, 0.93)
    draws = fit.draws().droplevel("area_code")
    for first, last in (("2025-09-01", "2025-09-28"), ("2025-09-29", "2025-11-30")):
        if period == "month":
            first, last = first.replace("09-29", "10-01"), last.replace("09-28", "09-30")
        lower, median, upper = draws[first:last].sum().quantile([0.025, 0.5, 0.975])
        truth = deaths["reference_date"].between(first, last).sum()
        assert lower < truth < upper
        assert median == pytest.approx(truth, rel=0.25)


def test_a_line_list_is_counted_in_weeks_from_monday():
    deaths, _ = slow_deaths()
    task = Task.of(Triangle.from_line_list(deaths, period="week"))
    weeks = deaths["reference_date"].dt.to_period("W-SUN").dt.start_time.value_counts().sort_index()
    assert (task.settled.days[: len(weeks)] == to_days(weeks.index)).all()
    assert (task.settled.values[0, : len(weeks)] == weeks).all()
