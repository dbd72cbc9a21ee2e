"""Lay draws out on a task's days. They come as [time, draw], from the window's index `start`."""

import numpy as np

from nowcast_core.data.arrays import Floats
from nowcast_core.data.task import Task


def counts_on_days(task: Task, area: int, start: int, count: Floats) -> Floats:
    """Never below what is reported, and zero before the feed began."""
    found = np.maximum(count[(task.time - start).clip(0)], task.reported[area].clip(0)[:, None])
    found[task.time < 0] = 0.0
    return found


def intensity_on_days(task: Task, start: int, intensity: Floats) -> tuple[Floats, Floats]:
    """The intensity and its change per day. The first values stand for any days before them."""
    rows = (task.time - start).clip(0)
    later = rows.clip(min(1, len(intensity) - 1))
    return intensity[rows], (intensity[later] - intensity[later - 1]) / task.window.step
