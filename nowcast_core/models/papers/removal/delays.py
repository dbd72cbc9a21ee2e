"""The chance that a report catches an unreported case: Beta(α, β), by delay and by holiday.

Altmejd et al., Appendix A.2. The parameters are one vector: log α for each group of delays and the
log of its two holiday factors, then the same for β.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import betaln, digamma, gammaln

from nowcast_core.data.arrays import Floats
from nowcast_core.data.task import Task
from nowcast_core.models.increments import short_history
from nowcast_core.models.interface import LagPriors, Shared
from nowcast_core.models.papers.removal.catches import KINDS_IN_GROUP, Catches, Clock

FACTORS = 2
# The paper's flat prior leaves the posterior improper, since α and β can grow together. Ours is
# normal, on log α and on the log odds α/β. These are its standard deviations.
LEVEL_SD = 7.0
FACTOR_SD = 1.0
FIRST_STEPS_SD, STEP_SD = (2.0, 1.0, 0.5), 0.3  # between groups: reporting starts abruptly
MOST_ITERATIONS, CLOSE_ENOUGH = 60, 0.01  # the second in units of log posterior
NEARLY_CERTAIN = 1e-6  # keeps a Beta for completeness proper where none or all is reported


@dataclass(frozen=True, eq=False)
class Prior:
    design: Floats  # [kind, parameter / 2]; log α and log β are linear in it
    mean: Floats  # [parameter]
    precision: Floats  # [parameter, parameter]

    @classmethod
    def of(cls, groups: int) -> "Prior":
        group, flags = np.divmod(np.arange(KINDS_IN_GROUP * groups), KINDS_IN_GROUP)
        design = np.column_stack([np.eye(groups)[group], flags % 2, flags // 2])
        unit = np.eye(groups + FACTORS)
        step_sd = np.r_[FIRST_STEPS_SD, np.full(groups, STEP_SD)][: groups - 1, None]
        steps = np.diff(unit[:groups], axis=0) / step_sd
        root = np.vstack([steps, unit[:groups] / LEVEL_SD, unit[groups:] / FACTOR_SD])
        is_group = np.r_[np.ones(groups), np.zeros(FACTORS)]
        return cls(
            design, np.r_[is_group, 2 * is_group], np.kron([[2, -1], [-1, 1]], root.T @ root)
        )

    def shapes(self, parameters: Floats) -> Floats:
        """[2, kind] α and β."""
        return np.exp(parameters.reshape(2, -1) @ self.design.T)


@dataclass(frozen=True, eq=False)
class Delays:
    """The posterior mode, and the precision about it."""

    prior: Prior
    parameters: Floats
    precision: Floats

    @property
    def shapes(self) -> Floats:
        return self.prior.shapes(self.parameters)


def fit_delays(
    catches: Catches, unreported: Floats, start: Delays | None = None, trust: Floats | None = None
) -> Delays:
    """MAP, averaging the likelihood's log over equally likely values [date, value].

    `trust` weights each catch. The steps are Fisher scoring, with the information taken from the
    catches' own scores.
    """
    values = unreported.shape[1]
    copies = np.where(catches.complete[catches.date], 1, values)
    catch, value = np.nonzero(np.arange(values) < copies[:, None])
    added, kind, weight = catches.added[catch], catches.kind[catch], 1 / copies[catch]
    if trust is not None:
        weight *= trust[catch]
    left = catches.later[catch] + unreported[catches.date[catch], value]
    prior = Prior.of(catches.groups)

    def log_posterior(parameters: Floats) -> float:
        alpha, beta = prior.shapes(parameters)
        each = betaln(alpha[kind] + added, beta[kind] + left) - betaln(alpha, beta)[kind]
        away = parameters - prior.mean
        return float(weight @ each - away @ prior.precision @ away / 2)

    def by_kind(each: Floats) -> Floats:
        return np.bincount(kind, weight * each, len(prior.design)) * prior.design.T

    parameters = prior.mean if start is None else start.parameters
    best = log_posterior(parameters)
    for _ in range(MOST_ITERATIONS):
        alpha, beta = prior.shapes(parameters)[:, kind]
        scores = _scores(alpha, beta, added, left)
        gradient = np.concatenate([by_kind(score).sum(axis=1) for score in scores])
        gradient -= prior.precision @ (parameters - prior.mean)
        information = np.block([[by_kind(a * b) @ prior.design for b in scores] for a in scores])
        step = np.linalg.solve(information + prior.precision, gradient)
        if gradient @ step < CLOSE_ENOUGH:
            break
        step /= max(np.abs(step).max(), 1.0)
        while (new := log_posterior(parameters + step)) < best and np.abs(step).max() > 1e-6:
            step /= 2
        parameters, best = parameters + step, new
    return Delays(prior, parameters, information + prior.precision)


def _scores(alpha: Floats, beta: Floats, added: Floats, left: Floats) -> list[Floats]:
    """The beta-binomial's derivatives by log α and log β."""
    both = digamma(alpha + beta) - digamma(alpha + beta + added + left)
    return [x * (digamma(x + n) - digamma(x) + both) for x, n in ((alpha, added), (beta, left))]


def log_likelihood(
    added: Floats, later: Floats, alpha: Floats, beta: Floats, unreported: Floats
) -> Floats:
    """[value] Of one date's catches, up to a constant, for each number still unreported."""
    left = later + unreported[:, None]
    at_large = left + added
    ways = gammaln(at_large + 1) - gammaln(left + 1)
    return (ways + gammaln(left + beta) - gammaln(at_large + alpha + beta)).sum(axis=1)


def learn_completeness(task: Task, history: int, clock: Clock) -> Shared:
    """Betas for the share that is known on the as-of date, with the moments that MAP implies."""
    lags = task.window.lags
    alpha, beta = np.empty((2, len(task.areas), len(lags)))
    for area in range(len(task.areas)):
        catches = Catches.of(task, area, history, clock)
        a, b = fit_delays(catches, catches.guess[:, None]).shapes[:, catches.kinds]
        missed = np.prod(b / (a + b), axis=1, where=catches.kinds >= 0)
        square = missed * np.prod((b + 1) / (a + b + 1), axis=1, where=catches.kinds >= 0)
        size = (missed - square) / (square - missed**2).clip(1e-300)
        missed = np.r_[np.where(catches.complete, 0, missed), 1.0]  # the last: not yet reported on
        date = len(task.window.reference_days) - 1 - catches.start - np.arange(len(lags))
        date = date.clip(0, len(size))
        mean = (1 - missed[date]).clip(NEARLY_CERTAIN, 1 - NEARLY_CERTAIN)
        size = np.r_[size, 0.0][date].clip(1, 1 / NEARLY_CERTAIN)
        alpha[area], beta[area] = mean * size, (1 - mean) * size
    return Shared(lag_priors=LagPriors(lags, alpha, beta), warnings=short_history(task))
