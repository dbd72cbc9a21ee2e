import numpy as np
import pandas as pd
import pytest

from nowcast_core import NowcastError
from nowcast_pipeline.figures import ReportFigures


@pytest.fixture(scope="module")
def figures(daily):
    return ReportFigures(daily.home.path, as_of="2024-01-28")


def series(figure, name):
    (trace,) = figure.select_traces({"name": name})
    return pd.Series(trace.y, trace.x)


@pytest.mark.parametrize(
    ("area", "numbers"),
    [("SIM005", [5]), ("simulated region 2", range(7, 13)), (None, range(1, 13))],
)
def test_the_bars_are_that_dates_snapshot(daily, figures, area, numbers):
    snapshot = daily.snapshot("2024-01-28")
    rows = snapshot[snapshot["area_code"].isin([f"SIM{n:03}" for n in numbers])]
    counts = rows.groupby("reference_date")["count"].sum()
    figure = figures.counts(area)
    assert series(figure, "Reported so far").tolist() == [*counts, 0]
    # The moving average leaves out the four newest days, and is then carried forward.
    average = counts[:-4].rolling(7).mean().dropna().tolist()
    assert series(figure, "Moving average").tolist() == pytest.approx(average + average[-1:] * 7)


def test_the_fan_is_the_stored_nowcast_with_its_forecast(daily, figures):
    stored = daily.query(
        "FROM nowcasts WHERE as_of = '2024-01-28' AND area_code = 'SIM005' AND target = 'count' "
        "ORDER BY reference_date"
    )
    figure = figures.counts("York")
    assert series(figure, "Nowcast").tolist() == stored["median"].tolist()
    assert series(figure, "95% interval").tolist() == stored["upper_95"].tolist()
    assert series(figure, "50% interval, lower end").tolist() == stored["lower_50"].tolist()
    assert figure.layout.shapes[0].x0 == pd.Timestamp("2024-01-28 12:00")


def test_completeness_is_the_share_that_the_files_show(daily, figures):
    rows = daily.reports.query(
        "area_code == 'SIM005' and '2024-01-02' <= reference_date <= '2024-01-21'"
    )
    by_lag = rows.groupby((rows["report_date"] - rows["reference_date"]).dt.days)["count"].sum()
    figure = figures.completeness("SIM005")
    seen = series(figure, "Seen in past weeks")
    assert seen.loc[1:7].tolist() == pytest.approx((by_lag.loc[1:7] / by_lag[7]).tolist())
    assert np.abs(series(figure, "Expected now") - seen).max() < 0.25


def test_past_nowcasts_are_set_beside_the_complete_week(daily, figures):
    snapshot = daily.snapshot("2024-01-28")
    weeks = snapshot.groupby("reference_date")["count"].sum().rolling(7).sum()
    outcomes = series(figures.past_nowcasts(), "Once complete")
    assert outcomes.tolist() == weeks["2024-01-17":"2024-01-18"].tolist()


def test_alert_probabilities_stop_at_the_date(daily, figures):
    stored = daily.query(
        "FROM alerts WHERE area_code = 'SIM005' AND rule = 'rising' ORDER BY as_of"
    )
    shown = series(figures.alert_probability("SIM005"), "Rising")
    assert shown.tolist() == stored["probability"][:-1].tolist()


def test_the_map_has_every_area_with_its_name_as_text(figures):
    texts = [trace.text for trace in figures.map().data]
    assert len(texts) == 12
    assert "Simulated area 12: –" in texts
    assert not any("<" in text for text in texts)


def test_what_is_not_there_is_refused_with_its_cause(figures, weekly):
    with pytest.raises(NowcastError, match="did you mean 'Simulated area 4'"):
        figures.counts("Simulated aera 4")
    plain = ReportFigures(weekly.home.path)
    assert plain.alert_probability().data
    with pytest.raises(NowcastError, match="moving-average has no intensity"):
        plain.intensity()
    with pytest.raises(NowcastError, match="needs a geography with boundaries"):
        plain.map()
