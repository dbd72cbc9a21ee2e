"""The blocked Gibbs sampler of Altmejd et al., Appendix B, with the chances p integrated out.

Both MALA steps are preconditioned, and in Crank-Nicolson form: in whitened terms, a move is
ρ × gradient + √(ρ(2 − ρ)) × noise, which is always accepted where the target is normal.
"""

from math import exp, lgamma, log, sqrt
from typing import NamedTuple

import numpy as np
from numba import njit

from nowcast_core.data.arrays import Floats, Ints

WALK_SHAPE, WALK_SCALE = 1.0, 0.01  # of the inverse gamma prior on σ²
LARGEST_SIGMA = 1.0  # a series of zeros needs a bound to keep its draws finite
SIZE_RATE = 0.01  # of the exponential prior on φ
FIRST_PRECISION = 0.01  # of the normal prior on the first log μ
# The paper gives no priors for the low reports' share π and chance p₀. Ours are Beta(1, these).
LOW_SHARE_PRIOR, LOW_CHANCE_PRIOR = 19.0, 199.0
MALA_ACCEPTANCE, WALK_ACCEPTANCE = 0.574, 0.44  # the most efficient rates
# The newest counts and the rate hold each other back, and both are cheap to move.
NEWEST_DATES, INNER_SWEEPS = 6, 3

SIGMA, SIZE, LOW_SHARE, LOW_CHANCE, SCALARS = range(5)

kernel = njit(cache=True, nogil=True, error_model="numpy")


class Data(NamedTuple):
    reported: Floats  # [date]
    first_open: int  # earlier dates are complete
    bounds: Ints  # [date + 1], into the catches
    added: Floats  # [catch]
    later: Floats  # [catch]
    kind: Ints  # [catch]
    design: Floats  # [kind, parameter / 2]
    prior_mean: Floats  # [parameter]
    prior_precision: Floats  # [parameter, parameter]
    whitener: Floats  # [parameter, parameter]; W Wᵀ is about the posterior's covariance


class State(NamedTuple):
    scalars: Floats  # σ, φ, π, p₀
    log_rate: Floats  # [date] log μ
    unreported: Floats  # [date]
    delays: Floats  # [parameter]
    by_kind: Floats  # [kind, 5] α, β, then log B(α, β) and its two derivatives
    ordinary: Floats  # [catch] the chance that it was not a low one, at the latest sweep


@kernel
def run_chain(
    data: Data, state: State, warm_up: int, thin: int, out: Floats, rng: np.random.Generator
) -> None:
    """Fills out [draw, (scalars, log μ, unreported, delays)]. Steps adapt in the warm-up only."""
    dates = len(data.reported)
    stride = np.zeros(dates)
    delay_step, rate_step = 0.2, 0.5
    for sweep in range(-warm_up, len(out) * thin):
        gain = 3 / sqrt(warm_up + sweep + 9) if sweep < 0 else 0.0
        accepted = _move_delays(data, state, delay_step, rng)
        delay_step = min(delay_step * exp(gain * (accepted - MALA_ACCEPTANCE)), 1.0)
        _move_mixture(data, state, rng)
        for inner in range(INNER_SWEEPS):
            for date in range(max(data.first_open, dates - NEWEST_DATES if inner else 0), dates):
                accepted = _move_count(data, state, date, exp(stride[date]), rng)
                stride[date] = max(stride[date] + 2 * gain * (accepted - WALK_ACCEPTANCE), -1.0)
            accepted = _move_rate(data, state, rate_step, rng)
            rate_step = min(rate_step * exp(gain * (accepted - MALA_ACCEPTANCE)), 1.0)
            _move_variances(data, state, rng)
        if sweep >= 0 and sweep % thin == 0:
            column = 0
            for values in (state.scalars, state.log_rate, state.unreported, state.delays):
                for value in values:
                    out[sweep // thin, column] = value
                    column += 1


@kernel
def _log_gamma(x: float) -> tuple[float, float]:
    """log Γ and its derivative to 1e-8, by Stirling's series: numba has no digamma."""
    product, slope = 1.0, 0.0
    while x < 5:
        product, slope, x = product * x, slope * x + product, x + 1
    logged, inverse = log(x), 1 / x
    square = inverse * inverse
    value = (x - 0.5) * logged - x + 0.9189385332046727
    value += inverse * (1 / 12 - square * (1 / 360 - square / 1260))
    derivative = logged - inverse / 2 - square * (1 / 12 - square * (1 / 120 - square / 252))
    if slope:
        return value - log(product), derivative - slope / product
    return value, derivative


@kernel
def _log_beta(a: float, b: float) -> tuple[float, float, float]:
    first, second, both = _log_gamma(a), _log_gamma(b), _log_gamma(a + b)
    return first[0] + second[0] - both[0], first[1] - both[1], second[1] - both[1]


@kernel
def _low_terms(scalars: Floats) -> tuple[float, float, float]:
    share, chance = scalars[LOW_SHARE], scalars[LOW_CHANCE]
    return log(share / (1 - share)), log(chance), log(1 - chance)


@kernel
def _catch(
    added: float, left: float, by_kind: Floats, kind: int, low_terms: tuple[float, float, float]
) -> tuple[float, float, float, float]:
    """The log likelihood, less the binomial coefficient and log(1 − π); the chance that the
    report was an ordinary one; and the derivatives by log α and log β."""
    alpha, beta = by_kind[kind, 0], by_kind[kind, 1]
    value, by_alpha, by_beta = _log_beta(alpha + added, beta + left)
    value -= by_kind[kind, 2]
    low = low_terms[0] + added * low_terms[1] + left * low_terms[2]
    ordinary = 1.0
    if low > value - 30:
        ratio = exp(-abs(value - low))
        ordinary = (1.0 if value > low else ratio) / (1 + ratio)
        value = max(value, low) + log(1 + ratio)
    by_alpha, by_beta = by_alpha - by_kind[kind, 3], by_beta - by_kind[kind, 4]
    return value, ordinary, ordinary * alpha * by_alpha, ordinary * beta * by_beta


@kernel
def _set_kinds(data: Data, state: State, delays: Floats) -> None:
    kinds, half = data.design.shape
    for kind in range(kinds):
        log_alpha, log_beta = 0.0, 0.0
        for i in range(half):
            log_alpha += data.design[kind, i] * delays[i]
            log_beta += data.design[kind, i] * delays[half + i]
        row = state.by_kind[kind]
        row[0], row[1] = exp(log_alpha), exp(log_beta)
        row[2], row[3], row[4] = _log_beta(row[0], row[1])


@kernel
def _delay_density(data: Data, state: State, delays: Floats) -> tuple[float, Floats]:
    """The log posterior and its whitened gradient."""
    _set_kinds(data, state, delays)
    (kinds, half), size = data.design.shape, len(delays)
    score, whitened = np.zeros(2 * kinds), np.zeros(size)
    total, low_terms = 0.0, _low_terms(state.scalars)
    for date in range(len(data.reported)):
        for c in range(data.bounds[date], data.bounds[date + 1]):
            added, left, kind = data.added[c], data.later[c] + state.unreported[date], data.kind[c]
            if added + left:
                value, _, by_alpha, by_beta = _catch(added, left, state.by_kind, kind, low_terms)
                total += value
                score[kind] += by_alpha
                score[kinds + kind] += by_beta
    for i in range(size):
        gradient = 0.0
        for j in range(size):
            gradient -= data.prior_precision[i, j] * (delays[j] - data.prior_mean[j])
        total += gradient * (delays[i] - data.prior_mean[i]) / 2
        offset, column = i // half * kinds, i % half
        for kind in range(kinds):
            gradient += data.design[kind, column] * score[offset + kind]
        for j in range(size):
            whitened[j] += data.whitener[i, j] * gradient
    return total, whitened


@kernel
def _propose(gradient: Floats, step: float, rng: np.random.Generator) -> Floats:
    move = np.zeros(len(gradient))
    for i in range(len(move)):
        move[i] = step * gradient[i] + sqrt(step * (2 - step)) * rng.standard_normal()
    return move


@kernel
def _hastings(move: Floats, before: Floats, after: Floats, step: float) -> float:
    """The Hastings correction: log of the reverse proposal's density over the forward one's."""
    total = 0.0
    for i in range(len(move)):
        total += (move[i] - step * before[i]) ** 2 - (move[i] + step * after[i]) ** 2
    return total / (2 * step * (2 - step))


@kernel
def _move_delays(data: Data, state: State, step: float, rng: np.random.Generator) -> bool:
    old, before = _delay_density(data, state, state.delays)
    move, proposal = _propose(before, step, rng), state.delays.copy()
    for i in range(len(move)):
        for j in range(len(move)):
            proposal[i] += data.whitener[i, j] * move[j]
    new, after = _delay_density(data, state, proposal)
    if log(rng.random()) < new - old + _hastings(move, before, after, step):
        for i in range(len(move)):
            state.delays[i] = proposal[i]
        return True
    _set_kinds(data, state, state.delays)
    return False


@kernel
def _move_mixture(data: Data, state: State, rng: np.random.Generator) -> None:
    """Draws which catches were low, then π and p₀ from their Betas."""
    lows, others, caught, missed = 1.0, LOW_SHARE_PRIOR, 1.0, LOW_CHANCE_PRIOR
    low_terms = _low_terms(state.scalars)
    for date in range(len(data.reported)):
        for c in range(data.bounds[date], data.bounds[date + 1]):
            added, left = data.added[c], data.later[c] + state.unreported[date]
            if added + left == 0:
                continue
            state.ordinary[c] = _catch(added, left, state.by_kind, data.kind[c], low_terms)[1]
            if rng.random() < state.ordinary[c]:
                others += 1
            else:
                lows, caught, missed = lows + 1, caught + added, missed + left
    for index, a, b in ((LOW_SHARE, lows, others), (LOW_CHANCE, caught, missed)):
        state.scalars[index] = 1 / (1 + rng.standard_gamma(b) / rng.standard_gamma(a))


@kernel
def _count_density(data: Data, state: State, date: int, unreported: float) -> float:
    count, size = data.reported[date] + unreported, state.scalars[SIZE]
    total = lgamma(count + size) - lgamma(count + 1)
    total -= count * log(1 + size * exp(-state.log_rate[date]))
    low_terms = _low_terms(state.scalars)
    for c in range(data.bounds[date], data.bounds[date + 1]):
        added, left = data.added[c], data.later[c] + unreported
        total += _catch(added, left, state.by_kind, data.kind[c], low_terms)[0]
        if added:
            total += _log_gamma(left + added + 1)[0] - _log_gamma(left + 1)[0]
    return total


@kernel
def _move_count(
    data: Data, state: State, date: int, stride: float, rng: np.random.Generator
) -> bool:
    old, jump = state.unreported[date], stride * rng.standard_normal()
    new = old + (np.ceil(jump) if jump > 0 else np.floor(jump))
    if new < 0:
        return False
    change = _count_density(data, state, date, new) - _count_density(data, state, date, old)
    if log(rng.random()) < change:
        state.unreported[date] = new
    return state.unreported[date] == new


@kernel
def _rate_density(
    data: Data, state: State, log_rate: Floats, diagonal: Floats
) -> tuple[float, Floats]:
    """The log posterior, and its gradient whitened by the factor of `_rate_factor`."""
    size, tie, dates = state.scalars[SIZE], state.scalars[SIGMA] ** -2, len(log_rate)
    total, whitened = -FIRST_PRECISION * log_rate[0] ** 2 / 2, np.zeros(dates)
    for t in range(dates):
        count, rate = data.reported[t] + state.unreported[t], exp(log_rate[t])
        back = log_rate[t] - log_rate[max(t - 1, 0)]
        total += count * log_rate[t] - (count + size) * log(size + rate) - tie * back**2 / 2
        gradient = size * (count - rate) / (size + rate)
        gradient += tie * (log_rate[min(t + 1, dates - 1)] - log_rate[t] - back)
        gradient += tie / diagonal[t - 1] * whitened[t - 1] if t else -FIRST_PRECISION * log_rate[0]
        whitened[t] = gradient / diagonal[t]
    return total, whitened


@kernel
def _rate_factor(data: Data, state: State) -> Floats:
    """The diagonal of the Cholesky factor of log μ's approximate, tridiagonal precision.

    Below it lies −1 / (σ² × diagonal). It must not depend on μ, so nearby counts stand in.
    """
    size, tie, dates = state.scalars[SIZE], state.scalars[SIGMA] ** -2, len(data.reported)
    diagonal = np.zeros(dates)
    for t in range(dates):
        start, stop, level = max(t - 2, 0), min(t + 3, dates), 1 / dates
        for near in range(start, stop):
            level += (data.reported[near] + state.unreported[near]) / (stop - start)
        precision = level * size / (level + size) + (tie if t < dates - 1 else 0.0)
        precision += tie - (tie / diagonal[t - 1]) ** 2 if t else FIRST_PRECISION
        diagonal[t] = sqrt(precision)
    return diagonal


@kernel
def _move_rate(data: Data, state: State, step: float, rng: np.random.Generator) -> bool:
    diagonal, tie = _rate_factor(data, state), state.scalars[SIGMA] ** -2
    old, before = _rate_density(data, state, state.log_rate, diagonal)
    move, proposal, shift = _propose(before, step, rng), state.log_rate.copy(), 0.0
    for t in range(len(move) - 1, -1, -1):
        shift = (move[t] + tie / diagonal[t] * shift) / diagonal[t]
        proposal[t] += shift
    new, after = _rate_density(data, state, proposal, diagonal)
    if log(rng.random()) < new - old + _hastings(move, before, after, step):
        for t in range(len(move)):
            state.log_rate[t] = proposal[t]
        return True
    return False


@kernel
def _move_variances(data: Data, state: State, rng: np.random.Generator) -> None:
    """σ² from its inverse gamma, and φ by a random walk on its log."""
    log_rate, old = state.log_rate, state.scalars[SIZE]
    step = 0.7 * rng.standard_normal()
    new, squares = old * exp(step), 0.0
    change = step - SIZE_RATE * (new - old)
    change += len(log_rate) * (new * log(new) - lgamma(new) - old * log(old) + lgamma(old))
    for t in range(len(log_rate)):
        count, rate = data.reported[t] + state.unreported[t], exp(log_rate[t])
        change += _log_gamma(count + new)[0] - (count + new) * log(new + rate)
        change -= _log_gamma(count + old)[0] - (count + old) * log(old + rate)
        squares += (log_rate[t] - log_rate[max(t - 1, 0)]) ** 2
    if log(rng.random()) < change:
        state.scalars[SIZE] = new
    shape = WALK_SHAPE + (len(log_rate) - 1) / 2
    sigma = sqrt((WALK_SCALE + squares / 2) / rng.standard_gamma(shape))
    if sigma <= LARGEST_SIGMA:
        state.scalars[SIGMA] = sigma
