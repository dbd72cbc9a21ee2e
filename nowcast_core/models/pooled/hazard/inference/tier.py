"""Fit one tier (the whole feed, its regions or its areas), given the tier above."""

from dataclasses import dataclass

import numpy as np

from nowcast_core.data.arrays import Bools, Floats, Ints
from nowcast_core.models.pooled.hazard.equations import SHORT, outbreak_ramps
from nowcast_core.models.pooled.hazard.inference.calibration import scales
from nowcast_core.models.pooled.hazard.inference.conditioning import Effects, Outputs, condition
from nowcast_core.models.pooled.hazard.inference.grid import Grid
from nowcast_core.models.pooled.hazard.inference.laplace import Cells, Linear
from nowcast_core.models.pooled.hazard.inference.layout import Layout
from nowcast_core.models.pooled.hazard.inference.prior import Prior
from nowcast_core.models.pooled.hazard.inference.surface import Surface
from nowcast_core.models.pooled.hazard.inference.variances import learn_variances
from nowcast_core.models.pooled.history import History, last_updated

# The newest dates with a row each. The whole feed has twice as many, to learn the weekdays.
SINGLE_ROWS = 14
# The variances are learned from this many series, spread evenly over sizes.
SUBSAMPLE = 16
# A date in a row of several follows its own count once that is well above this.
OWN_COUNT = 5.0


@dataclass(frozen=True, eq=False)
class Series:
    counts: Floats  # [series, time, lag]
    updated: Bools  # [series, time]
    known_from: Ints  # [series, time]
    parent: Ints  # [series], in the tier above


@dataclass(frozen=True, eq=False)
class Tier:
    """The posterior of each series, given its parent's surface."""

    parent: Ints  # [series]
    surface: Surface
    seen: Floats  # [series, day]
    waiting: Floats  # [series, day], the median rate of the cases still to come
    due: Floats  # [series, day], the share of those that come by the predicted lag
    outputs: Outputs
    dispersion: float
    level_covariance: Floats  # [time + horizon, time + horizon], of the prior
    intensity_covariance: Floats  # the same


def fit_tier(
    history: History, series: Series, parents: Surface, whole_feed: bool, outbreaks: bool
) -> Tier:
    layout, typical = Layout.of(history), parents.hazard.mean(axis=0)
    drawn = slice(history.steps - history.days, None)
    grid = Grid.of(history, typical, SINGLE_ROWS * (1 + whole_feed))
    prior = Prior.of(history, grid, typical, whole_feed)
    daily = _daily_cells(history, series, parents, grid)
    turns = Effects.of(outbreak_ramps(history) * outbreaks, prior, grid, layout)
    variances, linear = _near_the_mode(_group(daily, grid), prior, turns)
    dual, outputs, errors = condition(linear, prior, variances, grid, layout, turns)
    scale = scales(errors, history, grid)[:, drawn]
    outputs.sd[:, layout.waiting] *= scale
    # Large past errors also widen the intensity. Small ones may only mean regular delays.
    fading = np.exp(-(layout.time[layout.days :] + 1 - history.steps).clip(0) / SHORT)
    outputs.sd[:, layout.days :] *= scale[:, -SHORT:].mean(axis=1, keepdims=True).clip(1) ** fading
    state = linear.advance(dual)

    dual = linear.variances.dual(state)[:, prior.levels] @ grid.mean_of_rows
    covariances = prior.level_covariance(variances), prior.intensity_covariance(variances)
    level, intensity = (
        of_parent[series.parent] + dual @ covariance[: history.steps]
        for of_parent, covariance in zip(
            (parents.level, parents.intensity), covariances, strict=True
        )
    )
    state, past = state[:, grid.row], level[:, : history.steps]
    seen, waiting = daily.count.sum(axis=2), np.exp(-daily.hazards(state).sum(axis=2))
    own = np.log((seen + OWN_COUNT) / (1 - waiting + OWN_COUNT * np.exp(-past)))
    past[:] = np.where(grid.widths[grid.row] > 1, own, daily.level + state[..., -1])
    waiting = (np.exp(past) * waiting * history.exists)[:, drawn]
    state[..., -1] = 0
    hazard = np.diff(parents.hazard, prepend=0.0)[series.parent] * np.exp(state)[:, :, grid.bin]
    return Tier(
        series.parent,
        Surface(level, intensity, hazard.cumsum(axis=2)),
        seen[:, drawn],
        waiting * np.exp(outputs.outbreaks.shift[:, layout.waiting]) + 1e-9,
        _share_due(history, series, hazard[:, drawn]),
        outputs,
        linear.variances.dispersion,
        *covariances,
    )


def _share_due(history: History, series: Series, hazard: Floats) -> Floats:
    """[series, day] One, unless a lag short of the longest is predicted."""
    if history.predicted_lag == history.lags - 1:
        return np.ones(hazard.shape[:2])
    updated = last_updated(series.updated)[:, -1:] - np.arange(history.steps)[-history.days :]
    updated = np.where(updated >= series.known_from[:, -history.days :], updated, -1)
    lag = np.arange(history.lags)
    return -np.expm1(
        -hazard.sum(axis=2, where=(lag > updated[..., None]) & (lag <= history.predicted_lag))
    )


def _near_the_mode(cells: Cells, prior: Prior, turns: Effects) -> tuple[Floats, Linear]:
    """The variances, and the model at a state that is one step from the posterior's mode."""
    state, count = cells.start(), min(SUBSAMPLE, len(cells))
    sample = np.isin(cells.rank, ((np.arange(count) + 0.5) * len(cells) / count).astype(int))
    variances, state[sample] = learn_variances(cells[sample], prior, turns.in_state)
    learned = prior.at(variances)
    if count < len(cells):
        state = Linear.at(cells, state, learned, far=True).improve()
    return variances, Linear.at(cells, state, learned)


def _daily_cells(history: History, series: Series, parents: Surface, grid: Grid) -> Cells:
    """Cells with a row for each date. A missed report's cases count in the next."""
    time = np.arange(history.steps)
    lag = last_updated(series.updated)[:, history.report[:, grid.ends]] - time[:, None]
    known = (lag >= series.known_from[..., None]) & history.exists[:, None]
    index = np.arange(len(lag))[:, None, None], time[:, None], lag.clip(0)
    counts = series.counts[index] * known
    hazard = parents.hazard[series.parent[:, None, None], *index[1:]] * known
    level = parents.level[series.parent, : history.steps]
    return Cells(np.diff(counts, prepend=0.0), np.diff(hazard, prepend=0.0), level)


def _group(daily: Cells, grid: Grid) -> Cells:
    """Sum the dates of each row."""
    weight = np.exp(daily.level)[..., None]
    total = grid.sum_rows(weight)
    waiting = grid.sum_rows(weight * np.exp(-daily.hazard.cumsum(axis=2))) / total
    hazard = np.diff(-np.log(waiting.clip(1e-200)), prepend=0.0).clip(0)
    hazard *= grid.sum_rows(daily.hazard) > 0
    return Cells(grid.sum_rows(daily.count), hazard, np.log(total[..., 0]))
