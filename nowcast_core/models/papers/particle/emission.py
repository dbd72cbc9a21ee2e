"""Kernels for one day: how likely its report is given the intensity, and its final count.

The report is y ~ Poisson(θzλ), with completeness θ ~ Beta(α, β) and weekend factor z ~ Beta(a, b).
Both are integrated out once, into a table of log p(y | λ) that every σ and particle then reads.

A table has a row (knot, c₀, c₁, c₂, c₃) for each cell: a cubic in log λ − knot. The first and
last rows are straight lines, which also serve beyond the knots. β = 0 marks a complete report,
and a = 0 a day with no weekend factor.
"""

import math

from numba import njit
from numba.extending import register_jitable

from nowcast_core.data.arrays import Floats, Ints

MAX_KNOTS = 512  # counts of a billion need about 300
SLICES = 5  # of each cell, for the integral over the weekend factor
# A sum whose mode lies this many sd above zero is near enough to a normal curve.
NORMAL_FROM = 8.0
NEGLIGIBLE = 1e-10

kernel = njit(cache=True, nogil=True, error_model="numpy")
inner = register_jitable(error_model="numpy")


@inner
def _peak(rate: float, beta: float, total: float) -> tuple[float, float, float]:
    """Mode, sd and skewness of the unreported count n; all zero where the mode is.

    p(n | y) ∝ rateⁿ Γ(β + n) / (n! Γ(total + n)), where total = α + β + y.
    """
    half = (rate - total - 1) / 2
    square = half * half + rate * beta - total
    if square <= 0 or half + math.sqrt(square) <= 0:
        return 0.0, 0.0, 0.0
    root = half + math.sqrt(square)
    p, q, r = 1 / (root + 1), 1 / (root + total), 1 / (root + beta)
    sd = 1 / math.sqrt(max(p + q - r, 1e-300))
    return root + 0.5, sd, (p * p + q * q - r * r) * sd * sd * sd


@inner
def _walk(rate: float, beta: float, total: float, start: float, goal: float) -> tuple[float, float]:
    """Add up p(n) / p(start), downwards and then upwards, until `goal`. Gives the sum and n."""
    mass, term, n = 1.0, 1.0, start
    while n > 0 and mass < goal:
        term *= n * (total + n - 1) / (rate * (beta + (n - 1)))
        mass += term
        n -= 1
    if mass < goal:
        term, n = 1.0, start
        while mass < goal and term > NEGLIGIBLE * mass:
            term *= rate * (beta + n) / ((n + 1) * (total + n))
            mass += term
            n += 1
    return mass, n


@inner
def _log_thinned(y: float, rate: float, alpha: float, beta: float) -> float:
    """log p(y | zλ = rate): the sum in equation 13, whose terms are Kummer's series."""
    poisson = y * math.log(rate) - rate - math.lgamma(y + 1)
    if beta == 0:
        return poisson
    total = alpha + beta + y
    n, sd, _ = _peak(rate, beta, total)
    if n > NORMAL_FROM * sd:
        mass = math.sqrt(2 * math.pi) * sd
    else:
        n = n // 1
        mass = _walk(rate, beta, total, n, math.inf)[0]
    moments = math.lgamma(alpha + y) + math.lgamma(beta + n) - math.lgamma(total + n)
    norm = math.lgamma(alpha) + math.lgamma(beta) - math.lgamma(alpha + beta)
    return poisson + n * math.log(rate) - math.lgamma(n + 1) + moments - norm + math.log(mass)


@inner
def _place_knots(y: float, alpha: float, beta: float, top: float, table: Floats) -> int:
    """Knots in log λ, dense about the likelihood's two features: θ = 1, and θ at its mean."""
    edge, edge_width = math.log(y + 1), 1 / math.sqrt(y + 1)
    bulk = edge + math.log(1 + beta / alpha)
    bulk_width = math.sqrt(1 / (y + 1) + beta / (alpha * (alpha + beta + 1)))
    knot, size = edge - 7, 0
    while size < MAX_KNOTS and knot < top:
        table[size, 0] = knot
        size += 1
        step = min(2 * edge_width + abs(knot - edge), 2 * bulk_width + abs(knot - bulk)) / 4
        knot += min(step, max(0.25, (edge - knot) / 4))
    return size


@inner
def _interpolate(table: Floats, size: int) -> None:
    """Fill in each cell's cubic through the four nearest knots' values."""
    for i in range(size):
        j = min(i, size - 2)
        slope = (table[j + 1, 1] - table[j, 1]) / (table[j + 1, 0] - table[j, 0])
        table[i, 2], table[i, 3], table[i, 4] = slope, 0.0, 0.0
        if 0 < i < size - 2:
            back = table[i - 1, 0] - table[i, 0]
            near, far = table[i + 1, 0] - table[i, 0], table[i + 2, 0] - table[i, 0]
            bend = (slope - (table[i - 1, 1] - table[i, 1]) / back) / (near - back)
            next_bend = ((table[i + 2, 1] - table[i, 1]) / far - slope) / (far - near)
            cubic = (next_bend - bend) / (far - back)
            table[i, 2] = slope - bend * near + cubic * back * near
            table[i, 3] = bend - cubic * (back + near)
            table[i, 4] = cubic


@inner
def _mix_weekend(table: Floats, knot: int, a: float, b: float, running: Floats) -> float:
    """log ∫ p(y | zλ) p(z) dz at a knot. `running` gets the running sum over slices of zλ."""
    best, prior = -math.inf, 0.0
    for i in range(knot):
        width = (table[i + 1, 0] - table[i, 0]) / SLICES
        for part in range(SLICES):
            d = (part + 0.5) * width
            log_z = table[i, 0] + d - table[knot, 0]
            weight = a * log_z + (b - 1) * math.log(1 - math.exp(log_z)) + math.log(width)
            value = weight + table[i, 1] + d * (table[i, 2] + d * (table[i, 3] + d * table[i, 4]))
            running[i * SLICES + part] = value
            best = max(best, value)
            prior += math.exp(weight)
    mass = 0.0
    for j in range(knot * SLICES):
        if running[j] > best - 30:
            mass += math.exp(running[j] - best)
        running[j] = mass
    return best + math.log(mass / max(prior, 1e-300))


@kernel
def tabulate(
    days: Floats, top: float, by_rate: Floats, by_intensity: Floats, sizes: Ints, running: Floats
) -> None:
    """Fill the tables of log p(y | zλ) and log p(y | λ) for `days` [day, (y, α, β, a, b)]."""
    for t in range(len(days)):
        y, alpha, beta, a, b = days[t, 0], days[t, 1], days[t, 2], days[t, 3], days[t, 4]
        plain, mixed = by_rate[t], by_intensity[t]
        size = sizes[t] = _place_knots(y, alpha, beta, top, plain)
        for i in range(size):
            plain[i, 1] = _log_thinned(y, math.exp(plain[i, 0]), alpha, beta)
        _interpolate(plain, size)
        for i in range(size):
            mixed[i, 0] = plain[i, 0]
            mixed[i, 1] = _mix_weekend(plain, i, a, b, running) if a > 0 and i else plain[i, 1]
        _interpolate(mixed, size)


@kernel
def draw_weekend(
    table: Floats, a: float, b: float, place: Ints, uniform: Floats, running: Floats, rate: Floats
) -> None:
    """Draw zλ given λ and y (equation 60), with each draw's λ put at the knot `place`."""
    for knot in range(1, len(table)):
        ready = False
        for draw in range(len(place)):
            if place[draw] != knot:
                continue
            if not ready:
                _mix_weekend(table, knot, a, b, running)
                ready = True
            goal = uniform[draw] * running[knot * SLICES - 1]
            j = knot * SLICES - 1
            while j > 0 and running[j - 1] > goal:
                j -= 1
            below = running[j - 1] if j else 0.0
            share = (j % SLICES + (goal - below) / (running[j] - below)) / SLICES
            i = j // SLICES
            rate[draw] = math.exp(table[i, 0] + share * (table[i + 1, 0] - table[i, 0]))


@kernel
def draw_counts(days: Floats, rate: Floats, uniform: Floats, normal: Floats, count: Floats) -> None:
    """Draw the final count [day, draw] given the report and zλ (equation 56)."""
    for t in range(len(days)):
        y, beta = days[t, 0], days[t, 2]
        total = days[t, 1] + beta + y
        for draw in range(rate.shape[1]):
            n = 0.0
            if beta > 0:
                r = rate[t, draw]
                n, sd, skew = _peak(r, beta, total)
                if n > NORMAL_FROM * sd:
                    e = normal[t, draw]
                    n = max((n + sd * (e + skew * (e * e + 2) / 6) + 0.5) // 1, 0.0)
                else:
                    mass = _walk(r, beta, total, n // 1, math.inf)[0]
                    n = _walk(r, beta, total, n // 1, mass * uniform[t, draw])[1]
            count[t, draw] = y + n
