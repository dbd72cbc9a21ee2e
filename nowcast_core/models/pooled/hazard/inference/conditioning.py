"""The posterior spread of what is drawn, on the log scale."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from nowcast_core.data.arrays import Floats, Ints
from nowcast_core.models.pooled.hazard.inference.calibration import Errors, matured_errors
from nowcast_core.models.pooled.hazard.inference.grid import Grid
from nowcast_core.models.pooled.hazard.inference.laplace import Linear, cholesky
from nowcast_core.models.pooled.hazard.inference.layout import Layout
from nowcast_core.models.pooled.hazard.inference.outbreaks import Outbreaks
from nowcast_core.models.pooled.hazard.inference.prior import Prior

# Series of like size share one correlation matrix, which keeps the result small.
SIZE_CLASSES = 4


@dataclass(frozen=True, eq=False)
class Outputs:
    layout: Layout
    sd: Floats  # [series, output]
    size_class: Ints  # [series]
    correlation: Floats  # [size class, output, output]
    outbreaks: Outbreaks


@dataclass(frozen=True, eq=False)
class Effects:
    """Smooth effects on the log level."""

    in_state: Floats  # [cell, effect]
    in_outputs: Floats  # [output, effect]

    @classmethod
    def of(cls, effects: Floats, prior: Prior, grid: Grid, layout: Layout) -> "Effects":
        """From [time + horizon, effect]."""
        of_rows = grid.mean_of_rows @ effects[: grid.steps]
        in_state = np.zeros((len(prior.last_report), effects.shape[1]))
        in_state[prior.levels] = of_rows
        in_outputs = effects[layout.time]
        in_outputs[layout.waiting] = of_rows[grid.row[layout.time[layout.waiting]]]
        return cls(in_state, in_outputs)


def condition(
    linear: Linear, prior: Prior, variances: Floats, grid: Grid, layout: Layout, ramps: Effects
) -> tuple[Floats, Outputs, Errors]:
    """Each series' dual, its outputs' spread and its past errors, from one Cholesky factor."""
    count = len(linear.cells)
    size_class = linear.cells.rank * min(SIZE_CLASSES, count) // count
    joint = _Joint.of(linear, prior, variances, grid, layout)
    order = np.argsort(prior.last_report, kind="stable")
    replay = matured_errors(prior.last_report, order, grid)

    dual, errors = np.empty(linear.response.shape), np.empty((2, count, *grid.shape))
    sd = np.empty((count, len(joint.among)))
    correlation = np.zeros((size_class.max() + 1, *joint.among.shape))
    knots = ramps.in_state.shape[1]
    products = np.empty((count, knots, 1 + knots))
    loading = np.empty((count, *ramps.in_outputs.shape))
    for series, response in enumerate(linear.response):
        among, with_state = joint.of_series(series)
        factor = cholesky(linear.covariance(series)[order][:, order])
        effects = linear.times(series, np.hstack([ramps.in_state, with_state]))
        solved = lapack.dtrtrs(factor, np.column_stack([response, effects])[order], lower=True)[0]
        surprise, rising, explained = solved[:, 0], solved[:, 1 : 1 + knots], solved[:, 1 + knots :]
        products[series] = rising.T @ solved[:, : 1 + knots]
        loading[series] = ramps.in_outputs - explained.T @ rising
        dual[series, order] = lapack.dtrtrs(factor, surprise, lower=True, trans=True)[0]
        dual[series] = linear.back(series, dual[series])
        among -= explained.T @ explained
        sd[series] = np.sqrt(among.diagonal().clip(1e-12))
        correlation[size_class[series]] += among / np.outer(sd[series], sd[series])
        errors[:, series] = replay(factor, surprise, linear.expected[series])
    correlation /= np.bincount(size_class)[:, None, None]
    outputs = Outputs(layout, sd, size_class, correlation, Outbreaks.of(products, loading))
    return dual, outputs, Errors(*errors)


@dataclass(frozen=True, eq=False)
class _Joint:
    """The prior covariances of the outputs, less the parts that depend on a series' hazards."""

    among: Floats  # [output, output]
    with_state: Floats  # [cell, output]
    slope: Floats  # [series, day, 1, bin], of the log of the cases waiting, in its row's state
    row: Ints  # [day]
    row_with_state: Floats  # [day, bin, cell]

    @classmethod
    def of(
        cls, linear: Linear, prior: Prior, variances: Floats, grid: Grid, layout: Layout
    ) -> "_Joint":
        days = layout.days
        of_levels, with_rows = _level_outputs(prior, variances, grid, layout)
        among = np.pad(of_levels, (days, 0))
        with_state = np.zeros((len(prior.last_report), len(among)))
        with_state[prior.levels, days:] = with_rows
        slope = -linear.cells.hazards(linear.state)
        slope[..., -1] = 1
        row = grid.row[-days:]
        row_with_state = linear.variances.covariance.reshape(*grid.shape, -1)[row]
        return cls(among, with_state, slope[:, row, None], row, row_with_state)

    def of_series(self, series: int) -> tuple[Floats, Floats]:
        """The whole of `among` and `with_state`."""
        slope, (days, bins, _) = self.slope[series], self.row_with_state.shape
        among, with_state = self.among.copy(), self.with_state.copy()
        with_state[:, :days] = (slope @ self.row_with_state)[:, 0].T
        among[:days] += (slope @ with_state.reshape(-1, bins, len(among))[self.row])[:, 0]
        among[days:, :days] = among[:days, days:].T
        return among, with_state


def _level_outputs(
    prior: Prior, variances: Floats, grid: Grid, layout: Layout
) -> tuple[Floats, Floats]:
    """The prior covariance of the outputs after the waiting cases: among them, and with rows."""
    full, smooth = prior.level_covariance(variances), prior.intensity_covariance(variances)
    time, is_level = layout.time[layout.days :], layout.is_level[layout.days :]
    with_times = np.where(is_level, full[:, time], smooth[:, time])
    among = np.where(is_level[:, None], with_times[time], smooth[np.ix_(time, time)])
    return among, grid.mean_of_rows @ with_times[: grid.steps]
