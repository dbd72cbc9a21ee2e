"""Kernels over days: the guided particle filter, its evidence, and the smoother's moves.

The filter is guided by a Gaussian stand-in for each day's likelihood (a site), fitted by
expectation propagation. Particles are proposed from the stand-in's posterior given all days, so
they see a jump coming, and are weighted by the true likelihood over the site. The weights stay
nearly even, so few paths share an ancestor; Metropolis moves then part those that do.

Arrays, all with days on the first axis:
    tables, sizes   log p(y | λ), as `emission.tabulate` leaves them
    walk [day]      variance of λ₀, of κ₁, and then of each change in κ
    sites [day, 3]  precision, precision times mean, and the skewness that they leave out
    guide [day, 6]  κ | the day before ~ N(g₀ + g₁λ + g₂κ, g₃); then the mean and variance of λ
`level` is the prior mean of λ₀. A path that touches zero has no likelihood.
"""

import math

from numba import njit
from numba.extending import register_jitable

from nowcast_core.data.arrays import Floats, Ints

NODES = 24  # over ±5 sd, for a site's moments
ZOOMS = 40  # enough for the nodes to find a peak that is a billion sd away
SLICES = 8  # of each cell, for the report's distribution function
# Proposals must have wider tails than the posterior. Every site's variance is raised by
# WIDENING / √(degrees of freedom), which costs the same share of the particles at any σ, and by
# EASING × skewness². Both gave the most effective draws on real series, from deaths to a nation.
WIDENING, EASING = 2.0, 0.5

kernel = njit(cache=True, nogil=True, error_model="numpy")
inner = register_jitable(error_model="numpy")


@inner
def _log_likelihood(tables: Floats, t: int, size: int, intensity: float) -> float:
    u = math.log(intensity)
    i = 0
    while size > 1:
        half = size >> 1
        i += half * (tables[t, i + half, 0] <= u)
        size -= half
    d = u - tables[t, i, 0]
    return tables[t, i, 1] + d * (tables[t, i, 2] + d * (tables[t, i, 3] + d * tables[t, i, 4]))


@inner
def _solve(level: float, walk: Floats, sites: Floats, days: int, guide: Floats) -> None:
    """The stand-in's posterior over the first `days`: information backwards, moments forwards."""
    ll = lk = kk = lin_l = lin_k = 0.0  # the later days' quadratic form in (λ, κ)
    for t in range(days - 1, -1, -1):
        ll += sites[t, 0]
        lin_l += sites[t, 1]
        curve, cross, pull = ll + 2 * lk + kk, ll + lk, lin_l + lin_k
        variance = walk[t] / (1 + curve * walk[t])
        memory = variance / walk[t] if t > 1 else 0.0
        guide[t, 0], guide[t, 1] = variance * pull, -variance * cross
        guide[t, 2], guide[t, 3] = memory, variance
        ll, lin_l = max(ll - variance * cross * cross, 0.0), lin_l - variance * cross * pull
        lk, kk, lin_k = memory * cross, memory * curve, memory * pull
    mean, drift = level, 0.0
    ll = lk = kk = 0.0  # now the covariance of (λ, κ)
    for t in range(days):
        on_level, on_drift = guide[t, 1], guide[t, 2]
        drift = guide[t, 0] + on_level * mean + on_drift * drift
        mean += drift
        cross = on_level * ll + on_drift * lk
        kk = on_level * cross + on_drift * (on_level * lk + on_drift * kk) + guide[t, 3]
        ll, lk = ll + 2 * cross + kk, cross + kk
        guide[t, 4], guide[t, 5] = mean, max(ll, guide[t, 3])


@inner
def _tilt(
    tables: Floats, t: int, size: int, mean: float, variance: float, centre: float, sd: float
) -> tuple[float, float, float, float]:
    """Log mass, mean, variance and skewness of N(λ; mean, variance) p(y | λ) on λ > 0.

    The nodes start about `centre`, and move and zoom until they straddle the mass.
    """
    log_mass = skew = 0.0
    for _ in range(ZOOMS):
        low = max(centre - 5 * sd, 0.0)
        step = (max(centre, 0.0) + 5 * sd - low) / NODES
        best, mass, first, second, third = -math.inf, 0.0, 0.0, 0.0, 0.0
        for node in range(NODES):
            x = low + (node + 0.5) * step
            value = _log_likelihood(tables, t, size, x) - (x - mean) * (x - mean) / (2 * variance)
            weight = math.exp(-abs(value - best))
            if value > best:
                mass, first = mass * weight, first * weight
                second, third = second * weight, third * weight
                best, weight = value, 1.0
            mass += weight
            first += weight * node
            second += weight * node * node
            third += weight * node * node * node
        log_mass = best + math.log(mass * step / math.sqrt(2 * math.pi * variance))
        first /= mass
        spread = math.sqrt(max(second / mass - first * first, 0.25))
        skew = ((third - 3 * first * second) / mass + 2 * first * first * first) / spread**3.0
        centre, sd = low + (first + 0.5) * step, spread * step
        if first > NODES - 3 or (first < 2 and low > 0):
            sd = 6 * step
        elif spread > 1 and first + 3 * spread < NODES and (low == 0 or first > 3 * spread):
            break
    return log_mass, centre, sd * sd, skew


@inner
def _fit_sites(
    tables: Floats, sizes: Ints, level: float, walk: Floats, visits: Ints, sites: Floats,
    guide: Floats, ahead: Floats,
) -> None:  # fmt: skip
    """Fit the sites and the guide.

    Each of `visits` [visit, 2] refits one day's site, given the days up to another. A day is first
    visited in its turn, given the earlier days alone: `ahead` [day, 3] then gets the mean and
    variance of its λ, and the log density of its report.
    """
    days, reached = len(sizes), 0
    for t in range(days):
        sites[t, 0] = sites[t, 1] = 0.0
    for visit in range(len(visits)):
        t = visits[visit, 0]
        precision, pull = sites[t, 0], sites[t, 1]
        sites[t, 0] = sites[t, 1] = 0.0
        _solve(level, walk, sites, visits[visit, 1] + 1, guide)
        mean, variance = guide[t, 4], guide[t, 5]
        guess = 1 / (1 / variance + precision)
        centre = guess * (mean / variance + pull)
        log_mass, centre, spread, sites[t, 2] = _tilt(
            tables, t, sizes[t], mean, variance, centre, math.sqrt(guess)
        )
        # A heavy-tailed likelihood may widen the posterior; a site can only shift it.
        sites[t, 0] = max(1 / spread - 1 / variance, 0.0)
        sites[t, 1] = centre * sites[t, 0] + (centre - mean) / variance
        if t == reached:
            ahead[t, 0], ahead[t, 1], ahead[t, 2] = mean, variance, log_mass
            reached += 1
    _solve(level, walk, sites, days, guide)
    freedom = 1.0
    for t in range(days):
        freedom += sites[t, 0] * guide[t, 5]
    for t in range(days):  # widen the sites, and leave the means where they are
        extra = WIDENING / math.sqrt(freedom) + EASING * min(sites[t, 2] * sites[t, 2], 4.0)
        eased = sites[t, 0] * extra / (1 + extra)
        sites[t, 0] -= eased
        sites[t, 1] -= eased * guide[t, 4]
    _solve(level, walk, sites, days, guide)


@inner
def _resample(weights: Floats, total: float, uniform: float, parents: Ints) -> None:
    """Systematic resampling."""
    size, parent, reached = len(weights), 0, weights[0]
    for i in range(size):
        while reached < (i + uniform) * total / size and parent < size - 1:
            parent += 1
            reached += weights[parent]
        parents[i] = parent


@inner
def _run_filter(
    tables: Floats, sizes: Ints, level: float, walk: Floats, sites: Floats, guide: Floats,
    normal: Floats, uniform: Floats, parents: Ints, scratch: Floats, paths: Floats,
) -> float:  # fmt: skip
    """The log evidence (equation 29). `paths` [day, particle] gets equally weighted draws of λ."""
    days, size = paths.shape
    log_weights, weights = scratch[0], scratch[1]
    evidence, last_mean, last_drift = 0.0, level, 0.0
    for t in range(days):
        variance, mean = guide[t, 3], guide[t, 4]
        shock = mean - last_mean - (last_drift if t > 1 else 0.0)
        evidence += (math.log(variance / walk[t]) - shock * shock / walk[t]) / 2
        last_mean, last_drift = mean, mean - last_mean
        sd, best = math.sqrt(variance), -math.inf
        for i in range(size):
            parent = parents[t - 1, i] if t else i
            before = paths[t - 1, parent] if t else level
            drift = before - paths[t - 2, parents[t - 2, parent]] if t > 1 else 0.0
            centre = before + guide[t, 0] + guide[t, 1] * before + guide[t, 2] * drift
            x = paths[t, i] = max(abs(centre + sd * normal[t, i]), 1e-300)
            value = _log_likelihood(tables, t, sizes[t], x)
            value -= (x - mean) * (sites[t, 1] - sites[t, 0] * (x + mean) / 2)
            mirror = -2 * x * centre / variance  # proposals below zero are reflected
            if mirror > -30:
                value -= max(mirror, 0.0) + math.log(1 + math.exp(-abs(mirror)))
            log_weights[i] = value + (log_weights[i] if t else 0.0)
            best = max(best, log_weights[i])
        total = squares = 0.0
        for i in range(size):
            weights[i] = math.exp(log_weights[i] - best)
            total += weights[i]
            squares += weights[i] * weights[i]
            parents[t, i] = i
        if 2 * total * total < size * squares or t == days - 1:
            evidence += best + math.log(total / size)
            _resample(weights, total, uniform[t], parents[t])
            for i in range(size):
                log_weights[i] = 0.0
    line = parents[days - 1]
    for t in range(days - 1, -1, -1):  # trace each survivor's line back
        for i in range(size):
            weights[i] = paths[t, line[i]]
        for i in range(size):
            paths[t, i] = weights[i]
            if t:
                line[i] = parents[t - 1, line[i]]
    return evidence


@kernel
def filter_each(
    tables: Floats, sizes: Ints, level: float, walks: Floats, visits: Ints, normal: Floats,
    uniform: Floats, sites: Floats, guide: Floats, ahead: Floats, parents: Ints, scratch: Floats,
    paths: Floats, evidence: Floats,
) -> None:  # fmt: skip
    """The log evidence for each of `walks` [σ, day]. The other results are the last walk's."""
    for i in range(len(walks)):
        _fit_sites(tables, sizes, level, walks[i], visits, sites, guide, ahead)
        evidence[i] = _run_filter(
            tables, sizes, level, walks[i], sites, guide, normal, uniform, parents, scratch, paths
        )


@kernel
def move_paths(
    tables: Floats, sizes: Ints, level: float, walk: Floats, sites: Floats, normal: Floats,
    exponential: Floats, paths: Floats,
) -> None:  # fmt: skip
    """Random-walk Metropolis on each day's λ in turn. The noise is [sweep, day, particle]."""
    days, size = paths.shape
    for sweep in range(len(normal)):
        for t in range(days):
            # λ enters its own day's shock and the next two, with these weights.
            one = (-2.0 if t else -1.0) / walk[t + 1] if t + 1 < days else 0.0
            two = 1 / walk[t + 2] if t + 2 < days else 0.0
            precision = 1 / walk[t] + one * (-2.0 if t else -1.0) + two
            scale = 2 / math.sqrt(precision + sites[t, 0])
            for i in range(size):
                x, step = paths[t, i], scale * normal[sweep, t, i]
                if x + step <= 0:
                    continue
                before = paths[t - 1, i] if t else level
                after, later = paths[min(t + 1, days - 1), i], paths[min(t + 2, days - 1), i]
                slope = (x - before - (before - paths[t - 2, i] if t > 1 else 0.0)) / walk[t]
                slope += one * (after - x - (x - before if t else 0.0))
                slope += two * (later - 2 * after + x)
                gain = _log_likelihood(tables, t, sizes[t], x + step)
                gain -= _log_likelihood(tables, t, sizes[t], x)
                if gain - step * (slope + precision * step / 2) > -exponential[sweep, t, i]:
                    paths[t, i] = x + step


@kernel
def report_below(tables: Floats, sizes: Ints, days: Floats, ahead: Floats, below: Floats) -> None:
    """P(Y < y) for each day, with λ normal as in `ahead` and cut at zero.

    For any mixture of Poissons, P(Y ≥ y | λ) = ∫ y p(y | λ′) d log λ′ up to λ. So the table
    for y alone is enough.
    """
    for t in range(len(sizes)):
        y, mean, scale = days[t, 0], ahead[t, 0], math.sqrt(2 * ahead[t, 1])
        positive = max(math.erfc(-mean / scale), 1e-300)
        total = under = 0.0
        for i in range(sizes[t] - 1 if y > 0 else 0):
            width = (tables[t, i + 1, 0] - tables[t, i, 0]) / SLICES
            for part in range(SLICES):
                x = math.exp(tables[t, i, 0] + (part + 0.5) * width)
                mass = y * width * math.exp(_log_likelihood(tables, t, sizes[t], x))
                total += mass
                under += mass * (1 - math.erfc((x - mean) / scale) / positive)
        # The masses add up to one, but for a heavy tail that runs off the table's end.
        below[t] = under / total if total > 0.998 else under + (1 - total) * (y > 0)
