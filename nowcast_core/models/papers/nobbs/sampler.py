"""Metropolis within Gibbs for the model of `Nobbs`.

The log rate α moves under tents of every width, so that long stretches shift as easily as single
days. σ is drawn given α, and again with α's steps scaled along, which frees it where counts are
small. Proposals are scaled by the information in the data, so nothing needs tuning.
"""

from math import exp, isnan, lgamma, log, sqrt
from typing import NamedTuple

import numpy as np
from numba import njit

from nowcast_core.data.arrays import Floats

FIRST_PRECISION = 0.001  # of the normal prior on the first α
WALK_SHAPE = WALK_RATE = 0.01  # of the gamma prior on 1/σ²
SIZE_SHAPE = SIZE_RATE = 0.001  # of the gamma prior on the negative binomial's size r
# Those priors are all but improper, so a series of zeros needs bounds to keep its draws finite.
LARGEST_SIGMA = 1.0
SMALLEST_SIZE = 0.05
POISSON_SIZE = 1e15  # stands for Poisson counts
STRIDE = 2.4  # the best random-walk step in one dimension, in standard deviations

kernel = njit(cache=True, nogil=True, error_model="numpy")


class State(NamedTuple):
    added: Floats  # [time, lag], NaN where unseen
    log_rate: Floats  # [time] α, less the log of the weights' sum
    weight: Floats  # [lag] gamma variables, which give the Dirichlet's β when normalised
    loss: Floats  # [time, lag] each cell's (n + r) log(1 + mean / r)
    trial: Floats  # [time, lag] the same under a proposal
    shift: Floats  # [time] the proposed change of α


@kernel
def run_chain(
    state: State,
    concentration: float,
    size: float,
    warm_up: int,
    thin: int,
    out: Floats,
    rng: np.random.Generator,
) -> None:
    """Fills out [draw, (σ, r, α by time, β by lag)]. A size of POISSON_SIZE stays fixed."""
    times, lags = state.added.shape
    widths = 1 + int(log(times) / log(2.0))
    sigma = 0.1 + 0.2 * rng.random()
    by_time, by_lag = np.zeros(times), np.zeros(lags)
    _try_rates(state, size, 0, times)
    _keep(state, 0, times)
    for sweep in range(-warm_up, len(out) * thin):
        if sweep % 4 == 0 or sweep == -warm_up:
            _information(state.added, size, by_time, by_lag)
        for width in (1, 2 << (sweep % widths)):
            _move_tents(state, size, sigma, width, by_time, rng)
        _move_weights(state, size, concentration, by_lag, rng)
        sigma = _move_sigma(state, size, sigma, by_time, rng)
        if size < POISSON_SIZE and sweep % 4 == 3:
            size = _move_size(state, size, rng)
        if sweep >= 0 and sweep % thin == 0:
            row, total = out[sweep // thin], _total(state.weight)
            row[0], row[1] = sigma, size
            for t in range(times):
                row[2 + t] = state.log_rate[t] + log(total)
            for d in range(lags):
                row[2 + times + d] = state.weight[d] / total


@kernel
def _total(values: Floats) -> float:
    total = 0.0
    for value in values:
        total += value
    return total


@kernel
def _loss(count: float, mean_over_size: float, size: float) -> float:
    if size == POISSON_SIZE:
        return mean_over_size * size
    return (count + size) * log(1 + mean_over_size)


@kernel
def _information(added: Floats, size: float, by_time: Floats, by_lag: Floats) -> None:
    """Roughly, the precision that the counts give each α and each log weight."""
    by_time[:], by_lag[:] = 0.0, 0.0
    for t in range(len(by_time)):
        for d in range(len(by_lag)):
            if added[t, d] > 0:
                precision = added[t, d] / (1 + added[t, d] / size)
                by_time[t] += precision
                by_lag[d] += precision


@kernel
def _try_rates(state: State, size: float, start: int, stop: int) -> float:
    """The change in log likelihood, and in the first α's prior, from `shift` on those times."""
    added, _, weight, loss, trial, shift = state
    change = 0.0
    for t in range(start, stop):
        rate = exp(state.log_rate[t] + shift[t]) / size
        for d in range(len(weight)):
            if not isnan(added[t, d]):
                trial[t, d] = _loss(added[t, d], rate * weight[d], size)
                change += added[t, d] * shift[t] + loss[t, d] - trial[t, d]
    if start == 0:
        first = state.log_rate[0] + log(_total(weight))
        change -= FIRST_PRECISION * shift[0] * (first + shift[0] / 2)
    return change


@kernel
def _keep(state: State, start: int, stop: int) -> None:
    for t in range(start, stop):
        state.log_rate[t] += state.shift[t]
        for d in range(len(state.weight)):
            state.loss[t, d] = state.trial[t, d]


@kernel
def _move_tents(
    state: State, size: float, sigma: float, width: int, by_time: Floats, rng: np.random.Generator
) -> None:
    log_rate, shift, times = state.log_rate, state.shift, len(by_time)
    span = 2 * width - 1
    for centre in range(int(rng.random() * span) - width + 1, times + width - 1, span):
        start, stop = max(centre - width + 1, 0), min(centre + width, times)
        first, last = max(start - 1, 0), min(stop, times - 1)
        precision = FIRST_PRECISION
        for t in range(first, last + 1):
            shift[t] = max(1 - abs(t - centre) / width, 0.0)
            precision += by_time[t] * shift[t] ** 2
        bend, slope = 0.0, 0.0
        for t in range(first, last):
            bend += (shift[t + 1] - shift[t]) ** 2 / sigma**2
            slope += (shift[t + 1] - shift[t]) * (log_rate[t + 1] - log_rate[t]) / sigma**2
        height = STRIDE * rng.standard_normal() / sqrt(precision + bend)
        for t in range(start, stop):
            shift[t] *= height
        change = _try_rates(state, size, start, stop) - height * (slope + height * bend / 2)
        if log(rng.random()) < change:
            _keep(state, start, stop)


@kernel
def _move_weights(
    state: State, size: float, concentration: float, by_lag: Floats, rng: np.random.Generator
) -> None:
    added, log_rate, weight, loss, trial, rate = state
    for t in range(len(rate)):
        rate[t] = exp(log_rate[t]) / size
    for d in range(len(weight)):
        step = STRIDE * rng.standard_normal() / sqrt(by_lag[d] + concentration)
        old, before = weight[d], log_rate[0] + log(_total(weight))
        weight[d] *= exp(step)
        after = log_rate[0] + log(_total(weight))
        change = concentration * step + old - weight[d]
        change -= FIRST_PRECISION * (after**2 - before**2) / 2
        for t in range(len(rate)):
            if not isnan(added[t, d]):
                trial[t, d] = _loss(added[t, d], rate[t] * weight[d], size)
                change += added[t, d] * step + loss[t, d] - trial[t, d]
        if weight[d] > 0 and log(rng.random()) < change:
            for t in range(len(rate)):
                loss[t, d] = trial[t, d]
        else:
            weight[d] = old


@kernel
def _move_sigma(
    state: State, size: float, sigma: float, by_time: Floats, rng: np.random.Generator
) -> float:
    log_rate, times = state.log_rate, len(by_time)
    squares, centre, information = 0.0, 0.0, _total(by_time)
    for t in range(times):
        squares += (log_rate[t] - log_rate[max(t - 1, 0)]) ** 2
        centre += log_rate[t] * (by_time[t] + 1) / (information + times)
    drawn = sqrt((WALK_RATE + squares / 2) / rng.standard_gamma(WALK_SHAPE + (times - 1) / 2))
    if drawn <= LARGEST_SIGMA:
        sigma = drawn

    step = STRIDE * rng.standard_normal() / sqrt(4 + information / 10)
    scaled = sigma * exp(step)
    for t in range(times):
        state.shift[t] = (log_rate[t] - centre) * (scaled / sigma - 1)
    change = -2 * WALK_SHAPE * step - WALK_RATE * (1 / scaled**2 - 1 / sigma**2)
    if scaled <= LARGEST_SIGMA and log(rng.random()) < change + _try_rates(state, size, 0, times):
        _keep(state, 0, times)
        return scaled
    return sigma


@kernel
def _move_size(state: State, size: float, rng: np.random.Generator) -> float:
    """r is known closely where it is small and hardly at all where large, so steps vary."""
    state.shift[:] = 0.0
    times, lags = state.added.shape
    for stride in (0.2, 1.0, 4.0):
        step = stride * rng.standard_normal()
        new = size * exp(step)
        if new < SMALLEST_SIZE:
            continue
        change = SIZE_SHAPE * step - SIZE_RATE * (new - size) + _try_rates(state, new, 0, times)
        constant = lgamma(size) - lgamma(new)
        for t in range(times):
            for d in range(lags):
                n = state.added[t, d]
                if n > 0:
                    change += lgamma(n + new) - lgamma(n + size) + constant - n * step
        if log(rng.random()) < change:
            _keep(state, 0, times)
            size = new
    return size
