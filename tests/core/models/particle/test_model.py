from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from nowcast_core import NowcastError, Triangle, nowcast, simulate
from nowcast_core.data.task import Fault, Task
from nowcast_core.models.papers.particle import Particle
from nowcast_core.models.papers.particle.weekend import learn_weekend_prior

WEEKEND = (1, 1, 1, 1, 1, 0.6, 0.6)


@cache
def world(areas=1, **settings):
    usual = {"mean_count": 300, "weekday_effects": WEEKEND, "overdispersion": 0, "outbreaks": 0}
    return simulate(areas, 45, **{**usual, "delay_sd": 0.05, **settings})


def fit(reports=None, max_delay=10, holidays=None, **options):
    triangle = Triangle.from_reports(world().reports if reports is None else reports)
    found = nowcast(triangle, model=Particle(**options), max_delay=max_delay, holidays=holidays)
    assert found.failures == {}
    return found


def notes(found, name):
    return found.diagnostics().query("name == @name").set_index("at")["value"]


def complete(counts):
    """A feed with no delay, from counts [area, time]."""
    dates = np.tile(pd.date_range("2023-12-01", periods=counts.shape[1]), len(counts))
    codes = np.arange(len(counts)).repeat(counts.shape[1])
    return pd.DataFrame(
        {"area_code": codes, "reference_date": dates, "report_date": dates, "count": counts.ravel()}
    )


def test_the_evidence_recovers_sigma():
    rng = np.random.default_rng(0)
    intensity = 20_000 + rng.normal(0, 40, (12, 40)).cumsum(axis=1).cumsum(axis=1)
    found = fit(complete(rng.poisson(intensity)), 26, weekend=False, draws=10)
    assert np.exp(np.log(notes(found, "sigma")).mean()) == pytest.approx(40, rel=0.25)


def test_sigma_is_the_peak_of_the_evidence_curve():
    found = fit(world(outbreaks=1).reports)
    curve = notes(found, "log_evidence")
    assert notes(found, "sigma").item() == pytest.approx(float(curve.idxmax()), rel=1e-3)
    assert 0 < curve.argmax() < len(curve) - 1


def test_a_fixed_sigma_sets_how_rough_the_intensity_is():
    found = fit(sigma=0.05)
    assert notes(found, "sigma").item() == 0.05
    assert np.diff(found.draws("drift"), axis=0).std() == pytest.approx(0.05, rel=0.1)


def test_a_half_normal_prior_comes_back_where_the_data_cannot_tell():
    found = fit(sigma_scale=0.01)
    assert notes(found, "sigma_probability").sum() == pytest.approx(1)
    assert notes(found, "sigma").item() == pytest.approx(stats.halfnorm.mean(0, 0.01), rel=0.1)


def test_a_wide_half_normal_prior_gives_way_to_the_evidence():
    reports = world(outbreaks=1).reports
    averaged, best = (notes(fit(reports, sigma_scale=s), "sigma").item() for s in (500.0, None))
    assert 0.6 < averaged / best < 2


def test_weekend_factors_are_recovered_from_a_flat_prior():
    found = fit(weekend_prior=(1, 1))
    factors = notes(found, "weekend_factor_mean")
    assert list(pd.to_datetime(factors.index).day_name()) == ["Sunday", "Saturday", "Sunday"]
    assert factors.to_numpy() == pytest.approx(0.6, abs=0.1)
    assert (notes(found, "weekend_factor_q0.025") < factors).all()
    assert (notes(found, "weekend_factor_q0.975") > factors).all()


def test_without_weekend_factors_the_walk_has_to_follow_the_dips():
    found = fit(weekend=False)
    assert notes(found, "weekend_factor_mean").empty
    assert notes(found, "sigma").item() > 10 * notes(fit(), "sigma").item()


@pytest.mark.parametrize("factor", [0.3, 0.6, 1.0])
def test_the_weekend_prior_is_learnt(factor):
    reports = world(8, weekday_effects=(1,) * 5 + (factor,) * 2).reports
    prior = learn_weekend_prior(Task.of(Triangle.from_reports(reports), max_delay=10), 4)
    assert stats.beta.mean(*prior) == pytest.approx(factor, abs=0.03)
    assert min(prior) >= 1


def test_a_holiday_does_not_drag_the_intensity_down():
    counts = np.full((1, 33), 500)
    counts[0, [24, 25, 31]] = 200  # Christmas, Boxing Day and New Year's Day
    found = fit(complete(counts), holidays="GB-ENG")
    assert found.draws("intensity").mean(axis=1).to_numpy() == pytest.approx(500, rel=0.05)


def test_growth_is_seen_through_the_delay():
    rising = world(growth=0.04, trend_sd=0)
    found, true = fit(rising.reports), rising.truth["intensity"].to_numpy()
    assert found.draws("intensity").iloc[-2].mean() == pytest.approx(true[-2], rel=0.1)
    assert found.draws("drift").iloc[-2].mean() == pytest.approx(true[-2] - true[-3], rel=0.4)
    assert (found.draws("drift").iloc[-2] > 0).mean() > 0.95


def test_a_stale_report_is_no_sign_of_a_fall():
    reports = world().reports
    last = reports["report_date"].max()
    before = reports[reports["report_date"] < last]
    again = before[before["report_date"] == before["report_date"].max()].assign(report_date=last)
    stale = Task.of(Triangle.from_reports(pd.concat([before, again])), max_delay=10)
    faults = stale.faults.copy()
    faults[:, -1] = Fault.STALE
    missing, model = Task.of(Triangle.from_reports(before), last, max_delay=10), Particle()
    marked, absent, unmarked = (
        model.draw(task, model.learn(task), 0, np.random.default_rng(0)).count[-4:].mean()
        for task in (stale.with_faults(faults), missing, stale)
    )
    assert marked == pytest.approx(absent, rel=0.01)
    assert unmarked < 0.9 * absent


def test_one_step_tail_probabilities_are_uniform_when_the_model_holds():
    task = Task.of(Triangle.from_reports(world(20, trend_sd=0.001).reports), max_delay=10)
    model = Particle(draws=1)
    shared = model.learn(task)
    found = [model.draw(task, shared, area, task.generator("")).one_step for area in range(20)]
    cdf = np.array([one_step.report_cdf for one_step in found])
    assert np.isnan(cdf[:, -1]).all()  # nothing is reported at lag 0
    assert stats.kstest(cdf[:, :-1].ravel(), "uniform").statistic < 0.1


@pytest.mark.parametrize("sigma", [None, 0.01])
@pytest.mark.parametrize("levels", [(0, 10**6), (10**6, 0), (10**9, 10**9)])
def test_wild_series_give_finite_draws_that_respect_the_reports(levels, sigma):
    counts = np.repeat(levels, [25, 5])[None]
    found = fit(complete(counts), sigma=sigma, draws=50)
    assert np.isfinite(found.diagnostics()["value"]).all()
    assert (found.draws().to_numpy() >= counts[0, -11:, None]).all()
    assert found.draws().to_numpy().max() < 10 * max(levels)


def test_a_delay_of_eighty_days_is_learnt():
    slow = simulate(1, 200, mean_count=200, completeness=1 - 0.95 ** np.arange(1, 80), delay_sd=0)
    means = fit(slow.reports, 80, draws=100).draws().mean(axis=1)
    assert means.iloc[-20:].sum() == pytest.approx(slow.truth["count"].iloc[-20:].sum(), rel=0.1)


@pytest.mark.parametrize(
    "options",
    [
        {"draws": 0},
        {"hops": -1},
        {"prior_dates": 0},
        {"sigma": 0.0},
        {"sigma_scale": float("nan")},
        {"sigma": 1.0, "sigma_scale": 1.0},
        {"weekend_prior": (0.5, 2)},
    ],
)
def test_bad_options_are_refused(options):
    with pytest.raises(NowcastError, match=r"^particle"):
        Particle(**options)
