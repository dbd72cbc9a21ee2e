"""A random walk on the log rate, and one delay distribution for the whole window."""

from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from nowcast_core.data.arrays import Floats
from nowcast_core.data.errors import NowcastError
from nowcast_core.data.task import Task
from nowcast_core.models.increments import Increments, short_history
from nowcast_core.models.interface import AreaDraws, Shared
from nowcast_core.models.papers.convergence import CHAINS, Schedule, judge
from nowcast_core.models.papers.log_walk import extend_walk, negative_binomial, rate_and_drift
from nowcast_core.models.papers.nobbs.sampler import POISSON_SIZE, State, run_chain

COMPLETE_STEPS = 14  # by default, the window holds this many reference dates with every lag
# Sweeps for each draw. A small table mixes more slowly and costs less, so it gets more.
CELL_VISITS, FEWEST_SWEEPS, MOST_SWEEPS = 5000, 2, 6


@dataclass(frozen=True)
class Nobbs:
    """n[t, d] ~ NegBin(exp(α[t]) β[d], r), α[t] ~ N(α[t − 1], σ²), β ~ Dirichlet.

    McGough et al., "Nowcasting by Bayesian Smoothing". n is the increment at lag d.
    """

    name: ClassVar[str] = "nobbs"

    window: int | None = None  # days of reference dates; by default, max_delay and 14 steps
    counts: Literal["negative-binomial", "poisson"] = "negative-binomial"
    concentration: float = 0.1  # the Dirichlet's parameter for each lag
    draws: int = 1000

    def __post_init__(self) -> None:
        if self.counts not in ("negative-binomial", "poisson"):
            raise NowcastError(
                f"nobbs: counts must be 'negative-binomial' or 'poisson', not {self.counts!r}"
            )
        short = self.window is not None and self.window < 1
        if short or not 0 < self.concentration < np.inf or self.draws < 1:
            raise NowcastError("nobbs needs window ≥ 1, concentration > 0 and draws ≥ 1")

    def learn(self, task: Task) -> Shared:
        if self.window is not None and self.window <= task.max_delay:
            raise NowcastError(
                f"nobbs: a window of {self.window} days cannot show delays of up to "
                f"{task.max_delay}; make it longer than max_delay"
            )
        return Shared(warnings=short_history(task))

    def draw(self, task: Task, shared: Shared, area: int, rng: np.random.Generator) -> AreaDraws:
        increments, step = Increments.of(task, area), task.window.step
        length = len(task.window.lags) - 1 + COMPLETE_STEPS
        if self.window is not None:
            length = -(-self.window // step)
        start = max(increments.last + 1 - length, 0)
        added = increments.rising[start : increments.last + 1]
        lags = np.flatnonzero(~np.isnan(added).all(axis=0))  # the rest get no share of cases
        reported = task.reported[area].clip(0)[:, None].repeat(self.draws, axis=1)
        if not lags.any():
            warning = "no usable report shows a delay, so no late cases are added"
            return AreaDraws(reported, reported, np.zeros_like(reported), warnings=(warning,))

        sweeps = CELL_VISITS // int(np.isfinite(added).sum())
        schedule = Schedule(self.draws, min(max(sweeps, FEWEST_SWEEPS), MOST_SWEEPS))
        chains = np.stack([self._chain(added[:, lags], schedule, rng) for _ in range(CHAINS)])
        (sigma, size), walk, share = np.split(schedule.pool(chains), [2, 2 + len(added)])
        rate, drift = rate_and_drift(extend_walk(walk, sigma, task.time - start, rng), step)
        day, lag = np.nonzero(lags >= increments.next_lag(task.time)[:, None])
        np.add.at(reported, day, negative_binomial(rate[day] * share[lag], size, rng))

        watched = {"sigma": chains[..., 0], "size": chains[..., 1]}
        if np.nansum(added):  # otherwise any rate near zero fits, and which one does not matter
            watched["newest intensity"] = np.exp(chains[..., 1 + len(added)])
            watched["mean delay"] = chains[..., -len(lags) :] @ task.window.lags[lags]
        if self.counts == "poisson":
            del watched["size"]
        diagnostics, warnings = judge(watched)
        return AreaDraws(reported, rate, drift, diagnostics=diagnostics, warnings=warnings)

    def _chain(self, added: Floats, schedule: Schedule, rng: np.random.Generator) -> Floats:
        """From a start that is scattered about the table's margins."""
        seen, filled = ~np.isnan(added), np.nan_to_num(added)
        rate = np.ones(len(added))
        for _ in range(20):
            weight = (filled.sum(axis=0) + self.concentration) / (rate @ seen)
            usual = weight.sum()
            weight /= usual
            pull = min(1 / usual, 1.0)  # a case's worth, so that a row with no news has a rate
            rate = (filled.sum(axis=1) + pull * usual) / (seen @ weight + pull)
        log_rate = np.log(rate) + rng.normal(size=len(rate)) / np.sqrt(1 + rate)
        loss, trial = np.zeros((2, *added.shape))
        state = State(added.copy(), log_rate, weight, loss, trial, np.zeros(len(rate)))
        size = POISSON_SIZE if self.counts == "poisson" else rng.lognormal(1.5, 1.0)
        out = np.empty((schedule.kept, 2 + sum(added.shape)))
        run_chain(state, float(self.concentration), size, schedule.warm_up, schedule.thin, out, rng)
        return out
