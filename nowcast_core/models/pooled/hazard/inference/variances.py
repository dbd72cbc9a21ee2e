"""Learn how large each effect is, by maximising the marginal likelihood under a weak prior."""

import numpy as np
from scipy.linalg import lapack

from nowcast_core.data.arrays import Floats, Ints
from nowcast_core.models.pooled.hazard.equations import LOG_VARIANCE_SD
from nowcast_core.models.pooled.hazard.inference.laplace import Cells, Linear, cholesky
from nowcast_core.models.pooled.hazard.inference.outbreaks import posterior
from nowcast_core.models.pooled.hazard.inference.prior import Prior

# More rounds move the variances a little further, and gain no accuracy.
ROUNDS = 3
# Steps in a log variance are damped and bounded, as its likelihood is far from quadratic.
DAMPING, LONGEST_STEP = 0.5, 1.5
# Series with a lower probability of no outbreak are left out, or an outbreak would pass for the
# usual. At most this share is, or variances that start too small could never grow.
CALM, MOST_LEFT_OUT = 0.9, 0.25


def learn_variances(cells: Cells, prior: Prior, ramps: Floats) -> tuple[Floats, Floats]:
    """Variances [component] that the series share, by average-information steps, and their states.

    Gilmour, Thompson and Cullis, "Average information REML", with the state moving in turn.
    """
    variances, state = prior.start.copy(), cells.start()
    state = Linear.at(cells, state, prior.at(variances), far=True).improve()
    precision, free = LOG_VARIANCE_SD**-2, prior.learned
    for _ in range(ROUNDS):
        linear = Linear.at(cells, state, prior.at(variances))
        slope, information, dual = score(linear, prior, variances, ramps)
        state = linear.advance(dual)
        slope -= precision * np.log(variances / prior.guess)
        information += (precision + DAMPING) * np.eye(len(slope))
        step = np.linalg.solve(information[np.ix_(free, free)], slope[free])
        variances[free] *= np.exp(step.clip(-LONGEST_STEP, LONGEST_STEP))
    return prior.selected(variances), state


def score(
    linear: Linear, prior: Prior, variances: Floats, ramps: Floats
) -> tuple[Floats, Floats, Floats]:
    """The gradient and the information in the log variances, and each series' dual."""
    seen = linear.expected > 0
    noises = np.stack([seen / linear.expected.clip(1e-6), seen * prior.scatter], axis=2)
    inverses = [_inverse(linear.covariance(series)) for series in range(len(seen))]
    weights = [inverse @ y for inverse, y in zip(inverses, linear.response, strict=True)]
    dual = np.array([linear.back(series, weight) for series, weight in enumerate(weights)])
    moved = prior.times(dual)
    spread, noise_traces = np.zeros(inverses[0].shape), np.zeros(noises.shape[2])
    slope, information = np.zeros(len(variances)), np.zeros((len(variances), len(variances)))
    for series in _calm(linear, inverses, ramps):
        inverse, weight = inverses[series], weights[series]
        spread += linear.back(series, linear.back(series, inverse).T)
        noise_traces += inverse.diagonal() @ noises[series]
        parts = np.c_[linear.times(series, moved[series]), noises[series] * weight[:, None]]
        slope += weight @ parts
        information += parts.T @ inverse @ parts
    slope -= np.r_[prior.traces(spread), noise_traces]
    return slope * variances / 2, information * np.outer(variances, variances) / 2, dual


def _inverse(covariance: Floats) -> Floats:
    lower = lapack.dpotri(cholesky(covariance), lower=True)[0]
    inverse = lower + lower.T
    inverse.flat[:: len(inverse) + 1] /= 2
    return inverse


def _calm(linear: Linear, inverses: list[Floats], ramps: Floats) -> Ints:
    """The series without an outbreak. `ramps` are [cell, knot]."""
    products = []
    for series, inverse in enumerate(inverses):
        rising = linear.times(series, ramps)
        products.append(rising.T @ inverse @ np.c_[linear.response[series], rising])
    chance = posterior(np.array(products))[0][:, 0]
    return np.flatnonzero(chance >= min(CALM, np.sort(chance)[int(MOST_LEFT_OUT * len(chance))]))
