"""The full removal model."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from nowcast_core.data.arrays import Floats
from nowcast_core.data.task import Task
from nowcast_core.models.interface import AreaDraws, Shared
from nowcast_core.models.papers.convergence import CHAINS, Schedule, judge
from nowcast_core.models.papers.log_walk import extend_walk, negative_binomial, rate_and_drift
from nowcast_core.models.papers.removal import gibbs
from nowcast_core.models.papers.removal.catches import Catches
from nowcast_core.models.papers.removal.delays import Delays, fit_delays
from nowcast_core.models.papers.removal.fast import Approximation
from nowcast_core.models.papers.removal.options import RemovalOptions

THIN = 8
PILOT_SWEEPS = 100
TYPICAL_SCALARS = np.array([0.15, 30.0, 0.03, 0.003])  # chains start within a factor e of these
SCALAR_NAMES = ("sigma", "size", "low report share", "low report chance")


@dataclass(frozen=True)
class Removal(RemovalOptions):
    """Altmejd et al., Appendix A.4.

    log μ is a random walk, and the count d ~ NegBin(μ, φ). Each report catches each unreported case
    with a chance p ~ Beta(α, β), or, for a share π of reports, with a low chance p₀.
    """

    name: ClassVar[str] = "removal"

    def draw(self, task: Task, shared: Shared, area: int, rng: np.random.Generator) -> AreaDraws:
        catches = Catches.of(task, area, self.history, self.clock)
        schedule = Schedule(self.draws, THIN)
        chains = sample(catches, schedule, rng)
        sigma, size = schedule.pool(chains.scalars)[[gibbs.SIGMA, gibbs.SIZE]]
        date = task.time - catches.start
        walk = extend_walk(schedule.pool(chains.log_rate), sigma, date, rng)
        intensity, drift = rate_and_drift(walk, task.window.step)
        counts = schedule.pool(catches.reported + chains.unreported).take(date, 0, mode="clip")
        ahead = date >= len(catches.reported)
        counts[ahead] = negative_binomial(intensity[ahead], size, rng)

        watched = dict(zip(SCALAR_NAMES, np.moveaxis(chains.scalars, -1, 0), strict=True))
        watched["newest count"] = catches.reported[-1] + chains.unreported[..., -1]
        watched["unreported total"] = chains.unreported.sum(axis=-1)
        watched["mean log alpha and beta"] = chains.delays.mean(axis=-1)
        diagnostics, warnings = judge(watched)
        count = catches.counts(task, area, counts)
        return AreaDraws(count, intensity, drift, diagnostics=diagnostics, warnings=warnings)


@dataclass(frozen=True, eq=False)
class Chains:
    """The fields of `gibbs.State`, as [chain, draw, ...]."""

    scalars: Floats
    log_rate: Floats
    unreported: Floats
    delays: Floats


def sample(catches: Catches, schedule: Schedule, rng: np.random.Generator) -> Chains:
    """The simplified model scatters the chains' starts, and its precision shapes their steps.

    It knows no low reports, so a pilot run finds those and the delays are fitted again without.
    """
    rough = Approximation(catches, smoothness=0.5)
    delays, dates = rough.delays, len(catches.reported)

    def run(warm_up: int, out: Floats) -> gibbs.State:
        unreported = np.zeros(dates)
        unreported[rough.open] = rough.unreported(np.full((len(rough.open), 1), rng.random()))[:, 0]
        data = _data(catches, delays)
        state = gibbs.State(
            TYPICAL_SCALARS * np.exp(rng.uniform(-1, 1, gibbs.SCALARS)),
            np.log(catches.reported + unreported + 0.5),
            unreported,
            delays.parameters + data.whitener @ rng.normal(size=len(delays.parameters)),
            np.empty((len(data.design), 5)),
            np.ones(len(catches.added)),
        )
        gibbs.run_chain(data, state, warm_up, schedule.thin, out, rng)
        return state

    out = np.empty((CHAINS, schedule.kept, gibbs.SCALARS + 2 * dates + len(delays.parameters)))
    pilot = run(PILOT_SWEEPS, out[0, :0])
    delays = fit_delays(catches, pilot.unreported[:, None], delays, pilot.ordinary)
    for chain in out:
        run(schedule.warm_up, chain)
    return Chains(*np.split(out, gibbs.SCALARS + dates * np.arange(3), axis=-1))


def _data(catches: Catches, delays: Delays) -> gibbs.Data:
    return gibbs.Data(
        catches.reported,
        int(catches.complete.sum()),
        catches.bounds,
        catches.added,
        catches.later,
        catches.kind,
        delays.prior.design,
        delays.prior.mean,
        delays.prior.precision,
        np.linalg.inv(np.linalg.cholesky(delays.precision)).T.copy(),
    )
