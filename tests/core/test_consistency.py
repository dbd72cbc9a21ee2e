import numpy as np
import pandas as pd
import pytest
from scipy import stats

from nowcast_core.monitoring.consistency import misfit, statistics
from nowcast_core.results.summary import POINT_LEVELS

DATES = pd.date_range("2021-01-01", periods=3)


def table(posterior, mean, variance, cdf=(0.5, 0.5, 0.5), density=(-1.0, -2.0, -4.0)):
    key = pd.DataFrame({"area_code": "A", "reference_date": DATES, "target": "count"})
    one_step = key.assign(
        count_mean=mean, count_variance=variance, report_log_density=density, report_cdf=cdf
    )
    return statistics(one_step, key.assign(points=[posterior] * 3))


def test_overlap_is_the_sum_of_posterior_times_prediction():
    counts, posterior = np.arange(300), stats.poisson(50)
    exact = posterior.pmf(counts) @ stats.nbinom(20, 20 / 60).pmf(counts)
    found = table(posterior.ppf(POINT_LEVELS), mean=40, variance=120)
    assert found["overlap"].to_numpy() == pytest.approx(exact, rel=0.02)


@pytest.mark.parametrize("mean", [1e2, 1e4, 1e6])
def test_the_tail_of_a_settled_count_does_not_depend_on_its_size(mean):
    found = table(np.full(200, round(mean + 1.96 * mean**0.5)), mean, mean)
    assert found["overlap_tail"].to_numpy() == pytest.approx(0.05, abs=0.004)


def test_evidence_adds_up_from_each_date_to_the_newest():
    found = table(np.full(200, 5), 5, 5, cdf=stats.norm.cdf([0, 1, -2]))
    assert found["log_evidence"].tolist() == [-7, -6, -4]
    assert found["evidence_tail"].to_numpy() == pytest.approx(stats.chi2.sf([5, 5, 4], [3, 2, 1]))


@pytest.mark.parametrize(("shift", "alarmed"), [(0, False), (-2, True)])
def test_the_pooled_verdict_sees_a_shortfall_that_all_areas_share(shift, alarmed):
    scores = np.random.default_rng(1).normal(shift, 1, 150)
    rows = pd.MultiIndex.from_product([range(50), DATES], names=["area_code", "reference_date"])
    _, probability = misfit(rows.to_frame(index=False).assign(score=scores))
    assert probability > 0.95 if alarmed else probability < 0.05
