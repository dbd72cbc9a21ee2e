import numpy as np
import pandas as pd
import pytest
from scipy import stats

from nowcast_core import Triangle, simulate
from nowcast_core.evaluation.alert_skill import unusual_truths
from nowcast_core.evaluation.backtest import score_moving_average, truths
from nowcast_core.evaluation.outside import score_beside
from nowcast_core.evaluation.scores import crps, interval_score
from nowcast_core.fit import LEVELS
from nowcast_core.results.summary import POINT_LEVELS


def test_wis_is_twice_the_mean_pinball_loss():
    rng, levels = np.random.default_rng(0), np.array(LEVELS)
    quantiles, truth = np.sort(rng.normal(size=(50, 7))), rng.normal(0, 2, 50)
    error = truth[:, None] - quantiles
    pinball = np.maximum(levels * error, (levels - 1) * error)
    assert interval_score(quantiles, levels, truth).total == pytest.approx(2 * pinball.mean(axis=1))


def test_a_truth_above_every_quantile_is_no_overprediction():
    score = interval_score(np.arange(7.0), LEVELS, 10.0)
    assert score.overprediction == 0 < score.underprediction


@pytest.mark.parametrize("z", [0.0, 0.7, -2.5])
def test_crps_matches_the_closed_form_for_a_normal(z):
    points = stats.norm.ppf((np.arange(200) + 0.5) / 200)
    exact = z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5
    assert crps(points, z) == pytest.approx(exact, abs=1e-3)


def test_truth_is_the_count_as_published_at_the_truth_lag():
    reports = simulate(areas=2, days=30).reports
    triangle = Triangle.from_reports(reports)
    found = truths(triangle, 3, int(triangle.report.max()), 1)
    found = found.pivot(index=["area_code", "reference_date"], columns="target", values="truth")
    at_lag = reports[reports["report_date"] - reports["reference_date"] == pd.Timedelta(days=3)]
    assert found["count"].tolist() == at_lag["count"].tolist()
    first = at_lag["count"].to_numpy()
    assert found["sum7"].iloc[6] == first[:7].sum()
    assert found["intensity"].iloc[3] == pytest.approx(first[:7].mean())
    ratio = (first[8:15].sum() + 0.5) / (first[:7].sum() + 0.5)
    assert found["growth"].iloc[7] == pytest.approx(np.log(ratio) / 8)
    ratio = (first[7:14].sum() + 0.5) / (first[:7].sum() + 0.5)
    assert found["trend"].iloc[10] == pytest.approx(np.log(ratio) / 7)


def test_a_week_s_true_growth_is_from_the_week_before_it_and_owes_nothing_to_the_next():
    weeks = pd.date_range("2024-01-06", periods=3, freq="7D")
    reports = pd.DataFrame({"area_code": "A", "reference_date": weeks, "count": [1000, 2000, 500]})
    triangle = Triangle.from_reports(reports.assign(report_date=weeks + pd.Timedelta(days=4)))
    found = truths(triangle, 4, int(triangle.report.max()), 7).set_index("target")
    for quantity in ("growth", "trend"):
        assert found.loc[quantity, "truth"].tolist() == pytest.approx(np.log([2, 0.25]) / 7, 1e-3)


@pytest.mark.parametrize("unit", [1, 100, 1e5])
def test_a_rate_s_true_growth_is_the_same_in_any_unit(unit):
    weeks, rate = pd.date_range("2024-01-06", periods=3, freq="7D"), np.array([2, 4, 1]) / 1000
    reports = pd.DataFrame({"area_code": "A", "reference_date": weeks, "rate": rate * unit})
    triangle = Triangle.from_reports(reports.assign(report_date=weeks + pd.Timedelta(days=4)))
    found = truths(triangle, 4, int(triangle.report.max()), 7).set_index("target")["truth"]
    assert found["trend"].tolist() == pytest.approx(np.log([2, 0.25]) / 7, 1e-3)
    assert found["week"].tolist() == found["rate"].tolist() == pytest.approx(rate * unit)


@pytest.mark.parametrize("measure", ["count", "rate"])
def test_an_unusual_span_s_truth_is_its_sum_over_the_expected_one(measure):
    weeks = pd.date_range("2024-01-06", periods=3, freq="7D")
    reports = pd.DataFrame({"area_code": "A", "reference_date": weeks, measure: [2, 4, 5]})
    triangle = Triangle.from_reports(reports.assign(report_date=weeks + pd.Timedelta(days=4)))
    span = reports[2:].assign(first_date=weeks[1], last_date=weeks[2], expected=6.0)
    truth = truths(triangle, 4, int(triangle.report.max()), 7)
    assert unusual_truths(span, truth, triangle.axis)["truth"].tolist() == [1.5]


@pytest.mark.parametrize(
    ("truth", "said", "held"), [(103.6, 103.6, 1), (1 / 3, 0.3333333, 1), (1e6, 1e6 + 1, 0)]
)
def test_an_interval_holds_a_rate_that_only_rounding_sets_apart(truth, said, held):
    day = pd.Timestamp("2024-01-06")
    task = pd.DataFrame({"as_of": day, "area_code": ["A"], "reference_date": day, "target": "rate"})
    ours = task.assign(truth=truth, points=[np.full(len(POINT_LEVELS), said, np.float32)])
    theirs = task.merge(pd.DataFrame({"quantile": [0.025, 0.975], "value": said}), "cross")
    assert score_beside(ours, theirs, 1)["our_coverage_95"].item() == held
    scores = score_moving_average(task.assign(moving_average=said), ours)
    assert scores["coverage_95"].item() == held
