"""Learn how large each effect is, by maximising the marginal likelihood under a weak prior."""

import numpy as np
from scipy.linalg import lapack

from nowcast_core.arrays import Floats
from nowcast_core.models.pooled.kernels import FIXED, Prior
from nowcast_core.models.pooled.laplace import Cells, Linear, cholesky

# The prior on each log variance: a standard deviation may well be a third or thrice its guess.
LOG_VARIANCE_SD = 2.0
# More rounds move the variances a little further, and gain no accuracy.
ROUNDS = 3
# Steps in a log variance are damped and bounded, as its likelihood is far from quadratic.
DAMPING, LONGEST_STEP = 0.5, 1.5


def learn_variances(cells: Cells, prior: Prior) -> tuple[Floats, Floats]:
    """Variances [name] that the series share, by average-information steps, and their states.

    Gilmour, Thompson and Cullis, "Average information REML", with the state moving in turn.
    """
    variances, state = prior.guess.copy(), cells.start()
    state = Linear.at(cells, state, prior.belief(variances), far=True).improve()
    precision, free = LOG_VARIANCE_SD**-2, ~np.isin(prior.names, FIXED)
    for _ in range(ROUNDS):
        linear = Linear.at(cells, state, prior.belief(variances))
        slope, information, pull = score(linear, prior, variances)
        state = linear.advance(pull)
        slope -= precision * np.log(variances / prior.guess)
        information += (precision + DAMPING) * np.eye(len(slope))
        step = np.linalg.solve(information[np.ix_(free, free)], slope[free])
        variances[free] *= np.exp(step.clip(-LONGEST_STEP, LONGEST_STEP))
    return variances, state


def score(linear: Linear, prior: Prior, variances: Floats) -> tuple[Floats, Floats, Floats]:
    """The gradient and the information in the log variances, and each series' pull."""
    seen = linear.expected > 0
    noises = np.stack([seen / linear.expected.clip(1e-6), seen * prior.scatter], axis=2)
    size = seen.shape[1]
    inverses, weights = [], np.empty(linear.response.shape)
    pull, spread = np.empty(weights.shape), np.zeros((size, size))
    noise_traces = np.zeros(noises.shape[2])
    for series, response in enumerate(linear.response):
        lower = lapack.dpotri(cholesky(linear.covariance(series)), lower=True)[0]
        inverse = lower + lower.T
        inverse.flat[:: size + 1] /= 2
        inverses.append(inverse)
        weights[series] = inverse @ response
        pull[series] = linear.back(series, weights[series])
        spread += linear.back(series, linear.back(series, inverse).T)
        noise_traces += inverse.diagonal() @ noises[series]
    slope = -np.r_[prior.traces(spread), noise_traces]
    information = np.zeros((len(slope), len(slope)))
    moved = prior.times(pull)
    for series, inverse in enumerate(inverses):
        parts = np.c_[
            linear.times(series, moved[series]), noises[series] * weights[series, :, None]
        ]
        slope += weights[series] @ parts
        information += parts.T @ inverse @ parts
    return slope * variances / 2, information * np.outer(variances, variances) / 2, pull
