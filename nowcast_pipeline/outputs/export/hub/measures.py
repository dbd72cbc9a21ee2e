"""Which of the results a hub's target is made from."""

import re
from dataclasses import dataclass

from nowcast_core.data.errors import NowcastError
from nowcast_core.data.task import Task
from nowcast_pipeline.outputs.export.hub.categories import is_change
from nowcast_pipeline.outputs.export.hub.config import ModelTask, Target
from nowcast_pipeline.settings.hub import HubSettings

NOT_A_COUNT = re.compile(r"proportion|percent|pct|%|\brate|\bper\s*\d|/\s*\d", re.IGNORECASE)
PER_CENT = re.compile(r"percent|pct|%", re.IGNORECASE)
PROPORTION = re.compile(r"proportion", re.IGNORECASE)


@dataclass(frozen=True)
class Measure:
    target: str  # of the results: count, rate or ratio
    factor: float = 1.0  # from their unit to the hub's
    most: float = float("inf")  # in the hub's unit

    @classmethod
    def of(cls, task: Task, asking: ModelTask, target: Target, settings: HubSettings) -> "Measure":
        units, is_rate = target.target_units, task.triangle.is_rate
        if not is_for(task, asking, target):
            wanted = f"measured as {units!r}" if is_share(asking, target) else "made from counts"
            raise NowcastError(
                f"the hub's target {target.target_id!r} is {wanted}, and these results are "
                f"{'rates' if is_rate else 'counts'}; give another --hub-target or --home"
            )
        if not is_share(asking, target):
            return cls("count")
        most = 100.0 if PER_CENT.search(units) else 1.0 if PROPORTION.search(units) else cls.most
        return cls("rate", settings.rate_factor, most) if is_rate else cls("ratio", most, most)


def is_share(asking: ModelTask, target: Target) -> bool:
    return bool(NOT_A_COUNT.search(target.target_units)) and not is_change(asking)


def is_for(task: Task, asking: ModelTask, target: Target) -> bool:
    """Whether the task's results can give the target."""
    if not is_share(asking, target):
        return not task.triangle.is_rate
    is_part = PER_CENT.search(target.target_units) or PROPORTION.search(target.target_units)
    return task.triangle.is_rate or bool(is_part and task.denominator is not None)


def is_named_a_share(name: str) -> bool:
    return bool(NOT_A_COUNT.search(name)) or "prop" in name.split()
