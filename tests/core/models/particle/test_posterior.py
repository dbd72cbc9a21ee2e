"""The filter, the smoother and the evidence against answers that share no code with them."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import integrate, special, stats

from nowcast_core.models.papers.particle.posterior import Posterior, Series

COMPLETE, WEEKDAY, WEEKEND = (1.0, 0.0), (0.0, 0.0), (6.0, 2.0)
LATE = [(40.0, 0.2), (12.0, 2.0), (0.4, 0.3), (2.0, 6.0)]  # a spike at 1, and a U shape
SIGMA = 1.5
DRAWS = 20_000


def series(reported, late=LATE, weekend_days=(2, 3, 9), level_sd=4.0, drift_sd=1.0):
    days = len(reported)
    return Series(
        np.array(reported, float),
        np.array([COMPLETE] * (days - len(late)) + list(late)),
        np.array([WEEKEND if day in weekend_days else WEEKDAY for day in range(days)]),
        level=float(reported[0]),
        level_sd=level_sd,
        drift_sd=drift_sd,
    )


def on_a_grid(s, sigma, top):
    """Forward-backward over (λ today, λ yesterday), with the sums over x and z done directly."""
    grid, step = np.linspace(0, top, 140, endpoint=False, retstep=True)
    grid, x = grid + step / 2, np.arange(int(2 * top) + 20)
    z = (np.arange(100) + 0.5) / 100
    plain = stats.poisson.pmf(x, grid[:, None])
    mixed = np.einsum(
        "z,zgx->gx",
        stats.beta.pdf(z, *WEEKEND) / len(z),
        stats.poisson.pmf(x, z[:, None, None] * grid[:, None]),
    )
    emit = [mixed if a else plain for a, _ in s.weekend]  # [day][λ, x]
    thin = [  # [day][x, y]
        np.nan_to_num(stats.betabinom.pmf(x, x[:, None], a, b)) if b else np.eye(len(x))
        for a, b in s.completeness
    ]
    y = s.reported.astype(int)
    like = [e @ t[:, seen] for e, t, seen in zip(emit, thin, y, strict=True)]
    move = step * stats.norm.pdf(grid[:, None, None], 2 * grid[:, None] - grid, sigma)
    first = step * stats.norm.pdf(grid, s.level, s.level_sd) * like[0]
    joint = step * stats.norm.pdf(grid[:, None], grid, np.hypot(s.drift_sd, sigma)) * first
    forward, ahead = {1: joint * like[1][:, None]}, {}
    for t in range(2, len(y)):
        joint = np.einsum("abc,bc->ab", move, forward[t - 1])
        ahead[t] = joint.sum(axis=1) / joint.sum()
        forward[t] = joint * like[t][:, None]
    evidence, backward, smooth = forward[len(y) - 1].sum(), np.ones_like(joint), {}
    for t in range(len(y) - 1, 0, -1):
        smooth[t] = forward[t] * backward / evidence
        backward = np.einsum("abc,ab->bc", move, backward * like[t][:, None])
    levels = np.array([smooth[1].sum(axis=0)] + [smooth[t].sum(axis=1) for t in range(1, len(y))])
    counts = [(levels[t] / like[t]) @ emit[t] * thin[t][:, y[t]] for t in range(len(y))]
    return SimpleNamespace(
        grid=grid,
        log_evidence=np.log(evidence),
        filtered={t: f.sum(axis=1) / f.sum() for t, f in forward.items()},
        levels=levels,
        pairs=smooth,
        counts=np.array(counts),
        count_ahead={t: p @ emit[t] for t, p in ahead.items()},
        report_ahead={t: p @ emit[t] @ thin[t] for t, p in ahead.items()},
    )


def moments(values, chances):
    mean = chances @ values
    return mean, np.sqrt(np.maximum(chances @ values**2 - mean**2, 0))


CASES = {
    "steady": ([12, 15, 9, 8, 17, 14, 19, 16, 15, 9, 4], SIGMA, 56),
    "near zero": ([1, 0, 0, 0, 0, 1, 0, 0, 2, 0, 0], 0.4, 12),
    "a jump": ([3, 2, 3, 1, 4, 3, 35, 41, 36, 20, 12], 2.0, 112),
}


@pytest.fixture(scope="module", params=CASES)
def case(request):
    reported, sigma, top = CASES[request.param]
    s = series(reported)
    posterior, rng = Posterior(s), np.random.default_rng(1)
    paths = posterior.intensity(sigma, DRAWS, rng)
    return SimpleNamespace(
        series=s,
        sigma=sigma,
        posterior=posterior,
        paths=paths,
        counts=posterior.counts(paths, rng)[0],
        exact=on_a_grid(s, sigma, top),
    )


def test_the_evidence_is_that_of_the_grid(case):
    rng = np.random.default_rng(2)
    found = case.posterior.log_evidence([case.sigma], rng, DRAWS)
    assert found[0] == pytest.approx(case.exact.log_evidence, abs=0.05)
    usual = [case.posterior.log_evidence([case.sigma], rng)[0] for _ in range(50)]
    assert np.sqrt(np.mean((usual - case.exact.log_evidence) ** 2)) < 0.25


@pytest.mark.parametrize("day", [3, 6, 9])
def test_the_filter_is_that_of_the_grid(case, day):
    s = case.series
    cut = {name: getattr(s, name)[: day + 1] for name in ("reported", "completeness", "weekend")}
    last = Posterior(replace(s, **cut)).intensity(case.sigma, DRAWS, np.random.default_rng(3))[-1]
    mean, sd = moments(case.exact.grid, case.exact.filtered[day])
    assert last.mean() == pytest.approx(mean, abs=0.05 * sd)
    assert last.std() == pytest.approx(sd, rel=0.05)


def test_the_smoother_is_that_of_the_grid(case):
    mean, sd = moments(case.exact.grid, case.exact.levels)
    assert np.abs((case.paths.mean(axis=1) - mean) / sd).max() < 0.05
    assert case.paths.std(axis=1) == pytest.approx(sd, rel=0.05)
    assert case.paths.min() > 0


def test_paths_are_joint_draws_so_the_drift_is_that_of_the_grid(case):
    steps = (case.exact.grid[:, None] - case.exact.grid).ravel()
    for day, chances in case.exact.pairs.items():
        mean, sd = moments(steps, chances.ravel())
        drift = case.paths[day] - case.paths[day - 1]
        assert drift.mean() == pytest.approx(mean, abs=0.05 * sd)
        assert drift.std() == pytest.approx(sd, rel=0.05)


def test_final_counts_are_distributed_as_on_the_grid(case):
    for found, exact in zip(case.counts, case.exact.counts, strict=True):
        shares = np.bincount(found.astype(int), minlength=len(exact))[: len(exact)] / DRAWS
        assert np.abs(shares.cumsum() - exact.cumsum()).max() < 0.02


def test_one_step_predictions_are_near_those_of_the_grid(case):
    # They take λ to be normal, which is furthest from the truth near zero.
    found = case.posterior.one_step(case.sigma)
    for day, report in case.exact.report_ahead.items():
        y, count = int(case.series.reported[day]), case.exact.count_ahead[day]
        mean, sd = moments(np.arange(len(count)), count)
        assert found.count_mean[day] == pytest.approx(mean, abs=0.2 * sd)
        assert np.sqrt(found.count_variance[day]) == pytest.approx(sd, rel=0.1)
        assert found.report_log_density[day] == pytest.approx(np.log(report[y]), abs=0.25, rel=0.2)
        assert found.report_cdf[day] == pytest.approx(report[:y].sum() + report[y] / 2, abs=0.06)


@pytest.mark.parametrize("sigma", [30.0, 1000.0, 50_000.0])
def test_a_million_a_day_is_smoothed_as_a_linear_gaussian_model_would(sigma):
    rng, days = np.random.default_rng(4), 40
    sd = np.r_[1e4, np.hypot(1e3, sigma), np.full(days - 2, sigma)]
    shocks = np.tril(np.arange(days)[:, None] - np.arange(days) + 1.0)
    shocks[:, 0] = 1
    reported = rng.poisson(1e6 + np.abs(shocks @ (sd * rng.normal(size=days))))
    posterior = Posterior(series(reported, [], (), 1e4, 1e3))

    prior = shocks * sd**2 @ shocks.T
    total = prior + np.diag(reported)
    precision = np.linalg.inv(shocks).T / sd**2 @ np.linalg.inv(shocks) + np.diag(1 / reported)
    covariance = np.linalg.inv(precision)
    gap = reported - reported[0]
    mean, spread = reported[0] + covariance @ (gap / reported), np.sqrt(np.diag(covariance))
    evidence = -(gap @ np.linalg.solve(total, gap) + np.linalg.slogdet(2 * np.pi * total)[1]) / 2

    paths = posterior.intensity(sigma, 5000, rng)
    assert np.abs((paths.mean(axis=1) - mean) / spread).max() < 0.07
    assert paths.std(axis=1) == pytest.approx(spread, rel=0.05)
    assert posterior.log_evidence([sigma], rng, 5000)[0] == pytest.approx(evidence, abs=0.1)


@pytest.mark.parametrize("y", [0, 3, 400, 1_000_000])
@pytest.mark.parametrize("prior", [(2.0, 6.0), (300.0, 200.0), (0.5, 0.5), (60.0, 0.3)])
@pytest.mark.parametrize("weekend", [(), (0,)])
def test_one_day_has_the_evidence_and_mean_count_of_a_direct_sum(y, prior, weekend):
    level = (y + 2) * sum(prior) / prior[0]
    s = replace(series([y], [prior], weekend, level_sd=0.2 * level), level=level)
    # Whole numbers at first and then ever wider steps, since p(y | x) may be steep near x = y.
    x = y + np.unique(np.r_[np.arange(300), np.geomspace(300, 4 * level + 300, 900).round()])
    z = (np.arange(60) + 0.5) / 60 if weekend else np.ones(1)
    chance = stats.beta.pdf(z, *WEEKEND) / len(z) if weekend else np.ones(1)
    if y < 100:
        grid = np.linspace(0, 3 * level, 301)[1:]
        rates = z[:, None] * grid
        mass = stats.norm.pdf(grid, level, s.level_sd) * grid[0]
        x = x[x < 5 * level + 30]
        emit = np.einsum("z,g,xzg->x", chance, mass, stats.poisson.pmf(x[:, None, None], rates))
    else:  # Poisson noise is small beside the prior's spread
        sd = np.sqrt((z * s.level_sd) ** 2 + x[:, None])
        emit = stats.norm.pdf(x[:, None], z * level, sd) @ chance
    ways = special.gammaln(x + 1) - special.gammaln(y + 1) - special.gammaln(x - y + 1)
    thin = ways + special.betaln(y + prior[0], x - y + prior[1]) - special.betaln(*prior)
    joint = emit * np.exp(thin)
    evidence = integrate.trapezoid(joint, x) + joint[0] / 2
    mean, sd = moments(x, joint * np.gradient(x) / (joint @ np.gradient(x)))

    posterior, rng = Posterior(s), np.random.default_rng(5)
    found = posterior.log_evidence([1.0], rng, DRAWS)[0]
    assert found == pytest.approx(np.log(evidence), abs=0.06)
    count = posterior.counts(posterior.intensity(1.0, 4000, rng), rng)[0]
    assert count.mean() == pytest.approx(mean, abs=0.08 * sd)


@pytest.mark.parametrize("level", [3.0, 100.0, 1e6])
def test_intervals_cover_data_simulated_from_the_model(level):
    rng, days, sigma = np.random.default_rng(6), 14, 0.02 * level
    late = [(40.0, 0.5), (12.0, 2.0), (6.0, 4.0), (2.0, 6.0)]
    blank = series([level] * days, late, (3, 4, 10, 11), 0.2 * level, 0.03 * level)
    ranks = []
    while len(ranks) < 150:
        drift = np.cumsum(np.r_[blank.drift_sd, np.full(days - 1, sigma)] * rng.normal(size=days))
        intensity = rng.normal(level, blank.level_sd) + np.r_[0, drift[1:].cumsum()]
        if intensity.min() <= 0:
            continue
        final = rng.poisson(intensity * [rng.beta(a, b) if a else 1 for a, b in blank.weekend])
        reported = rng.binomial(final, [rng.beta(a, b) if b else 1 for a, b in blank.completeness])
        posterior = Posterior(replace(blank, reported=reported.astype(float)))
        paths = posterior.intensity(sigma, 300, rng)
        counts = posterior.counts(paths, rng)[0]
        pairs = [
            (paths[0], intensity[0]),
            (paths[-1], intensity[-1]),
            (paths[-1] - paths[-2], drift[-1]),
            (counts[-1], final[-1]),
            (counts[-3], final[-3]),
            (counts[-7:].sum(axis=0), final[-7:].sum()),
        ]
        ranks.append([np.mean(d < x) + rng.random() * np.mean(d == x) for d, x in pairs])
    away = np.abs(np.array(ranks) - 0.5)
    assert (away < 0.25).mean(axis=0) == pytest.approx(0.5, abs=0.13)
    assert (away < 0.475).mean(axis=0) == pytest.approx(0.95, abs=0.06)
    assert (away < 0.475).mean() == pytest.approx(0.95, abs=0.03)
