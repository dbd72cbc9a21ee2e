"""Estimate the cells that no report has covered, for a model that takes them for zeros."""

from dataclasses import replace

import numpy as np

from nowcast_core.data.task import Task
from nowcast_core.models.interface import AreaDraws

RECENT_SPANS = 12  # whose changes give the size of a step
WIDEST_STEP = 1.0


def with_unreported_cells(task: Task, area: int, draws: AreaDraws) -> AreaDraws:
    """A random walk on the log scale, from the mean of the last span of cells that are known.

    It goes on through any forecast that follows an unreported cell.
    """
    window, span, unreported = task.window, task.axis.span, task.unreported[area]
    if not window.passed_over[area, max(task.time[0], 0) :].any():
        return draws  # every model allows for reports that did not come
    past = window.latest[area, window.known[area]].clip(0)[-RECENT_SPANS * span :]
    sums = np.log(past[len(past) % span :].reshape(-1, span).sum(axis=1) + 1)
    step = min(np.sqrt(np.mean(np.diff(sums) ** 2)), WIDEST_STEP) if len(sums) > 1 else WIDEST_STEP
    count, rng = draws.count.astype(float), task.generator(f"unreported {task.areas[area]}")
    size = count.shape[1]
    earlier = slice(max(task.time[0], 0))
    recent = list(window.latest[area, earlier][window.known[area, earlier]])
    walk, due = np.zeros(size), task.time < len(window.reference_days) - window.first_lag
    for day in np.flatnonzero(task.time >= 0):
        if not (unreported[day] or (not due[day] and unreported[due][-1])):
            recent.append(count[day])
            walk[:] = 0
            continue
        mean = sum(recent[-span:]) / len(recent[-span:]) if recent else past[:span].sum() / span
        walk += rng.normal(0, step / np.sqrt(span), size)
        drawn = rng.poisson(np.clip(mean, 0, None) * np.exp(walk)) if size > 1 else mean
        count[day] = np.maximum(drawn, task.reported[area, day])
    return replace(draws, count=count)
