import numpy as np
import pandas as pd
import pytest

from nowcast_core import NowcastError, NowcastWarning, Triangle, nowcast, simulate
from nowcast_core.data.task import Task

SATURDAYS = pd.date_range("2024-01-06", periods=30, freq="7D")
DAY = pd.Timedelta(days=1)


def weekly_reports(slips):
    """Each week reads 500, 800, 950 and then 1000, on Wednesdays but for the slips."""
    rows = [
        ("A", week, SATURDAYS[report] + (4 + slips.get(report, 0)) * DAY, count)
        for report in range(len(SATURDAYS))
        for time, week in enumerate(SATURDAYS[: report + 1])
        for count in [[500, 800, 950, 1000][min(report - time, 3)]]
    ]
    return pd.DataFrame(rows, columns=["area_code", "reference_date", "report_date", "count"])


@pytest.mark.parametrize("slips", [{25: 1}, {25: -1}, {29: -1}, {29: 2}, {27: 3, 28: -2, 29: 1}])
def test_a_weekly_report_that_slips_keeps_its_week(slips):
    on_time = Task.of(Triangle.from_reports(weekly_reports({})), truth_lag=30).reports
    triangle = Triangle.from_reports(weekly_reports(slips))
    window = Task.of(triangle, truth_lag=30).reports
    np.testing.assert_array_equal(window.counts, on_time.counts)
    assert window.updated.all()
    medians = nowcast(triangle, model="mean-increments").draws().median(axis=1)
    assert medians.to_numpy() == pytest.approx(1000, rel=0.01)


@pytest.mark.parametrize(("truth_lag", "count"), [(11, 800), (17, 800), (18, 950), (400, 1000)])
def test_the_nowcast_is_of_the_count_at_truth_lag(truth_lag, count):
    triangle = Triangle.from_reports(weekly_reports({}))
    draws = nowcast(triangle, model="mean-increments", truth_lag=truth_lag).draws()
    assert (draws == count).all(axis=None)


def test_an_area_that_has_left_the_feed_is_named():
    reports = simulate(areas=3, days=50).reports
    gone = (reports["area_code"] == "SIM002") & (reports["report_date"] > "2024-01-25")
    with pytest.warns(NowcastWarning, match="no nowcast for SIM002"):
        fit = nowcast(Triangle.from_reports(reports[~gone]), model="kalman", max_delay=14)
    assert set(fit.quantiles()["area_code"]) == {"SIM001", "SIM003"}


@pytest.mark.parametrize("paused", [True, False], ids=["paused", "always slow"])
def test_an_area_that_is_listed_with_zeros_is_named_unless_it_is_always_that_slow(paused):
    usual = weekly_reports({})
    is_zero = usual["report_date"] - usual["reference_date"] < 21 * DAY
    if paused:
        is_zero = usual["reference_date"] > SATURDAYS[-4]
    other = usual.assign(area_code="B", count=usual["count"] * ~is_zero)
    warnings = Task.of(Triangle.from_reports(pd.concat([usual, other]))).warnings
    assert [text.split(".")[0] for text in warnings] == paused * [
        "no counts have been reported for B (2024-07-13 to 2024-07-27)"
    ]


def test_an_as_of_date_without_a_year_is_refused():
    with pytest.raises(NowcastError, match="'14 Feb' is not a date"):
        Task.of(Triangle.from_reports(weekly_reports({})), "14 Feb")
