"""Learn how large each effect is, by maximising the marginal likelihood under a weak prior."""

import numpy as np
from scipy.linalg import lapack

from nowcast_core.arrays import Floats
from nowcast_core.models.pooled.kernels import Prior
from nowcast_core.models.pooled.laplace import Cells, Linear, cholesky

# The prior on each log variance: a standard deviation may well be half or twice its guess.
LOG_VARIANCE_SD = 1.4
ROUNDS = 5
LONGEST_STEP = 1.5


def learn_variances(cells: Cells, prior: Prior) -> Floats:
    """[name] Variances that the series share, by average-information Newton steps.

    Gilmour, Thompson and Cullis, "Average information REML", with the state moving in turn.
    """
    variances, state = prior.guess, cells.start()
    state = Linear.at(cells, state, prior.belief(variances), far=True).improve()
    precision = LOG_VARIANCE_SD**-2
    for _ in range(ROUNDS):
        linear = Linear.at(cells, state, prior.belief(variances))
        score, information, pull = _score(linear, prior, variances)
        state = linear.advance(pull)
        score -= precision * np.log(variances / prior.guess)
        step = np.linalg.solve(information + (precision + 0.5) * np.eye(len(score)), score)
        variances = variances * np.exp(step.clip(-LONGEST_STEP, LONGEST_STEP))
    return variances


def _score(linear: Linear, prior: Prior, variances: Floats) -> tuple[Floats, Floats, Floats]:
    """The gradient and the information in the log variances, and each series' best state."""
    seen = linear.expected > 0
    noises = np.stack([seen / linear.expected.clip(1e-6), seen * prior.scatter], axis=2)
    size, effects = seen.shape[1], len(prior.state)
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
    score = -np.r_[prior.state.reshape(effects, -1) @ spread.ravel(), noise_traces]
    information = np.zeros((len(score), len(score)))
    moved = (prior.state.reshape(-1, size) @ pull.T).reshape(effects, size, -1).T
    for series, inverse in enumerate(inverses):
        parts = np.c_[
            linear.times(series, moved[series]), noises[series] * weights[series, :, None]
        ]
        score += weights[series] @ parts
        information += parts.T @ inverse @ parts
    return score * variances / 2, information * np.outer(variances, variances) / 2, pull
