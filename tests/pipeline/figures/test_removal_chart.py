import numpy as np
import pandas as pd
import pytest

from nowcast_core import NowcastError, Triangle, nowcast, simulate
from nowcast_pipeline.figures.removal_chart import removal_chart


def frames(step="D", area="A"):
    """Ten dates of 10, of which the last two are predicted to reach 17 and 24."""
    dates = pd.date_range("2024-01-01", periods=10, freq=step)
    reported = pd.DataFrame({"area_code": area, "reference_date": dates, "count": 10})
    quantiles = pd.DataFrame(
        {
            "area_code": area,
            "reference_date": dates[-3:].repeat(3).strftime("%Y-%m-%d"),
            "target": "count",
            "quantile": [0.025, 0.5, 0.975] * 3,
            "value": [10, 10, 10, 12, 17, 20, 15, 24, 40],
        }
    )
    return quantiles, reported


def traces(figure):
    return {trace.name: trace for trace in figure.data}


def test_bars_intervals_and_the_centred_average_have_the_frames_values():
    quantiles, reported = frames()
    found = traces(removal_chart(quantiles, reported=reported))
    assert list(found["Reported"].y) == [10] * 10
    assert list(found["Predicted"].y) == [17, 24]
    assert list(found["95% interval"].error_y.array) == [3, 16]
    assert list(found["95% interval"].error_y.arrayminus) == [5, 9]
    ends = [np.nan] * 3
    np.testing.assert_allclose(found["Centred 7-day average"].y, [*ends, 10, 10, 11, 13, *ends])


def test_weekly_data_has_no_7_day_average():
    quantiles, reported = frames("7D")
    found = traces(removal_chart(quantiles, reported=reported, days=28))
    assert len(found["Reported"].y) == 4
    assert "Centred 7-day average" not in found


def test_a_fit_is_drawn_with_its_areas_latest_snapshot():
    reports = simulate(2, 30).reports
    fit = nowcast(Triangle.from_reports(reports), model="mean-increments", max_delay=7, horizon=2)
    latest = reports[reports["report_date"] == reports["report_date"].max()]
    expected = latest.loc[latest["area_code"] == "SIM002", "count"].tolist()
    assert list(traces(removal_chart(fit, "SIM002"))["Reported"].y) == [*expected, 0, 0, 0]
    with pytest.raises(NowcastError, match="choose from SIM001, SIM002"):
        removal_chart(fit)


def test_an_area_code_is_not_read_as_markup():
    quantiles, reported = frames(area="<b>A</b>")
    assert "<" not in removal_chart(quantiles, reported=reported).layout.title.text


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda frame: frame.drop(columns="value"), "no column value"),
        (lambda frame: frame[frame["quantile"] != 0.5], "no 0.5 quantile"),
        (lambda frame: pd.concat([frame, frame]), "comes twice"),
    ],
)
def test_a_frame_that_cannot_be_drawn_is_refused(spoil, message):
    quantiles, reported = frames()
    with pytest.raises(NowcastError, match=message):
        removal_chart(spoil(quantiles), reported=reported)
