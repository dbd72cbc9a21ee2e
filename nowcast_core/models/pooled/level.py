"""Fit one level of the hierarchy (the whole feed, its regions or its areas) about its parents."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from nowcast_core.arrays import Bools, Floats, Ints
from nowcast_core.models.pooled.calibration import Errors, matured_errors
from nowcast_core.models.pooled.feed import Feed, last_heard
from nowcast_core.models.pooled.grid import Grid
from nowcast_core.models.pooled.kernels import Prior, build_prior
from nowcast_core.models.pooled.laplace import Cells, Linear, cholesky
from nowcast_core.models.pooled.parts import Parts
from nowcast_core.models.pooled.surface import Surface
from nowcast_core.models.pooled.variances import learn_variances

# Series that the variances are learned from, spread evenly over sizes.
TEACHERS = 24
# Series of like size share one correlation matrix, which keeps the result small.
SIZE_CLASSES = 4
# A date in a row of several follows its own count once that is well above this.
OWN_COUNT = 5.0


@dataclass(frozen=True, eq=False)
class Series:
    counts: Floats  # [series, time, lag]
    heard: Bools  # [series, time]
    parent: Ints  # [series]
    neighbours: sparse.csr_array | None = None  # [series, series], weights


@dataclass(frozen=True, eq=False)
class Level:
    """The posterior of each series, given its parent's surface.

    Errors are on the log scale, along one axis `output`: the cases waiting on each of the last
    days; the intensity on those days and the one before; then for each day of the horizon, the
    level and the intensity.
    """

    surface: Surface
    waiting: Floats  # [series, day], expected cases still to come
    seen: Floats  # [series, day]
    dispersion: float
    sd: Floats  # [series, output]
    size_class: Ints  # [series]
    correlation: Floats  # [size class, output, output]
    errors: Errors
    variances: dict[str, float]
    grid: Grid
    level_covariance: Floats  # [time + horizon, time + horizon], of the prior


def fit_level(
    feed: Feed, series: Series, parents: Surface, days: int, whole: bool, parts: Parts
) -> Level:
    """`days` is how many of the last steps are drawn for."""
    typical = parents.hazard.mean(axis=0)
    single_rows = 42 if whole else 28 if len(series.parent) < 30 else 15
    grid = Grid.of(feed, typical, single_rows)
    prior = build_prior(feed, grid, typical, whole, parts)
    daily = _daily_cells(feed, series, parents, grid)
    cells = _group(daily, grid)
    rank = np.argsort(np.argsort(cells.count.sum(axis=(1, 2)), kind="stable"))
    variances = prior.guess
    if parts.learned_variances:
        count = min(TEACHERS, len(cells))
        chosen = ((np.arange(count) + 0.5) * len(cells) / count).astype(int)
        variances = learn_variances(cells[np.argsort(rank)[chosen]], prior)

    belief, state = prior.belief(variances), cells.start()
    its = 2 + 3 * (len(cells) < 20)
    for done in range(its):
        state = Linear.at(cells, state, belief, far=done < 1).improve()
    borrowed = np.zeros((len(cells), state[0].size))
    lent = np.zeros(state.shape)
    if series.neighbours is not None:
        borrowed = 0.5 * (series.neighbours @ belief.pull(state))
        lent = (borrowed @ belief.covariance).reshape(state.shape)
        cells = Cells(cells.count, cells.hazards(lent), cells.level + lent[..., -1])
        state = state - lent
    linear = Linear.at(cells, state, belief)
    classes = min(SIZE_CLASSES, len(cells))
    size_class = rank * classes // len(cells)
    pull, sd, correlation, errors = _posterior(
        linear, cells.hazards(state), prior, variances, grid, days, size_class
    )
    state = linear.advance(pull) + lent

    level_pull = belief.pull(state).reshape(state.shape)[..., -1] @ grid.mean_of_rows
    level_covariance = prior.level_covariance(variances)
    level = parents.level[series.parent] + level_pull @ level_covariance[: feed.steps]
    smooth = level_pull @ prior.level_covariance(variances, smooth=True)[: feed.steps]
    state = state[:, grid.row]
    remaining = np.exp(-daily.hazards(state).sum(axis=2))
    seen = daily.count.sum(axis=2).clip(0)
    own = np.log((seen + OWN_COUNT) / (1 - remaining + OWN_COUNT * np.exp(-level[:, : feed.steps])))
    level[:, : feed.steps] = np.where(grid.widths[grid.row] > 1, own, daily.level + state[..., -1])
    state[..., -1] = 0
    hazard = np.diff(parents.hazard, prepend=0.0)[series.parent] * np.exp(state)[:, :, grid.bin]
    return Level(
        Surface(level, parents.intensity[series.parent] + smooth, hazard.cumsum(axis=2)),
        (np.exp(level[:, : feed.steps]) * remaining * feed.exists)[:, -days:] + 1e-9,
        seen[:, -days:],
        belief.dispersion,
        sd,
        size_class,
        correlation,
        errors,
        dict(zip(prior.names, variances, strict=True)),
        grid,
        level_covariance,
    )


def _daily_cells(feed: Feed, series: Series, parents: Surface, grid: Grid) -> Cells:
    """Cells with a row for each date. What a silent report held back falls to the next one."""
    time = np.arange(feed.steps)
    lag = (
        last_heard(series.heard)[:, np.minimum(time[:, None] + grid.ends, feed.steps - 1)]
        - time[:, None]
    )
    known = (lag >= 0) & feed.exists[:, None]
    index = np.arange(len(lag))[:, None, None], time[:, None], lag.clip(0)
    counts = series.counts[index] * known
    hazard = parents.hazard[series.parent[:, None, None], *index[1:]] * known
    level = parents.level[series.parent, : feed.steps]
    return Cells(np.diff(counts, prepend=0.0), np.diff(hazard, prepend=0.0), level)


def _group(daily: Cells, grid: Grid) -> Cells:
    """Sum the dates of each row."""
    weight = np.exp(daily.level)[..., None]
    total = grid.sum_rows(weight)
    waiting = grid.sum_rows(weight * np.exp(-daily.hazard.cumsum(axis=2))) / total
    hazard = np.diff(-np.log(waiting.clip(1e-200)), prepend=0.0).clip(0)
    hazard *= grid.sum_rows(daily.hazard) > 0
    return Cells(grid.sum_rows(daily.count), hazard, np.log(total[..., 0]))


def _posterior(
    linear: Linear,
    hazard: Floats,
    prior: Prior,
    variances: Floats,
    grid: Grid,
    days: int,
    size_class: Ints,
) -> tuple[Floats, Floats, Floats, Errors]:
    """What the prior covariance turns into the mean; the outputs' spread; and past errors."""
    covariance = linear.belief.covariance
    rows, bins = grid.shape
    among, with_rows = _level_outputs(prior, variances, grid, days)
    with_state = np.zeros((rows * bins, len(among)))
    with_state[bins - 1 :: bins] = with_rows
    row = grid.row[-days:]
    gradient = np.concatenate([-hazard[..., :-1], np.ones((*hazard.shape[:2], 1))], axis=2)[:, row]
    of_rows = covariance.reshape(rows, bins, -1)[row]
    order = np.argsort(prior.when, kind="stable")
    replay = matured_errors(prior.when, order, grid)

    pull = np.empty(linear.response.shape)
    sd = np.empty((len(pull), days + len(among)))
    correlation = np.zeros((size_class.max() + 1, sd.shape[1], sd.shape[1]))
    outputs = np.empty(correlation.shape[1:])
    found = np.empty((len(pull), 2, rows, bins))
    for series, response in enumerate(linear.response):
        slope = gradient[series]
        cross = np.c_[(slope[:, None] @ of_rows)[:, 0].T, with_state]
        top = (slope[:, None] @ cross.reshape(rows, bins, -1)[row])[:, 0]
        outputs[:days], outputs[days:, :days], outputs[days:, days:] = top, top[:, days:].T, among
        factor = cholesky(linear.covariance(series)[order][:, order])
        solved = lapack.dtrtrs(
            factor, np.c_[response, linear.times(series, cross)][order], lower=True
        )[0]
        surprise, explained = solved[:, 0], solved[:, 1:]
        pull[series, order] = lapack.dtrtrs(factor, surprise, lower=True, trans=True)[0]
        pull[series] = linear.back(series, pull[series])
        outputs -= explained.T @ explained
        outputs[np.arange(days), np.arange(days)] += variances[-1] * 0.3
        sd[series] = np.sqrt(outputs.diagonal().clip(1e-12))
        correlation[size_class[series]] += outputs / np.outer(sd[series], sd[series])
        found[series] = replay(factor, surprise, linear.expected[series])
    correlation /= np.bincount(size_class)[:, None, None]
    return (
        pull,
        sd,
        correlation,
        Errors(found[:, 0], found[:, 1], linear.expected.reshape(hazard.shape)),
    )


def _level_outputs(prior: Prior, variances: Floats, grid: Grid, days: int) -> tuple[Floats, Floats]:
    """The prior covariance of the outputs after the waiting cases: among them, and with rows."""
    full, smooth = prior.level_covariance(variances), prior.level_covariance(variances, smooth=True)
    ahead = np.arange(grid.steps, len(full))
    time = np.r_[np.arange(grid.steps - days - 1, grid.steps), ahead.repeat(2)]
    is_level = np.r_[np.zeros(days + 1, bool), np.tile([True, False], len(ahead))]
    with_times = np.where(is_level, full[:, time], smooth[:, time])
    among = np.where(is_level[:, None], with_times[time], smooth[np.ix_(time, time)])
    return among, grid.mean_of_rows @ with_times[: grid.steps]
