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

from nowcast_core.data.arrays import Bools, Floats, Ints
from nowcast_core.data.errors import NowcastError
from nowcast_core.data.neighbours import neighbourhoods, stability
from nowcast_core.data.task import Fault, Task
from nowcast_core.models.interface import Diagnostic, LagPriors, Shared

DATES = 14  # the paper's two weeks
SPATIAL_DATES = 3  # neighbours stand in for history, so their priors can follow a change
ENOUGH = 4  # with fewer sound and settled dates than this, the others are used too
SETTLED_SHARE = 0.9  # near enough to complete that the rest can be scaled up
SILENT = 0.005  # a lag that usually holds less than this share says nothing of the final count
LEAST_SHARE = 0.05  # and one that holds less than this, little
HALF_WEIGHT = 15.0  # cases; binomial noise is then about the usual change between dates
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
        """The errors in predicting the area's completeness from its past and its neighbours."""
        return [
            Diagnostic(name, f"lag {lag}", error)
            for lag, pair in zip(self.lag_priors.lags, self.errors[area].tolist(), strict=False)
            for name, error in zip(("temporal_error", "spatial_error"), pair, strict=True)
            if error >= 0  # not NaN
        ]


@dataclass(frozen=True, eq=False)
class LatestReports:
    """One area's counts, from the window's start to the last reference date that is reported."""

    count: Floats  # [time], not negative
    priors: Floats  # [time, (α, β)]; (1, 0) marks a date at the longest lag or beyond

    @property
    def scaled_up(self) -> Floats:
        """A rough size for each final count."""
        return self.count / (self.priors[:, 0] / self.priors.sum(axis=1)).clip(LEAST_SHARE)


def check_options(model: str, draws: int, hops: int, prior_dates: int | None) -> None:
    """The options that every model on these priors has."""
    if draws < 1 or hops < 0 or (prior_dates is not None and prior_dates < 1):
        raise NowcastError(f"{model} needs draws ≥ 1, hops ≥ 0 and prior_dates ≥ 1")


def match_moments(mean: ArrayLike, variance: ArrayLike) -> tuple[Floats, Floats]:
    """Equation 4: the Beta with this mean and variance, or the nearest that there is."""
    mean = np.clip(mean, MARGIN, 1 - MARGIN)
    dispersion = np.clip(variance / (mean * (1 - mean)), MIN_DISPERSION, MAX_DISPERSION)
    return mean * (1 / dispersion - 1), (1 - mean) * (1 / dispersion - 1)


def learn_completeness(task: Task, hops: int = 0, dates: int | None = None) -> Completeness:
    """Priors from the latest `dates` of each area and, if `hops` > 0, of its neighbourhood."""
    window, edges = task.window, task.geography.edges
    if hops and not len(edges):
        raise NowcastError(f"hops = {hops} needs the areas' adjacency; give it, or set hops = 0")
    news = window.updated & (task.faults & NO_NEWS == 0)
    news |= window.updated & ~news.any(axis=1, keepdims=True)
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
        if near is not None and window.first_lag <= lag < settled:
            errors[:, lag] = stability(share, final * _latest(usable, DATES), near)
        size = final * _latest(usable, dates or (SPATIAL_DATES if hops else DATES))
        moments = _moments(share, size, curve[lag], near if hops else None)
        alpha[:, lag], beta[:, lag] = match_moments(*moments)
    alpha[:, last], beta[:, last] = match_moments(1.0, 0.0)
    return Completeness(
        lag_priors=LagPriors(window.lags, alpha, beta),
        last_news=last_news,
        settled=settled,
        errors=errors,
    )


def latest_reports(task: Task, shared: Completeness, area: int) -> LatestReports:
    """Lags count from the area's last publication, which may not be today's."""
    priors, last = shared.lag_priors, len(shared.lag_priors.lags) - 1
    lag = np.arange(shared.last_news[area], -1, -1).clip(max=last)
    found = np.column_stack([priors.alpha[area, lag], priors.beta[area, lag]])
    found[lag == last] = 1.0, 0.0
    end = np.flatnonzero(found[:, 0] >= SILENT * found.sum(axis=1)).max(initial=0) + 1
    end = min(end, task.window.last_covered[area] + 1)
    return LatestReports(task.window.latest[area, :end].clip(0), found[:end])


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

    A share of n cases has variance m(1 − m)(ρ + (1 − ρ) / n), where the dispersion ρ is
    1 / (α + β + 1). Dates of many cases all weigh the same, and dates of a few weigh less.
    """
    used = (size > 0).any(axis=0)
    share, size = share[:, used], size[:, used]
    weight, noise = size / (size + HALF_WEIGHT), 1 / size.clip(1)

    def pool(values: Floats) -> Floats:
        sums = values.sum(axis=1)
        return sums if near is None else sums + near @ sums

    feed = (weight * share).sum() / weight.sum() if used.any() else fallback
    dates = pool(weight) + FEED_DATES
    mean = ((pool(weight * share) + FEED_DATES * feed) / dates).clip(MARGIN, 1 - MARGIN)
    most = mean * (1 - mean)
    # Each date's excess over binomial noise is about ρ times its room. The mean was fitted to
    # these same shares, which makes them look closer to it.
    excess = weight**2 * ((share - mean[:, None]) ** 2 - most[:, None] * noise)
    room = weight**2 * (1 - noise) * (most * (1 - 1 / dates))[:, None]
    # Many areas on a date or two say little about how dates differ: the default then counts.
    prior_weight = most.mean() * max(len(share) / max(used.sum(), 1) ** 2, 0.5)
    shared = (max(excess.sum(), 0) + prior_weight * DEFAULT_DISPERSION) / (
        room.sum() + prior_weight
    )
    own = (pool(excess).clip(0) + FEED_DATES * most * shared) / (pool(room) + FEED_DATES * most)
    error = own / dates + pool(weight**2 * noise) / dates**2  # of the mean itself
    return mean, most * (own + error)
