"""The chain ladder, with uncertainty from its own past errors."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from nowcast_core.data.arrays import Bools, Floats, Ints
from nowcast_core.data.errors import NowcastError
from nowcast_core.data.negative_binomial import log_mass
from nowcast_core.data.task import Task
from nowcast_core.models.increments import Increments, short_history
from nowcast_core.models.interface import AreaDraws, Shared
from nowcast_core.models.pooled.history import by_report

# The negative binomial sizes that are tried: from wildly uncertain to nearly Poisson.
SIZES = np.geomspace(0.3, 1000, 25)


@dataclass(frozen=True)
class ChainLadder:
    """Scale each count by how much recent counts of its age went on to grow. Areas stand alone.

    With p the share reported by a date's lag and y its count so far, the cases still to come are
    negative binomial with mean (y + 1 − p)(1 − p) / p. Its size, for each lag, best explains what
    followed the same predictions at recent reports. The method is that of Johnson et al.,
    "Baseline nowcasting methods for handling delays in epidemiological data". At a lag whose
    counts have lately fallen, the error is normal instead, with a variance in proportion to the
    count.
    """

    name: ClassVar[str] = "chain-ladder"

    history: int = 21  # steps (days, weeks or months) of reports to learn from
    draws: int = 1000

    def __post_init__(self) -> None:
        if self.history < 1 or self.draws < 1:
            raise NowcastError("chain-ladder needs history ≥ 1 and draws ≥ 1")

    def learn(self, task: Task) -> Shared:
        return Shared(warnings=short_history(task))

    def draw(self, task: Task, shared: Shared, area: int, rng: np.random.Generator) -> AreaDraws:
        increments = Increments.of(task, area)
        counts, last = increments.counts.clip(0), increments.last
        share = completeness(counts, increments.sound[increments.report], self.history)
        errors = PastErrors.of(
            counts, share, np.flatnonzero(increments.updated[: last + 1])[-self.history - 1 :]
        )

        lag = increments.next_lag(task.time) - 1
        so_far = task.reported[area].clip(0)
        mean = _expected(so_far, share[last, lag], 1.0) * (task.time >= 0)
        # A date of which nothing shows yet is like the latest few that do.
        first = max(task.window.first_lag, int(np.argmax(share[last] > 0)))
        blind = (lag < first) & (task.time >= 0)
        level = (so_far + mean)[~blind & (task.time >= 0)][-3:]
        mean[blind] = (level.sum() / max(len(level), 1) - so_far[blind]).clip(0)
        lag, shape = lag.clip(first)[:, None], (len(mean), self.draws)
        size, so_far, mean = errors.size[lag], so_far[:, None], mean[:, None]
        rates, cases, noise = rng.spawn(3)  # streams of their own: a horizon only adds draws
        arrivals = cases.poisson(rates.gamma(size, mean.clip(0) / size, shape))
        changes = np.rint(
            noise.normal(mean, np.sqrt(errors.variance[lag] * (so_far + mean.clip(0))), shape)
        )
        return AreaDraws((so_far + np.where(errors.fell[lag], changes, arrivals)).clip(0) + 0.0)


def completeness(counts: Floats, usable: Bools, history: int) -> Floats:
    """[report, lag] The share reported by each lag, estimated from the reports up to then."""
    both = np.isfinite(counts[:, 1:] + counts[:, :-1]) & usable[:, 1:]
    sums = []
    for values in (counts[:, :-1], counts[:, 1:]):
        total = by_report(np.pad(np.where(both, values, 0), [(0, 0), (1, 0)])).cumsum(axis=0)
        sums.append(total - np.pad(total, [(history, 0), (0, 0)])[: len(total)])
    kept = np.divide(sums[0], sums[1], out=np.ones(counts.shape), where=sums[1] > 0)
    return np.cumprod(np.roll(kept, -1, axis=1)[:, ::-1], axis=1)[:, ::-1]


def _expected(so_far: Floats, share: Floats, later_share: Floats | float) -> Floats:
    """The cases that arrive while completeness goes from one share to the other."""
    rate = np.divide(
        so_far + (1 - share).clip(0), share, out=np.zeros(share.shape), where=share > 0
    )
    return rate * (later_share - share)


@dataclass(frozen=True, eq=False)
class PastErrors:
    """[lag] Each recent report's predictions, against the change since then."""

    size: Floats  # the likeliest negative binomial size
    variance: Floats  # for each case
    fell: Bools

    @classmethod
    def of(cls, counts: Floats, share: Floats, reports: Ints) -> "PastErrors":
        report, last, lag = reports[:-1, None], reports[-1], np.arange(counts.shape[1])
        time = (report - lag).clip(0)
        now = (last - time).clip(max=lag[-1])
        known = (report >= lag) & np.isfinite(counts[time, lag])
        before, after = (np.where(known, counts[time, x], 0) for x in (lag, now))
        mean = _expected(before, share[report, lag], share[report, now]) * known
        size, change = SIZES[:, None, None], after - before
        chance = size / (size + np.where(mean > 0, mean, 1))
        likelihood = log_mass(np.rint(change).clip(0), size, chance) * (mean > 0)
        # Where no error has been seen, the tie goes to a size of one, which is wide.
        likeliest = (likelihood.sum(axis=1) - 1e-6 * np.log(size[:, 0]) ** 2).argmax(axis=0)
        variance = ((change - mean) ** 2).sum(axis=0) / (after.sum(axis=0) + 1)
        return cls(SIZES[likeliest], variance, np.asarray((change < 0).any(axis=0)))
