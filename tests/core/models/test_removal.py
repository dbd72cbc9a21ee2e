from dataclasses import dataclass

import numpy as np
import pytest
from scipy import special, stats

from nowcast_core import Fit, NowcastError, Triangle
from nowcast_core.data.calendar import weekday
from nowcast_core.data.task import Fault, Task
from nowcast_core.models.papers.convergence import Schedule
from nowcast_core.models.papers.removal import gibbs
from nowcast_core.models.papers.removal.catches import Catches
from nowcast_core.models.papers.removal.delays import Prior, fit_delays, log_likelihood
from nowcast_core.models.papers.removal.fast import RemovalFast
from nowcast_core.models.papers.removal.full import Removal, _data, sample
from nowcast_core.models.papers.removal.matern import Matern

HAZARD = np.array([0.1, 0.3, 0.4, 0.45, 0.5])  # on an ordinary day; lag 5 catches the rest
CONCENTRATION, WEEKEND_ALPHA, MONDAY_BETA = 30, 0.5, 0.6
SIGMA, SIZE, LOW_CHANCE = 0.1, 40.0, 0.004


@dataclass
class Outbreak:
    final: np.ndarray
    added: np.ndarray


def simulated(seed, days, low_share=0.0, level=400):
    """From the full model, starting on a Monday."""
    rng = np.random.default_rng(seed)
    rate = level * np.exp(rng.normal(0, SIGMA, days).cumsum())
    final = rng.negative_binomial(SIZE, SIZE / (SIZE + rate))
    left, added = final.copy(), []
    for lag, hazard in enumerate(HAZARD):
        day = (np.arange(days) + lag) % 7
        alpha = CONCENTRATION * hazard * np.where(day >= 5, WEEKEND_ALPHA, 1)
        beta = CONCENTRATION * (1 - hazard) * np.where(np.isin(day, [6, 0]), MONDAY_BETA, 1)
        chance = np.where(rng.random(days) < low_share, LOW_CHANCE, rng.beta(alpha, beta))
        added.append(rng.binomial(left, chance))
        left -= added[-1]
    return Outbreak(final, np.column_stack([*added, left]))


def assert_true_delays(parameters):
    alpha, beta = Prior.of(len(parameters) // 2 - 2).shapes(parameters)[:, : 4 * len(HAZARD) : 4]
    assert alpha / (alpha + beta) == pytest.approx(HAZARD, abs=0.025)
    assert np.mean(alpha + beta) == pytest.approx(CONCENTRATION, rel=0.25)
    on, after = np.exp(parameters.reshape(2, -1)[:, -2:]).T
    assert on[0] / on[1] == pytest.approx(WEEKEND_ALPHA, rel=0.2)
    assert after[1] / after[0] == pytest.approx(MONDAY_BETA, rel=0.2)


def test_the_papers_worked_example():
    chance, unreported = np.array([0.1, 0.05]), np.arange(1000.0)
    added, later = np.array([20.0, 20.0]), np.array([20.0, 0.0])
    found = log_likelihood(added, later, 1e8 * chance, 1e8 * (1 - chance), unreported)
    assert 40 + found.argmax() == 275
    ends = 40 + np.searchsorted(special.softmax(found).cumsum(), [0.025, 0.975])
    assert ends == pytest.approx([207, 368], abs=1)


def test_the_likelihood_is_a_product_of_beta_binomials():
    alpha, beta, count = np.array([0.4, 3.0]), np.array([2.0, 5.5]), np.arange(10, 60)
    exact = stats.betabinom.logpmf(3, count, 0.4, 2) + stats.betabinom.logpmf(7, count - 3, 3, 5.5)
    found = log_likelihood(np.array([3.0, 7.0]), np.array([7.0, 0.0]), alpha, beta, count - 10.0)
    assert found - found[0] == pytest.approx(exact - exact[0])


@pytest.mark.parametrize("x", [1e-9, 0.3, 1.0, 4.99, 5.0, 123.4, 1e7])
def test_the_kernels_gamma_functions_are_scipys(x):
    expected = special.gammaln(x), special.digamma(x)
    assert gibbs._log_gamma(x) == pytest.approx(expected, abs=2e-8, rel=1e-12)


def test_the_sampler_weighs_a_count_by_the_full_model(from_increments):
    task = Task.of(from_increments(np.tile([3, 0, 4], (10, 1))), max_delay=2)
    catches = Catches.of(task, 0, 30, "reports")
    delays = fit_delays(catches, catches.guess[:, None])
    data, by_kind = _data(catches, delays), np.empty((len(delays.prior.design), 5))
    scalars, log_rate = np.array([0.1, 6.0, 0.2, 0.01]), np.full(10, np.log(8))
    state = gibbs.State(scalars, log_rate, np.zeros(10), delays.parameters, by_kind, np.ones(1))
    gibbs._set_kinds(data, state, delays.parameters)
    found = np.array([gibbs._count_density(data, state, 8, u) for u in np.arange(30.0)])

    count = 3 + np.arange(30)
    exact = stats.nbinom.pmf(count, 6, 6 / 14)
    for added, left, kind in zip([3, 0], [count, count - 3], catches.kinds[8, :2], strict=True):
        ordinary = stats.betabinom.pmf(added, left, *delays.shapes[:, kind])
        exact *= 0.8 * ordinary + 0.2 * stats.binom.pmf(added, left, 0.01)
    assert special.softmax(found) == pytest.approx(exact / exact.sum(), rel=1e-4)


def test_the_sampler_recovers_the_parameters_of_its_own_model(from_increments):
    task = Task.of(from_increments(simulated(0, 105, low_share=0.1).added), max_delay=5)
    catches = Catches.of(task, 0, 100, "reports")
    chains = sample(catches, Schedule(draws=400, thin=3), np.random.default_rng(0))
    low, high = np.quantile(chains.scalars, [0.005, 0.995], axis=(0, 1))
    truth = np.array([SIGMA, SIZE, 0.1, LOW_CHANCE])
    assert ((low < truth) & (truth < high) & (high < 3.5 * low)).all()
    assert_true_delays(chains.delays.mean(axis=(0, 1)))


def test_map_recovers_the_delays(from_increments):
    outbreak = simulated(0, 105)
    catches = Catches.of(Task.of(from_increments(outbreak.added), max_delay=5), 0, 100, "reports")
    assert_true_delays(fit_delays(catches, (outbreak.final - catches.reported)[:, None]).parameters)


@pytest.mark.parametrize("model", [RemovalFast(draws=200), Removal(draws=60)], ids=lambda m: m.name)
def test_errors_are_about_as_large_as_the_draws_claim(from_increments, model):
    errors = []
    for seed in range(100, 130):
        outbreak = simulated(seed, 36 + seed % 7)
        task = Task.of(from_increments(outbreak.added), max_delay=5)
        draws = model.draw(task, None, 0, np.random.default_rng(seed)).count
        errors.extend((outbreak.final[-4:] - draws[-4:].mean(axis=1)) / draws[-4:].std(axis=1))
    # Over sets of 30 outbreaks the sd is 1.2 ± 0.12: MAP and short chains both understate it.
    assert np.mean(errors) == pytest.approx(0, abs=0.35)
    assert 0.8 < np.std(errors) < 1.55


def test_short_chains_are_reported_and_warned_of(from_increments):
    fit = Fit(Task.of(from_increments(simulated(0, 20).added), max_delay=5), Removal(draws=32))
    assert {"r_hat", "effective_sample_size"} <= set(fit.diagnostics()["name"])
    assert "mixed poorly" in fit.warnings[0]


def test_lag_priors_are_the_completeness_that_the_hazards_imply(from_increments):
    friday = Task.of(from_increments(simulated(0, 103).added), max_delay=5)
    priors = RemovalFast(history=100).learn(friday).lag_priors
    mean = (priors.alpha / (priors.alpha + priors.beta))[0]
    assert mean[:4] == pytest.approx(1 - np.cumprod(1 - HAZARD[:4]), abs=0.025)
    assert mean[5] == pytest.approx(1, abs=1e-4)
    assert (priors.alpha + priors.beta)[0, 0] == pytest.approx(CONCENTRATION, rel=0.35)


@pytest.mark.parametrize(
    ("clock", "delays"), [("reports", [0, 1, 2, 3]), ("working-days", [0, 0, 1, 2])]
)
def test_delays_skip_the_days_that_the_clock_does_not_count(from_increments, clock, delays):
    rows = from_increments(np.ones((26, 7), int)).to_reports()
    tuesday_to_saturday = rows[rows["report_date"].dt.day_of_week.between(1, 5)]
    task = Task.of(Triangle.from_reports(tuesday_to_saturday), max_delay=6)
    catches = Catches.of(task, 0, 30, clock)
    assert weekday(task.window.reference_days[11]) == 4  # reported on Fri, Sat, Tue, Wed and Thu
    friday = catches.date == 11
    assert catches.added[friday].tolist() == [1, 1, 3, 1]
    assert (catches.kind[friday] // 4).tolist() == delays
    assert (catches.kind[friday] % 4).tolist() == [0, 1, 2, 0]


def test_a_faulty_report_counts_as_reported_but_is_no_catch(from_increments):
    added = np.ones((20, 4), int)
    added[18, 1] = 40  # too few to be set aside as a dump
    task = Task.of(from_increments(added), max_delay=3)
    faults = task.faults.copy()
    faults[0, 19] = Fault.BACKLOG
    catches = Catches.of(task.with_faults(faults), 0, 30, "reports")
    assert catches.added.max() == 1
    assert catches.reported[18] == 41


def test_the_process_draws_from_the_closed_form_posterior():
    process = Matern(1.5, 2.0, 3.0, np.log([0.8, 4.0, 0.5]))
    values, noise = np.array([1.0, 2.5, 4.0]), np.array([0.0, 0.2, 1.0])
    apart = np.abs(np.subtract.outer(np.arange(5), np.arange(5))) / 4
    prior = 3 + 3 * 0.8**2 * (1 + apart) * np.exp(-apart) + 0.25 * np.eye(5)
    gain = prior[:, :3] @ np.linalg.inv(prior[:3, :3] + np.diag(noise))
    _, drawn = process.draw(values, noise, 5, 100_000, np.random.default_rng(0))
    assert drawn.mean(axis=1) == pytest.approx(2 + gain @ (values - 2), abs=0.01)
    assert np.cov(drawn) == pytest.approx(prior - gain @ prior[:3], abs=0.02)


def test_maximum_likelihood_recovers_the_process():
    truth = Matern(1.5, 10.0, 4.0, np.log([1.0, 8.0, 0.7]))
    covariance = truth.covariance(300) + truth.nugget * np.eye(300)
    values = 10 + np.linalg.cholesky(covariance) @ np.random.default_rng(0).normal(size=300)
    found = Matern.about(values, 1.5).fit(values, np.zeros(300))
    assert np.exp(found.logs[1]) == pytest.approx(8, rel=0.35)
    assert found.nugget == pytest.approx(0.49, rel=0.2)


@pytest.mark.parametrize("options", [{"clock": "lunar"}, {"smoothness": 1.0}, {"history": 0}])
def test_bad_options_are_refused_by_name(options):
    with pytest.raises(NowcastError, match=next(iter(options))):
        RemovalFast(**options)
