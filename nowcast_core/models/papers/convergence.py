"""Whether Markov chains have mixed, after Vehtari et al., "Rank-normalization, folding, and
localization: an improved R-hat for assessing convergence of MCMC"."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from nowcast_core.data.arrays import Floats
from nowcast_core.models.interface import Diagnostic

CHAINS = 4
# Beyond these, the ends of a 95% interval move visibly from one seed to the next.
WORST_R_HAT = 1.05
FEWEST_EFFECTIVE = 100
SHORTEST_CHAIN = 8  # each half needs a variance and two pairs of autocorrelations


@dataclass(frozen=True)
class Schedule:
    """How long each chain runs so that together they give `draws`."""

    draws: int
    thin: int  # sweeps for each draw kept

    @property
    def kept(self) -> int:
        return max(-(-self.draws // CHAINS), SHORTEST_CHAIN)

    @property
    def warm_up(self) -> int:
        return 100 + self.kept * self.thin // 5

    def pool(self, chains: Floats) -> Floats:
        """Merge the chains: [..., draw] from [chain, kept, ...]."""
        mixed = chains.swapaxes(0, 1).reshape(-1, *chains.shape[2:])
        return np.moveaxis(mixed[: self.draws], 0, -1)


def mixing(chains: Floats) -> tuple[float, float]:
    """R-hat and the bulk effective sample size of [chain, draw].

    R-hat is the worse of the draws' own, which compares the chains' locations, and that of their
    distances from the median, which compares their scales.
    """
    bulk, size = _rank_normalised(chains)
    folded, _ = _rank_normalised(np.abs(chains - np.median(chains)))
    return max(bulk, folded), size


def _rank_normalised(chains: Floats) -> tuple[float, float]:
    """Split R-hat and the effective sample size of the draws' normal scores."""
    half = chains.shape[1] // 2
    split = np.concatenate([chains[:, :half], chains[:, -half:]])
    _, place, ties = np.unique(split.ravel(), return_inverse=True, return_counts=True)
    if len(ties) == 1:
        return 1.0, float(split.size)
    rank = (ties.cumsum() - (ties - 1) / 2)[place].reshape(split.shape)
    score = ndtri((rank - 3 / 8) / (split.size + 1 / 4))
    power = np.abs(np.fft.rfft(score - score.mean(axis=1, keepdims=True), 2 * half)) ** 2
    covariance = np.fft.irfft(power)[:, :half].mean(axis=0) / half
    within = max(covariance[0] * half / (half - 1), 1e-12)
    overall = covariance[0] + score.mean(axis=1).var(ddof=1)
    correlation = np.r_[1.0, 1 - (within - covariance[1:]) / overall]
    pairs = correlation[: half // 2 * 2].reshape(-1, 2).sum(axis=1)
    time = 2 * np.minimum.accumulate(pairs).clip(0).sum() - 1  # Geyer's monotone sequence
    return float(np.sqrt(overall / within)), float(split.size / max(time, 1.0))


def judge(watched: Mapping[str, Floats]) -> tuple[tuple[Diagnostic, ...], tuple[str, ...]]:
    """Diagnostics for each named [chain, draw], and a warning if any has mixed poorly."""
    diagnostics, poor = [], []
    for name, chains in watched.items():
        r_hat, size = mixing(chains)
        diagnostics += [
            Diagnostic("posterior_median", name, float(np.median(chains))),
            Diagnostic("r_hat", name, r_hat),
            Diagnostic("effective_sample_size", name, size),
        ]
        if r_hat > WORST_R_HAT or size < FEWEST_EFFECTIVE:
            poor.append((size, r_hat, name))
    if not poor:
        return tuple(diagnostics), ()
    size, r_hat, name = min(poor)
    return tuple(diagnostics), (
        f"the sampler mixed poorly: {name} has R-hat {r_hat:.2f} and an effective sample size "
        f"of {size:.0f}; raise the option draws",
    )
