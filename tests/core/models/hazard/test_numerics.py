"""The hazard model's algebra against brute force."""

import numpy as np
import pytest
from scipy import optimize, stats

from nowcast_core import Triangle, simulate
from nowcast_core.data.task import Task
from nowcast_core.models.pooled.hazard.arrivals import never_withdrawn
from nowcast_core.models.pooled.hazard.equations import OUTBREAK_PRIOR, OUTBREAK_SHAPES, TURNS
from nowcast_core.models.pooled.hazard.inference.calibration import matured_errors
from nowcast_core.models.pooled.hazard.inference.grid import Grid
from nowcast_core.models.pooled.hazard.inference.laplace import STRAY, Cells, Linear, Variances
from nowcast_core.models.pooled.hazard.inference.layout import Layout
from nowcast_core.models.pooled.hazard.inference.outbreaks import Outbreaks
from nowcast_core.models.pooled.hazard.inference.prior import Prior
from nowcast_core.models.pooled.hazard.inference.smoother import Smoother
from nowcast_core.models.pooled.hazard.inference.surface import first_guess
from nowcast_core.models.pooled.hazard.inference.variances import score
from nowcast_core.models.pooled.history import History

SHAPE = (1, 3, 3)


@pytest.fixture
def problem():
    rng = np.random.default_rng(0)
    root = rng.normal(0, 0.1, (9, 12))
    cells = Cells(rng.poisson(30, SHAPE) * 1.0, rng.uniform(0.3, 0.8, SHAPE), np.full((1, 3), 4.7))
    return cells, Variances(root @ root.T, 1.0, np.full(9, 0.01))


def test_the_jacobian_is_the_slope_of_the_log_expected_counts(problem):
    cells, variances = problem
    state = np.random.default_rng(1).normal(0, 0.3, SHAPE)
    slope = optimize.approx_fprime(
        state.ravel(), lambda x: np.log(cells.expected(x.reshape(SHAPE)) + STRAY).ravel()
    )
    assert Linear.at(cells, state, variances).times(0, np.eye(9)) == pytest.approx(slope, abs=1e-5)


def test_the_steps_reach_the_mode_of_the_negative_binomial_posterior(problem):
    cells, variances = problem

    def cost(state):
        mean = cells.expected(state.reshape(SHAPE)) + STRAY
        fit = stats.nbinom.logpmf(cells.count, 100, 100 / (100 + mean)).sum()
        return -fit - stats.multivariate_normal.logpdf(state, cov=variances.covariance)

    state = np.zeros(SHAPE)
    for _ in range(12):
        state = Linear.at(cells, state, variances).improve()
    assert state.ravel() == pytest.approx(optimize.minimize(cost, np.zeros(9)).x, abs=1e-3)


def test_the_variances_score_is_the_slope_of_the_marginal_likelihood():
    history = History.of(Task.of(Triangle.from_reports(simulate(1, 12).reports), max_delay=7))
    hazard = first_guess(history).hazard[0]
    grid = Grid.of(history, hazard, 7)
    prior = Prior.of(history, grid, hazard, True)
    shape = (1, *grid.shape)
    counts = np.random.default_rng(0).poisson(20, shape) * 1.0
    cells = Cells(counts, np.full(shape, 0.3), np.full(shape[:2], 5.0))
    linear = Linear.at(cells, np.zeros(shape), prior.at(prior.guess))

    def likelihood(log_variances):
        moved = Linear.at(cells, np.zeros(shape), prior.at(np.exp(log_variances)))
        return stats.multivariate_normal.logpdf(linear.response[0], cov=moved.covariance(0))

    slope = optimize.approx_fprime(np.log(prior.guess), likelihood, 1e-5)
    assert score(linear, prior, prior.guess, np.zeros((len(prior.last_report), len(TURNS))))[
        0
    ] == pytest.approx(slope, abs=1e-3)


def test_a_replayed_error_is_that_of_conditioning_on_the_earlier_cells_alone():
    rng = np.random.default_rng(0)
    grid = Grid(np.arange(4), np.arange(3), 4)
    when = np.add.outer(np.arange(4), np.arange(3)).ravel()
    order = np.argsort(when, kind="stable")
    root, response, weight = rng.normal(size=(12, 20)), rng.normal(size=12), rng.random(12)
    covariance = root @ root.T
    factor = np.linalg.cholesky(covariance[np.ix_(order, order)])
    surprise = np.linalg.solve(factor, response[order])
    error, variance = matured_errors(when, order, grid)(factor, surprise, weight)

    earlier, target = when <= 2, weight * np.isin(np.arange(12), [7, 8])  # row 2, from bin 1 on
    gain = np.linalg.solve(covariance[np.ix_(earlier, earlier)], covariance[earlier] @ target)
    assert error[2, 1] == pytest.approx(target @ response - gain @ response[earlier])
    assert variance[2, 1] == pytest.approx(
        target @ covariance @ target - gain @ covariance[earlier] @ target
    )


def test_a_withdrawn_case_never_stood():
    assert never_withdrawn(np.array([2, 9, 7, 8, 8])).tolist() == [2, 7, 7, 8, 8]


def test_outbreaks_are_the_mixture_that_conditioning_on_each_shape_gives():
    rng = np.random.default_rng(0)
    ramps = rng.normal(0, 15, (10, len(TURNS)))
    response = 0.08 * ramps[:, 1] + rng.normal(size=10)
    products = ramps.T @ np.column_stack([response, ramps])
    found = Outbreaks.of(products[None], np.eye(len(TURNS))[None])

    weights, means, squares = [], [], []
    for prior, variance in zip(OUTBREAK_PRIOR, OUTBREAK_SHAPES**2, strict=True):
        covariance = np.eye(10) + ramps * variance @ ramps.T
        gain = np.linalg.solve(covariance, ramps * variance).T
        weights.append(prior * stats.multivariate_normal(cov=covariance).pdf(response))
        means.append(gain @ response)
        squares.append(variance - np.diag(gain @ ramps * variance) + means[-1] ** 2)
    mean, square = (np.average(x, axis=0, weights=weights) for x in (means, squares))
    assert found.chance[0] == pytest.approx(weights / np.sum(weights), abs=1e-6)
    assert found.shift[0] == pytest.approx(mean, abs=1e-6)
    spread = found.draw(0, 200_000, rng).var(axis=1)
    assert spread == pytest.approx(square - mean**2, rel=0.1, abs=1e-7)


def test_the_smoother_s_gains_are_those_of_conditioning_a_normal_law():
    time = np.arange(7)
    smooth = np.exp(-(np.subtract.outer(time, time) ** 2) / 20)
    level, mean = smooth + 0.01 * np.eye(7), np.full((1, 5), 1e4)
    of_intensity, of_later = Smoother(Layout(5, 3, 2), level, smooth, mean).gains(0, 2)
    known = np.linalg.inv(level[:4, :4] + 1e-4 * np.eye(4))
    assert of_intensity == pytest.approx((smooth[1:, :4] @ known)[:, 2:], abs=1e-3)
    assert of_later == pytest.approx((level[4:, :4] @ known)[:, 2:], abs=1e-3)
