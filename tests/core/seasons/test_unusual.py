import numpy as np
import pytest
from scipy import stats

from nowcast_core.seasons.unusual import least_of_several, q_values
from tests.core.seasons.feeds import dates, fit_of, reports, winter

WEEKS = dates(5)
SLOW = (0.1, 0.3, 0.3, 0.2, 0.1)


@pytest.mark.parametrize(
    ("frequency", "delays"), [("7D", (1.0,)), ("7D", SLOW), ("ME", (0.5, 0.5))]
)
def test_p_values_are_near_uniform_in_an_ordinary_season(frequency, delays):
    days, rng = dates(5, frequency), np.random.default_rng(0)
    counts = rng.negative_binomial(rng.uniform(5, 200, (300, 1)) * winter(days), 0.5)
    p_values = fit_of(counts, days, delays).unusual()["p_value"]
    assert (p_values < 0.01).mean() < 0.025
    assert 0.05 < (p_values < 0.1).mean() < 0.14


def test_an_outbreak_is_found_while_its_count_so_far_is_under_an_ordinary_complete_one():
    counts = np.random.default_rng(0).poisson(200, (20, len(WEEKS)))
    counts[0, -2:] += 150
    fit = fit_of(counts, WEEKS, SLOW)
    assert fit.reported().query("area_code == 'a00'")["count"].tail(2).max() < 170
    table = fit.unusual().set_index("area_code")
    assert table.index[table["q_value"] < 0.001].tolist() == ["a00"]
    found = table.loc["a00"]
    assert (found["first_date"], found["last_date"]) == (WEEKS[-2], WEEKS[-1])
    assert found["expected_so_far"] == pytest.approx(200 * (0.1 + 0.4), rel=0.07)


def test_a_daily_feed_s_weekends_are_not_unusual_and_its_outbreak_is():
    days, rng = dates(3, "D"), np.random.default_rng(0)
    counts = rng.poisson(np.where(days.day_of_week >= 4, 80, 20), (12, len(days)))
    counts[0, -4:] += 40
    table = fit_of(counts, days, (0.5, 0.3, 0.2)).unusual().query("area_code != 'total'")
    assert table.loc[table["q_value"] < 0.05, "area_code"].tolist() == ["a00"]


def test_reports_whose_completeness_varies_raise_no_false_alarm():
    rng = np.random.default_rng(0)
    rows = reports(rng.poisson(5000, (1, len(WEEKS))), WEEKS, (0.5, 0.5))
    first = (rows["report_date"] - rows["reference_date"]).dt.days == 1
    speed = np.r_[rng.uniform(0.6, 1.4, first.sum() - 1), 1.3]
    rows.loc[first, "count"] = (rows.loc[first, "count"] * speed).round().astype(int)
    assert fit_of(rows, WEEKS).unusual()["p_value"].min() > 0.05


@pytest.mark.filterwarnings("ignore::nowcast_core.NowcastWarning")
def test_an_area_that_has_not_reported_gets_no_p_value_and_hides_nothing_in_the_total():
    counts = np.random.default_rng(0).poisson(300, (3, len(WEEKS)))
    counts[1:, -1] += 100
    rows = reports(counts, WEEKS).astype({"count": float})
    rows.loc[(rows["area_code"] == "a00") & (rows["reference_date"] == WEEKS[-1]), "count"] = np.nan
    fit = fit_of(rows, WEEKS)
    p_values = fit.unusual().set_index("area_code")["p_value"]
    assert np.isnan(p_values["a00"]) and p_values["total"] < 1e-4
    assert fit.seasonal().query("area_code == 'a00'")["band"].isna().tolist()[-2:] == [False, True]


def test_the_correction_for_several_sums_matches_a_simulation():
    lengths = np.arange(1, 6)
    scores = np.random.default_rng(0).normal(size=(400_000, 5)).cumsum(axis=1) / np.sqrt(lengths)
    simulated = (scores.max(axis=1) > stats.norm.isf(0.005)).mean()
    found = least_of_several(np.array([0.005]), np.sqrt(lengths[:-1] / lengths[1:])[None])
    assert found == pytest.approx(simulated, rel=0.08)


def test_q_values_are_benjamini_and_hochberg_s():
    p_values = np.random.default_rng(0).beta(0.3, 1, 50)
    assert q_values(p_values) == pytest.approx(stats.false_discovery_control(p_values))


def test_an_area_that_for_once_reports_on_time_has_no_outbreak():
    rows = reports(np.random.default_rng(0).poisson(300, (3, len(WEEKS))), WEEKS, (0.9, 0.1))
    first = (rows["report_date"] - rows["reference_date"]).dt.days == 1
    rows.loc[
        first & (rows["area_code"] == "a00") & (rows["reference_date"] < WEEKS[-1]), "count"
    ] = 0
    assert fit_of(rows, WEEKS).unusual()["p_value"].min() > 0.001
