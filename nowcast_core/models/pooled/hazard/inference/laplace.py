"""The posterior of each series' state, by Gauss-Newton steps on its cells' counts.

A state's `dual` is the inverse of the prior covariance times that state.
"""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import lapack

from nowcast_core.data.arrays import Bools, Floats, Ints
from nowcast_core.models.pooled.hazard.equations import expected_cases
from nowcast_core.models.pooled.margins import OFFSET

# The variance of a cell that says nothing.
UNSEEN = 1e6
# Any cell may hold a stray case, which says nothing about the rest.
STRAY = 0.01
# One wild cell must not drag the rest: it counts as about this many standard deviations.
WILD = 5.0
# Shares of a Gauss-Newton step to try: the full one overshoots where a hazard saturates.
STEP_LENGTHS = (1.0, 0.6, 0.3, 0.1, 0.02)


@dataclass(frozen=True, eq=False)
class Cells:
    """Counts, and what the parent series expects of them."""

    count: Floats  # [series, row, bin]
    hazard: Floats  # [series, row, bin]; zero where nothing could have been reported
    level: Floats  # [series, row], log of the final count

    def __getitem__(self, series: Bools) -> Self:
        return type(self)(*(getattr(self, field.name)[series] for field in fields(self)))

    def __len__(self) -> int:
        return len(self.count)

    @property
    def rank(self) -> Ints:
        """[series] Place in order of size."""
        return np.argsort(np.argsort(self.count.sum(axis=(1, 2)), kind="stable"))

    def hazards(self, state: Floats) -> Floats:
        hazard = self.hazard.copy()
        hazard[..., :-1] *= np.exp(state[..., :-1].clip(-30, 30))
        return hazard.clip(max=30)

    def expected(self, state: Floats) -> Floats:
        return expected_cases(self.level + state[..., -1], self.hazards(state))

    def start(self) -> Floats:
        """A state with the parent's delays, and levels near the counts."""
        state = np.zeros(self.count.shape)
        seen, expected = self.count.sum(axis=2).clip(0), self.expected(state).sum(axis=2)
        size = (seen.sum(axis=1, keepdims=True) + 0.5) / (
            expected.sum(axis=1, keepdims=True) + 1e-9
        )
        state[..., -1] = np.log(size * (seen + OFFSET) / (size * expected + OFFSET))
        return state


@dataclass(frozen=True, eq=False)
class Variances:
    """The model at given variances. A count's variance is dispersion · mean + scatter · mean²."""

    covariance: Floats  # [cell, cell], of the state
    dispersion: float
    scatter: Floats  # [cell]

    @cached_property
    def _factor(self) -> Floats:
        return cholesky(self.covariance + 1e-8 * np.eye(len(self.covariance)))

    def dual(self, state: Floats) -> Floats:
        """[series, cell] covariance⁻¹ · state."""
        return lapack.dpotrs(self._factor, state.reshape(len(state), -1).T, lower=True)[0].T


@dataclass(frozen=True, eq=False)
class Linear:
    """The model near a state: response = jacobian · state + noise."""

    cells: Cells
    state: Floats
    variances: Variances
    jacobian: Floats  # [series, row, bin, bin]; rows do not affect each other
    expected: Floats  # [series, cell], counts; zero where nothing could have been reported
    residual: Floats  # [series, cell], relative to the expected count
    noise: Floats  # [series, cell], variances

    @classmethod
    def at(cls, cells: Cells, state: Floats, variances: Variances, far: bool = False) -> "Linear":
        """`far` from the mode, residuals on the log scale make for better steps."""
        hazard, bins = cells.hazards(state), state.shape[-1]
        jacobian = -hazard[..., None, :] * np.tri(bins, k=-1)
        own = hazard.clip(1e-9)
        jacobian[..., np.arange(bins), np.arange(bins)] = own / np.expm1(own)
        expected = cells.expected(state) + STRAY
        jacobian[..., -1] = 1
        jacobian *= 1 - STRAY / expected[..., None]
        flat = (len(cells), -1)
        expected, count = expected.reshape(flat), cells.count.reshape(flat)
        seen = cells.hazard.reshape(flat) > 0
        noise = variances.dispersion / expected + variances.scatter
        if far:
            residual = np.log((count.clip(0) + OFFSET) / (expected + OFFSET)) * (
                1 + OFFSET / expected
            )
        else:
            residual = count / expected - 1
        limit = WILD * np.sqrt(noise) + 1 + 1 / expected
        residual = residual.clip(-limit, limit)
        noise = np.where(seen, noise, UNSEEN)
        return cls(cells, state, variances, jacobian, expected * seen, residual * seen, noise)

    @cached_property
    def response(self) -> Floats:
        """[series, cell]"""
        return (self.jacobian @ self.state[..., None]).reshape(self.residual.shape) + self.residual

    def times(self, series: int, matrix: Floats) -> Floats:
        """jacobian · matrix, for a matrix [cell, ...]."""
        blocks = self.jacobian[series]
        return (blocks @ matrix.reshape(*blocks.shape[:2], -1)).reshape(matrix.shape)

    def back(self, series: int, matrix: Floats) -> Floats:
        """jacobianᵀ · matrix."""
        blocks = self.jacobian[series].swapaxes(1, 2)
        return (blocks @ matrix.reshape(*blocks.shape[:2], -1)).reshape(matrix.shape)

    def covariance(self, series: int) -> Floats:
        """[cell, cell] Of the response."""
        covariance = self.times(series, self.times(series, self.variances.covariance).T)
        covariance.flat[:: len(covariance) + 1] += self.noise[series]
        return covariance

    def improve(self) -> Floats:
        """The state after one Gauss-Newton step."""
        dual = np.empty(self.response.shape)
        for series, response in enumerate(self.response):
            factor = cholesky(self.covariance(series))
            dual[series] = self.back(series, lapack.dpotrs(factor, response, lower=True)[0])
        return self.advance(dual)

    def advance(self, dual: Floats) -> Floats:
        """The most probable of a few states on the way to covariance · dual."""
        step = (dual @ self.variances.covariance).reshape(self.state.shape) - self.state
        here = self.variances.dual(self.state)
        count = self.expected * (1 + self.residual)
        scatter, dispersion = self.variances.scatter, self.variances.dispersion
        scores = []
        for length in STEP_LENGTHS:
            state = self.state + length * step
            mean = self.cells.expected(state).reshape(count.shape) + STRAY
            spread = np.log1p(mean * scatter / dispersion)
            fit = count * (np.log(mean) - spread) / dispersion - spread / scatter
            prior = (here + length * (dual - here)) * state.reshape(count.shape) / 2
            scores.append((fit * (self.expected > 0) - prior).sum(axis=1))
        return self.state + np.take(STEP_LENGTHS, np.argmax(scores, axis=0))[:, None, None] * step


def cholesky(covariance: Floats) -> Floats:
    """The lower factor. Overwrites its argument."""
    factor, failed = lapack.dpotrf(covariance.T, lower=True, overwrite_a=True)
    if failed:
        raise np.linalg.LinAlgError("a covariance is not positive definite")
    return factor
