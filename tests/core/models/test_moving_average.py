import numpy as np
import pandas as pd
import pytest

from nowcast_core import NowcastError, Triangle, nowcast
from nowcast_core.models.plain.moving_average import MovingAverage


def medians(model, step=1, as_of=None):
    """Reference date number n has the count n, from the next step on; the last is number 20."""
    dates = pd.date_range("2024-01-01", periods=21, freq=f"{step}D")
    time, report = np.triu_indices(len(dates), 1)
    reports = pd.DataFrame(
        {"reference_date": dates[time], "report_date": dates[report], "count": time + 1}
    )
    triangle = Triangle.from_reports(reports.assign(area_code="A"))
    table = nowcast(triangle, as_of, model=model, max_delay=7 * step).quantiles([0.5])
    return table.groupby("target")["value"].agg(list)


def test_four_days_are_dropped_and_the_mean_of_the_seven_before_is_carried_forward():
    found = medians(MovingAverage())
    assert found["count"] == [14, 15, 16, 13, 13, 13, 13, 13]
    assert found["sum7"] == [sum(range(8, 15)), sum(range(9, 16)), *[sum(range(10, 17))] * 6]


def test_linear_weights_favour_the_newest_day():
    found = medians(MovingAverage(drop=2, length=3, weights="linear"))
    assert found["count"][-1] == pytest.approx((16 + 2 * 17 + 3 * 18) / 6)


def test_days_are_dropped_from_the_last_publication():
    assert medians(MovingAverage(), as_of="2024-01-23")["count"][-1] == 13


def test_lengths_round_up_to_whole_weeks_for_weekly_data():
    assert medians(MovingAverage(drop=4, length=8), step=7)["count"][-3:] == [19, 18.5, 18.5]


@pytest.mark.parametrize("options", [{"drop": -1}, {"length": 0}, {"weights": "cubic"}])
def test_bad_options_are_refused(options):
    with pytest.raises(NowcastError, match="moving-average needs"):
        MovingAverage(**options)
