"""Draws of a bare rate, and of the ratio beside any model's counts."""

from dataclasses import replace

import numpy as np

from nowcast_core.data.arrays import Floats
from nowcast_core.data.errors import NowcastError
from nowcast_core.data.task import Task
from nowcast_core.models import DEFAULT
from nowcast_core.models.interface import AreaDraws, Model, Shared
from nowcast_core.models.shares.analogues import mean_of_known
from nowcast_core.models.shares.posterior import Shares

DRAWS = 1000
RECENT_SPANS = 26  # whose roughness is the noise about a rate's smooth level


def learn_rates(task: Task, model: Model) -> Shared:
    if model.name != DEFAULT:
        raise NowcastError(f"{model.name} is a model of counts; for rates, use {DEFAULT}")
    return Shared(shares=Shares.of(task))


def draw_rates(task: Task, shares: Shares | None, area: int, rng: np.random.Generator) -> AreaDraws:
    """The intensity is the mean of the span to each day, give or take the area's usual noise."""
    assert shares is not None
    rate, span = shares.draw(task, area, DRAWS), task.axis.span
    before = np.full((span, DRAWS), shares.start[area] ** 2)
    means = np.lib.stride_tricks.sliding_window_view(np.vstack([before, rate]), span, axis=0)
    noise = rng.standard_normal((len(rate) + span, DRAWS))
    noise = np.lib.stride_tricks.sliding_window_view(noise, span, axis=0).sum(axis=2) / span**0.5
    intensity = (np.sqrt(means.mean(axis=2)) + _noise(task, area) * noise).clip(0) ** 2
    intensity = intensity.clip(max=shares.ceiling)
    return AreaDraws(rate, intensity[1:], np.diff(intensity, axis=0) / task.axis.step)


def _noise(task: Task, area: int) -> float:
    """The standard deviation of the root of a span's mean, from its second differences."""
    window, span = task.window, task.axis.span
    values = np.where(window.known[area], window.latest[area], np.nan)[-RECENT_SPANS * span :]
    roots = np.sqrt(mean_of_known(values[len(values) % span :].reshape(-1, span), 1))
    return float(np.sqrt(np.nan_to_num(mean_of_known(np.diff(roots, 2) ** 2, 0)) / 6))


def with_ratio(task: Task, shares: Shares | None, area: int, draws: AreaDraws) -> AreaDraws:
    """The denominator moves with the count, since the two are revised together."""
    assert shares is not None and shares.denominator is not None
    count: Floats = draws.count.clip(0) + 1
    denominator = shares.denominator[area, :, None] * count / np.median(count, 1, keepdims=True)
    return replace(draws, ratio=shares.draw(task, area, count.shape[1]), denominator=denominator)


def reported_ratio(task: Task, area: int) -> AreaDraws:
    """The ratio so far as one draw, and NaN for the moving average's as a second."""
    count = task.as_published[area, :, None]
    if task.denominator is None:
        return AreaDraws(count)
    below = task.denominator.latest[area, task.time.clip(0, task.window.latest.shape[1] - 1), None]
    below = below * np.isin(task.days, task.window.reference_days)[:, None] * [1, 0]
    ratio = (count / np.where(below > 0, below, np.nan)).clip(0, 1)
    return AreaDraws(count, ratio=ratio, denominator=below)
