import numpy as np
import pytest
from scipy import stats

from nowcast_core import NowcastError, Triangle, nowcast, simulate
from nowcast_core.models.papers.time_independent import (
    CountPrior,
    GammaPoisson,
    Thinning,
    sample_counts,
    sample_intensity,
)

DRAWS = 10_000
# A report and its prior: ordinary, nothing yet, a spike at complete, a U shape, and large.
REPORTS = [(20, 6.0, 4.0), (0, 2.0, 9.0), (150, 40.0, 0.2), (30, 0.4, 0.3), (50_000, 300.0, 200.0)]


def sample(y, alpha, beta, prior):
    rng = np.random.default_rng(0)
    return sample_counts(np.array([y]), np.array([[alpha, beta]]), prior, DRAWS, rng)[0]


def largest_gap(draws, values, chances):
    found = np.searchsorted(np.sort(draws), values, side="right") / len(draws)
    return np.abs(found - chances.cumsum() / chances.sum()).max()


@pytest.mark.parametrize(("y", "alpha", "beta"), REPORTS)
def test_thinning_samples_the_exact_sum_of_equation_8(y, alpha, beta):
    x = np.arange(y, 4 * y + 60)
    draws = sample(y, alpha, beta, CountPrior(most=x[-1]))
    assert largest_gap(draws, x, stats.betabinom.pmf(y, x, alpha, beta)) < 0.025


@pytest.mark.parametrize(("y", "alpha", "beta"), REPORTS)
def test_gamma_poisson_samples_the_negative_binomial_posterior(y, alpha, beta):
    prior, x = CountPrior(8.0, 8 / (1.5 * y + 10)), np.arange(y, 10 * y + 200)
    exact = stats.nbinom.pmf(x, prior.shape, prior.rate / (1 + prior.rate))
    exact *= stats.betabinom.pmf(y, x, alpha, beta)
    assert largest_gap(sample(y, alpha, beta, prior), x, exact) < 0.025


@pytest.mark.parametrize(("y", "alpha", "beta"), REPORTS[:4])
def test_the_intensity_follows_the_exact_sum_of_equation_13(y, alpha, beta):
    prior = CountPrior(8.0, 8 / (1.5 * y + 10))
    grid, x = np.linspace(0, 6 * y + 60, 1001)[1:], np.arange(y, 8 * y + 120)
    exact = stats.poisson.pmf(x, grid[:, None]) @ stats.betabinom.pmf(y, x, alpha, beta)
    exact *= stats.gamma.pdf(grid, prior.shape, scale=1 / prior.rate)
    draws = sample_intensity(sample(y, alpha, beta, prior), prior, np.random.default_rng(1))
    assert largest_gap(draws, grid + grid[0] / 2, exact) < 0.025


@pytest.mark.parametrize("model", [Thinning, GammaPoisson])
def test_simulated_counts_are_recovered_within_their_intervals(model):
    world = simulate(30, 45, outbreaks=0, trend_sd=0, delay_sd=0, seed=2)
    fit = nowcast(Triangle.from_reports(world.reports), model=model(draws=300), max_delay=7)
    draws = fit.draws().groupby("area_code").nth([-4, -3, -2])
    truth = world.truth.set_index(["area_code", "reference_date"])["count"].reindex(draws.index)
    low, middle, high = np.quantile(draws, [0.025, 0.5, 0.975], axis=1)
    assert ((low <= truth) & (truth <= high)).mean() > 0.88
    # A flat prior leans high where little is reported: its mean is about (y + 1) / θ.
    assert middle.sum() == pytest.approx(truth.sum(), rel=0.2 if model is Thinning else 0.05)


def test_bad_options_are_refused():
    with pytest.raises(NowcastError, match="thinning needs draws ≥ 1"):
        Thinning(draws=0)
