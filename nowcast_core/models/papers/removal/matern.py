"""A Matérn process about an unknown level, seen through a nugget and through known noise."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.optimize import minimize

from nowcast_core.data.arrays import Floats

POLYNOMIALS = {0.5: (1.0,), 1.5: (1.0, 1.0), 2.5: (1 / 3, 1.0, 1.0)}  # by smoothness ν
ROOT_POISSON_VARIANCE = 0.25
# On the logs of: the process's sd over the data's; its range in steps; the nugget's sd. Below
# these, a flat past would rule out any trend; the process could not be told from the nugget; and
# the root of even a rare count varies more.
BOUNDS = ((-1.5, 2.0), (np.log(3.0), 6.0), (np.log(0.3), 12.0))
JITTER = 1e-9


@dataclass(frozen=True, eq=False)
class Matern:
    """y = level + f + nugget + noise, on a regular grid from time 0."""

    smoothness: float
    centre: float
    spread: float  # the variance of the level about the centre, and the unit of f's
    logs: Floats  # as in BOUNDS

    @classmethod
    def about(cls, values: Floats, smoothness: float) -> "Matern":
        """A starting point for `fit`."""
        centre = float(values.mean())
        logs = np.log([1.0, 20.0, 0.5 + 0.02 * centre])
        return cls(smoothness, centre, float(values.var()) + ROOT_POISSON_VARIANCE, logs)

    @property
    def nugget(self) -> float:
        """Its variance."""
        return float(np.exp(2 * self.logs[2]))

    def covariance(self, times: int) -> Floats:
        """Of level + f."""
        time = np.arange(times)
        apart = time / np.exp(self.logs[1])
        shape = np.polyval(POLYNOMIALS[self.smoothness], apart) * np.exp(-apart)
        return self.spread * (1 + np.exp(2 * self.logs[0]) * shape)[np.abs(time[:, None] - time)]

    def fit(self, values: Floats, noise: Floats) -> "Matern":
        """By maximum likelihood."""
        away = values - self.centre

        def loss(logs: Floats) -> float:
            factor = replace(self, logs=logs)._factor(noise)
            return np.log(factor[0].diagonal()).sum() + away @ cho_solve(factor, away) / 2

        found = minimize(loss, self.logs, method="L-BFGS-B", bounds=BOUNDS, options={"ftol": 1e-5})
        return replace(self, logs=found.x)

    def leave_one_out(self, values: Floats, noise: Floats) -> tuple[Floats, Floats]:
        """The mean and variance of each y without its noise, given all the others."""
        inverse = cho_solve(self._factor(noise), np.eye(len(values)))
        variance = 1 / inverse.diagonal()
        mean = values - variance * (inverse @ (values - self.centre))
        return mean, np.maximum(variance - noise, self.nugget)

    def draw(
        self, values: Floats, noise: Floats, times: int, draws: int, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """[time, draw] From the posterior: level + f, and that plus the nugget."""
        seen, covariance = len(values), self.covariance(times)
        root = np.linalg.cholesky(covariance + JITTER * self.spread * np.eye(times))
        smooth = self.centre + root @ rng.normal(size=(times, draws))
        nugget = rng.normal(0, np.sqrt(self.nugget), (times, draws))
        error = np.sqrt(noise)[:, None] * rng.normal(size=(seen, draws))
        pull = cho_solve(self._factor(noise), values[:, None] - (smooth + nugget)[:seen] - error)
        smooth += covariance[:, :seen] @ pull
        nugget[:seen] += self.nugget * pull
        return smooth, smooth + nugget

    def _factor(self, noise: Floats) -> tuple[Floats, bool]:
        return cho_factor(self.covariance(len(noise)) + np.diag(noise + self.nugget), lower=True)
