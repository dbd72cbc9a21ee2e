"""The forecast's two steps: learn from all areas' nowcasts, then draw any area alone.

For an area and a number of steps ahead, on the scale of `scale.py`:

    R = the nowcast's draw of the newest step + the regressions' change + spread · t
    T = the draw of the nowcast's own trend, carried on
    Q = (1 − w) R + w T, quantile by quantile, where w is the trend's weight

t is Student's, and is correlated over areas and steps as the replayed errors were. Daily data is
forecast by the week, and each week is shared among its days as the trend's draw shares it.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from nowcast_core.data import rates
from nowcast_core.data.arrays import Floats, Ints
from nowcast_core.data.calendar import to_date
from nowcast_core.data.task import Task
from nowcast_core.forecasting import members
from nowcast_core.forecasting.history import panel_of, start_of
from nowcast_core.forecasting.outlook import Outlook
from nowcast_core.models.interface import AreaDraws, Diagnostic, Shared

# Of the errors' Student's t, whose mean absolute value is then as given.
DEGREES_OF_FREEDOM, MEAN_SIZE = 8, 0.884
# The nowcast's error and the trend's spread come on top of the replayed errors, and overlap them.
KEPT_SPREAD = 0.9
# The errors' correlations are those of this many latest periods, less this share left to chance.
CORRELATED_PERIODS, OWN_SHARE = 64, 0.05

# Errors learned in quiet times would carry a large count far beyond anything seen. So a draw's
# distance above both its median and the area's record grows only as its logarithm, from about here.
TAIL = 1.0


def is_asked(task: Task) -> bool:
    return _first_ahead(task) < len(task.days)


def learn(task: Task, shared: Shared, nowcasts: Iterable[tuple[int, AreaDraws]]) -> Shared:
    """`shared` with its outlook, given the draws of each area whose model did not fail."""
    start, size = start_of(task), 1
    counts, ratios = np.full((2, len(task.areas), start + 1), np.nan)
    for area, draws in nowcasts:
        size = draws.count.shape[1]
        counts[area] = np.median(draws.count[: start + 1], axis=1) - task.dumped[area, : start + 1]
        if draws.ratio is not None:
            ratios[area] = np.median(draws.ratio[: start + 1], axis=1)
    settled = task.settled
    outlook = _learn(task, settled.days, settled.values, counts, size, task.triangle.is_rate)
    if task.denominator is None:
        return replace(shared, outlook=outlook)
    below = task.settled_denominator
    past = (settled.values / np.where(below > 0, below, np.nan)).clip(0, 1)
    of_ratio = _learn(task, settled.days, past, ratios, size, is_rate=True)
    return replace(shared, outlook=outlook, ratio_outlook=of_ratio)


def _learn(
    task: Task, days: Ints, values: Floats, nowcast: Floats, draws: int, is_rate: bool
) -> Outlook:
    start = nowcast.shape[1] - 1
    panel, scale = panel_of(task, days, values, nowcast, is_rate)
    with threadpool_limits(1):  # so that the result is repeatable
        found = members.combine(panel, -(-(len(task.days) - 1 - start) // task.axis.span))
    errors = np.stack([step.errors[:, -CORRELATED_PERIODS:] for step in found], axis=1).clip(-4, 4)
    change = np.stack([step.change for step in found], axis=1)
    rng, excess = task.generator("forecast"), members.excess_error(found[0].errors)
    return Outlook(
        start,
        scale,
        weights=np.array([step.weights for step in found]),
        trust=excess**-2,
        record=np.fmax.reduce(panel.level, axis=1),
        change=np.where(panel.known[:, -1:], change, np.nan),
        spread=KEPT_SPREAD * excess[:, None] * np.stack([step.spread for step in found], axis=1),
        errors=(errors / np.linalg.norm(errors, axis=2, keepdims=True).clip(1e-9)).astype("f4"),
        size=np.sqrt(DEGREES_OF_FREEDOM / rng.chisquare(DEGREES_OF_FREEDOM, draws)) / MEAN_SIZE,
        normals=rng.standard_normal((errors.shape[2], draws), np.float32),
    )


def draw(task: Task, shared: Shared, area: int, draws: AreaDraws) -> AreaDraws:
    """The area's draws, with the days past the as-of date replaced by the forecast."""
    if shared.outlook is None:
        return draws
    draws = replace(draws, diagnostics=draws.diagnostics + _diagnostics(task, shared.outlook, area))
    dumped = task.dumped[area, :, None]  # a dump says nothing of what follows
    if ahead := _Ahead.of(task, shared.outlook, area, draws.count - dumped):
        is_rate, ceiling = task.triangle.is_rate, rates.ceiling(task.triangle)
        count = ahead.values(draws.count - dumped, not is_rate).clip(max=ceiling)
        draws = replace(draws, count=count + dumped)
        if draws.intensity is not None and draws.drift is not None:
            first, intensity = _first_ahead(task), ahead.intensity(draws.intensity)
            intensity = intensity.clip(max=ceiling)
            drift = [draws.drift[:first], np.diff(intensity[first - 1 :], axis=0) / task.axis.step]
            draws = replace(draws, intensity=intensity, drift=np.vstack(drift))
    if shared.ratio_outlook is None or draws.ratio is None or draws.denominator is None:
        return draws
    if not (ahead := _Ahead.of(task, shared.ratio_outlook, area, draws.ratio)):
        return draws
    below, first = draws.denominator.copy(), _first_ahead(task)
    below[first:] = np.median(below[first:], axis=1, keepdims=True)  # it only weighs the areas
    return replace(draws, ratio=ahead.values(draws.ratio, False).clip(max=1), denominator=below)


class _Ahead:
    """One area's joint draws for each step ahead. The last step ends with the horizon."""

    def __init__(self, task: Task, outlook: Outlook, area: int, values: Floats) -> None:
        self._span, self._first = task.axis.span, _first_ahead(task)
        self._scale = outlook.scale[area]
        self._rng = task.generator(f"forecast {task.areas[area]}")
        start, steps = outlook.start, np.arange(len(outlook.weights)) + 1
        ends = (start + steps * self._span).clip(max=len(values) - 1)
        part = ((ends - start) / (steps * self._span))[:, None]
        errors = _errors(outlook, area, self._rng)
        regressed = self._scale.forward(self._sums(values, np.array([start])))
        regressed = regressed + outlook.change[area, :, None] * part
        regressed += outlook.spread[area, :, None] * np.sqrt(part) * errors
        trend = self._scale.forward(self._sums(values, ends))
        weight = outlook.weights_of(area)[:, :1]
        scaled = np.empty_like(trend)
        np.put_along_axis(
            scaled,
            np.argsort(regressed + weight * (trend - regressed), axis=1, kind="stable"),
            (1 - weight) * np.sort(regressed) + weight * np.sort(trend),
            axis=1,
        )
        high = np.maximum(np.median(scaled, axis=1, keepdims=True), outlook.record[area])
        scaled = np.minimum(scaled, high) + TAIL * np.log1p((scaled - high).clip(0) / TAIL)
        self._ends, self._scaled = ends[ends >= self._first], scaled[ends >= self._first]

    @classmethod
    def of(cls, task: Task, outlook: Outlook, area: int, values: Floats) -> "_Ahead | None":
        """None where the trend is all there is to go on."""
        if np.isnan(outlook.change[area, 0]) or (outlook.weights[:, 0] == 1).all():
            return None
        return cls(task, outlook, area, values)

    def values(self, trend: Floats, are_whole: bool) -> Floats:
        """[day, draw] Each step's draw, shared among its days."""
        totals, found = self._scale.back(self._scaled), trend.astype(float)
        shares, first = self._bent(trend.clip(0) + self._scale.case / 10, totals), self._first
        for end, total in zip(self._ends, totals, strict=True):
            so_far = shares[first : end + 1].cumsum(axis=0)
            in_step = total * so_far[-1] / shares[end + 1 - self._span : end + 1].sum(axis=0)
            so_far = so_far / so_far[-1] * (np.rint(in_step) if are_whole else in_step)
            if are_whole:
                so_far = np.floor(so_far + self._rng.random(len(total)))
            found[first : end + 1], first = np.diff(so_far, axis=0, prepend=0), end + 1
        return found

    def intensity(self, trend: Floats) -> Floats:
        """[day, draw] The steps' draws without their counting noise."""
        centre = np.median(self._scaled, axis=1, keepdims=True)
        noise = self._scale.noise(self._scale.back(centre))
        kept = 1 - noise**2 / self._scaled.var(axis=1, keepdims=True).clip(1e-12)
        smooth = centre + np.sqrt(kept.clip(0.25)) * (self._scaled - centre)
        return self._bent(trend, self._scale.back(smooth))

    def _bent(self, trend: Floats, totals: Floats) -> Floats:
        """[day, draw] The trend, scaled smoothly from the as-of date toward the steps' totals."""
        least = self._scale.case / 10
        ratios = np.log((totals + least) / (self._sums(trend, self._ends).clip(0) + least))
        middles = self._ends - self._span // 2
        knots, days = np.r_[min(self._first, middles[0]) - 1, middles], np.arange(len(trend))
        weights = np.array([np.interp(days, knots, unit) for unit in np.eye(len(knots))[1:]])
        weights[:, : self._first] = 0
        return trend * np.exp(np.einsum("kd,kn->dn", weights, ratios))

    def _sums(self, values: Floats, ends: Ints) -> Floats:
        return values[ends[:, None] - np.arange(self._span)].sum(axis=1, dtype=float)


def _errors(outlook: Outlook, area: int, rng: np.random.Generator) -> Floats:
    """[step, draw] With a mean size of one.

    Every area weighs its past errors by the same random numbers, which gives the draws the
    correlations of those errors.
    """
    past = outlook.errors[area] * np.sqrt(1 - OWN_SHARE)
    normal = np.einsum("sp,pn->sn", past, outlook.normals)
    walk = rng.standard_normal(normal.shape).cumsum(axis=0)
    own = (1 - (past**2).sum(axis=1)) / (np.arange(len(past)) + 1)
    return (normal + np.sqrt(own)[:, None] * walk) * outlook.size


def _first_ahead(task: Task) -> int:
    """The index of the first of `task.days` that a run with no horizon lacks."""
    last = max(task.as_of, int(task.window.reference_days[-1]))
    return int(np.searchsorted(task.days, last, "right"))


def _diagnostics(task: Task, outlook: Outlook, area: int) -> tuple[Diagnostic, ...]:
    """The members' weights at the end of the horizon."""
    return tuple(
        Diagnostic(f"forecast's weight of {name}", str(to_date(task.days[-1])), float(weight))
        for name, weight in zip(members.MEMBERS, outlook.weights_of(area)[-1], strict=True)
    )
