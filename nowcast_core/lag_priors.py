"""Beta priors for completeness at each lag: Jersakova et al., equations 1 to 4.

A prior matches the mean and variance of the shares that were reported by that lag, on the latest
reference dates that have settled. With large counts and a long history that is the paper's
recipe. Otherwise, three things keep it sound:

- the variance leaves out binomial noise, which the models add themselves;
- an area leans on the whole feed, the more so the fewer cases it has;
- a date that is not quite complete is scaled up by the feed's lag-to-lag growth.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from nowcast_core.arrays import Bools, Floats, Ints
from nowcast_core.errors import NowcastError
from nowcast_core.models.interface import Diagnostic, LagPriors, Shared
from nowcast_core.neighbours import neighbourhoods, stability
from nowcast_core.task import Fault, Task

DATES = 14  # the paper's two weeks
SPATIAL_DATES = 3  # neighbours stand in for history, so their priors can follow a change
ENOUGH = 4  # with fewer sound and settled dates than this, the others are used too
SETTLED_SHARE = 0.95
FEED_DATES = 2.0  # the whole feed counts as this many of an area's own dates
# α + β = 9 where the data say nothing of the spread: at θ = ½, an sd of 0.16.
DEFAULT_DISPERSION = 0.1
MIN_DISPERSION, MAX_DISPERSION = 1e-5, 0.9
MARGIN = 1e-6  # keeps a mean off 0 and 1, where a Beta has no parameters
STABILITY_HOPS = 2  # as in the paper's Figure 4

NO_NEWS = Fault.STALE | Fault.MISSING_REPORT | Fault.MISSING_AREA
DISTORTED = Fault.BACKLOG | Fault.SHORTFALL | Fault.REVISION


@dataclass(frozen=True, eq=False, kw_only=True)
class Completeness(Shared):
    """The lag priors, and what it takes to apply them."""

    lag_priors: LagPriors
    last_news: Ints  # [area], the report index of the latest publication that was not stale
    settled: int  # the lag index from which a date counts as converged
    # [area, lag, (temporal, spatial)] Errors of equations 2 and 3, at the lags before `settled`.
    errors: Floats

    def diagnostics(self, area: int) -> list[Diagnostic]:
        """Whether the area's own past or its neighbours tell its completeness better."""
        return [
            Diagnostic(name, f"lag {lag}", error)
            for lag, pair in zip(self.lag_priors.lags, self.errors[area].tolist(), strict=False)
            for name, error in zip(("temporal_error", "spatial_error"), pair, strict=True)
            if error >= 0  # not NaN
        ]


def match_moments(mean: ArrayLike, variance: ArrayLike) -> tuple[Floats, Floats]:
    """Equation 4: the Beta with this mean and variance, or the nearest that there is."""
    mean = np.clip(mean, MARGIN, 1 - MARGIN)
    dispersion = np.clip(variance / (mean * (1 - mean)), MIN_DISPERSION, MAX_DISPERSION)
    return mean * (1 / dispersion - 1), (1 - mean) * (1 / dispersion - 1)


def learn_completeness(task: Task, hops: int = 0) -> Completeness:
    """Priors from each area's own past or, if `hops` > 0, from its neighbourhood's last days."""
    window, edges = task.window, task.geography.edges
    if hops and not len(edges):
        raise NowcastError(f"hops = {hops} needs the areas' adjacency; give it, or set hops = 0")
    news = window.heard & (task.faults & NO_NEWS == 0)
    news |= window.heard & ~news.any(axis=1, keepdims=True)
    last_news = news.shape[1] - 1 - news[:, ::-1].argmax(axis=1)
    distorted = task.faults & DISTORTED != 0
    counts = window.counts.clip(0)
    curve = _feed_curve(counts, distorted)
    last = len(curve) - 1
    settled = min(max(int(np.argmax(curve >= SETTLED_SHARE)), window.first_lag + 1), last)

    age = last_news[:, None] - np.arange(news.shape[1])
    seen = np.take_along_axis(counts, age.clip(0, last)[..., None], axis=2)[..., 0]
    final = np.nan_to_num(seen) / curve[age.clip(0, last)].clip(MARGIN)
    near = neighbourhoods(edges, len(task.areas), hops or STABILITY_HOPS) if len(edges) else None
    alpha, beta = np.empty((2, len(task.areas), last + 1))
    errors = np.full((len(task.areas), settled if len(edges) else 0, 2), np.nan)
    for lag in range(last + 1):
        ripe = max(settled, min(2 * lag, last))
        usable = _usable(news, distorted, age, lag, ripe) & np.isfinite(counts[..., lag])
        share = np.nan_to_num(counts[..., lag] / final.clip(MARGIN)).clip(0, 1)
        size = final * _latest(usable, DATES)
        if lag < errors.shape[1] and lag >= window.first_lag:
            errors[:, lag] = stability(share, size, near)
        if hops:
            size = final * _latest(usable, SPATIAL_DATES)
        moments = _moments(share, size, curve[lag], near if hops else None)
        alpha[:, lag], beta[:, lag] = match_moments(*moments)
    alpha[:, last], beta[:, last] = match_moments(1.0, 0.0)
    return Completeness(
        lag_priors=LagPriors(window.lags, alpha, beta),
        last_news=last_news,
        settled=settled,
        errors=errors,
    )


def latest_priors(shared: Completeness, area: int) -> Floats:
    """[time, (α, β)] for the area's latest counts, as far as its last publication reaches.

    A date at the longest lag or beyond is complete, which is marked by (1, 0).
    """
    priors = shared.lag_priors
    lag = np.arange(shared.last_news[area], -1, -1).clip(max=len(priors.lags) - 1)
    found = np.column_stack([priors.alpha[area, lag], priors.beta[area, lag]])
    found[lag == len(priors.lags) - 1] = 1.0, 0.0
    return found


def _latest(mask: Bools, dates: int) -> Bools:
    """The last so many marked dates of each area."""
    return mask & (mask[:, ::-1].cumsum(axis=1)[:, ::-1] <= dates)


def _prefer(wanted: Bools, fallback: Bools) -> Bools:
    return np.where(wanted.sum(axis=1, keepdims=True) >= ENOUGH, wanted, fallback)


def _feed_curve(counts: Floats, distorted: Bools) -> Floats:
    """[lag] The whole feed's completeness, from the latest growth between each lag and the next."""
    times, lags = counts.shape[1:]
    kept = np.ones(lags)
    for lag in range(min(lags, times) - 1):
        before, after = counts[:, : times - lag - 1, lag], counts[:, : times - lag - 1, lag + 1]
        known = np.isfinite(before)
        used = _latest(_prefer(known & ~distorted[:, lag + 1 :], known), DATES)
        if (total := after[used].sum()) > 0:
            kept[lag] = before[used].sum() / total
    return np.minimum(kept[::-1].cumprod()[::-1], 1.0)


def _usable(news: Bools, distorted: Bools, age: Ints, lag: int, ripe: int) -> Bools:
    """[area, time] Dates that were published at `lag` and since.

    Best are those at least `ripe` steps old, with no distorted report from `lag` to `ripe`.
    """
    last = news.shape[1] - 1
    first, final = (np.minimum(np.arange(last + 1) + k, last) for k in (lag, ripe))
    published = news[:, first] & (age > lag)
    faults = distorted.cumsum(axis=1)
    sound = (faults[:, final] == faults[:, first]) & ~distorted[:, first]
    old = _prefer(published & (age >= ripe), published)
    return _prefer(old & sound, old)


def _moments(
    share: Floats, size: Floats, fallback: float, near: sparse.csr_array | None
) -> tuple[Floats, Floats]:
    """[area] Mean and variance of completeness, from shares [area, time] of `size` cases.

    A share of n cases has variance m(1 − m)(ρ + (1 − ρ) / n), where ρ = 1 / (α + β + 1). Each is
    weighted by the part of that variance which is ρ's, so large counts weigh the same.
    """
    used = (size > 0).any(axis=0)
    share, size = share[:, used], size[:, used]
    noise = 1 / size.clip(1)

    def pool(values: Floats) -> Floats:
        sums = values.sum(axis=1)
        return sums if near is None else sums + near @ sums

    dispersion = DEFAULT_DISPERSION
    for _ in range(2):  # the weights and the feed's dispersion depend on each other
        weight = (size > 0) * dispersion / (dispersion + (1 - dispersion) * noise)
        feed = (weight * share).sum() / weight.sum() if used.any() else fallback
        dates = pool(weight) + FEED_DATES
        mean = ((pool(weight * share) + FEED_DATES * feed) / dates).clip(MARGIN, 1 - MARGIN)
        most = (mean * (1 - mean))[:, None]
        # The mean was fitted to these same shares, which makes them look closer to it.
        scatter = (share - mean[:, None]) ** 2 * ((dates + 1) / (dates - 1))[:, None]
        excess = weight**2 * (scatter - most * noise)
        room = weight**2 * most * (1 - noise)
        doubt = max(feed * (1 - feed), MARGIN) * max(len(share) / max(used.sum(), 1) ** 2, 0.5)
        dispersion = (excess.sum() + doubt * DEFAULT_DISPERSION) / (room.sum() + doubt)
        dispersion = float(np.clip(dispersion, MIN_DISPERSION, MAX_DISPERSION))
    borrowed = FEED_DATES * most[:, 0]
    own = (pool(excess).clip(0) + borrowed * dispersion) / (pool(room) + borrowed)
    return mean, own * most[:, 0]
