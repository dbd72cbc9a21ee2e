"""Sums of the areas' draws: for each margin of the strata, each region and the whole feed."""

from collections import defaultdict
from collections.abc import Callable

import numpy as np

from nowcast_core.data.arrays import Floats, Ints
from nowcast_core.data.strata import WHOLE_FEED
from nowcast_core.data.task import Task


def members_of(task: Task) -> dict[str, Ints]:
    """The areas in each total. Rates have no total, nor have different measures."""
    if task.triangle.is_rate or task.triangle.mixed_measures:
        return {}
    region, strata = task.geography.region, task.strata
    members: dict[str, Ints] = {
        code: np.flatnonzero(region == i) for i, code in enumerate(task.geography.regions)
    }
    members[WHOLE_FEED] = np.arange(len(task.areas))
    if strata is None:
        return members
    disjoint = {code: strata.disjoint(task.areas, areas) for code, areas in members.items()}
    return strata.margins(task.areas) | disjoint


class Totals:
    """Running sums. A target with weights, as a ratio has its denominator, is averaged by them."""

    def __init__(self, task: Task) -> None:
        self._task = task
        self._sums: dict[str, dict[str, Floats]] = defaultdict(dict)
        self._weights: dict[str, dict[str, Floats]] = defaultdict(dict)
        self._added = np.zeros(len(task.areas), bool)
        self._holding: list[list[str]] = [[] for _ in task.areas]
        self.members = {}
        for code, areas in members_of(task).items():
            self.members[code] = np.bincount(areas, minlength=len(task.areas)) > 0
            for area in areas.tolist():
                self._holding[area].append(code)

    def add(
        self, area: int, found: dict[str, Floats], weights: dict[str, Floats] | None = None
    ) -> None:
        self._add([area], found, weights or {}, lambda values, _: values)

    def add_batch(
        self, areas: Ints, found: dict[str, Floats], weights: dict[str, Floats] | None = None
    ) -> None:
        """From [..., area, draw]. The sums keep that axis, with a length of one."""

        def members_sum(values: Floats, code: str) -> Floats:
            is_member = self.members[code][areas]
            values = values if is_member.all() else values.compress(is_member, axis=-2)
            return values.sum(axis=-2, dtype=float, keepdims=True)

        self._add(areas.tolist(), found, weights or {}, members_sum)

    def _add(
        self,
        areas: list[int],
        found: dict[str, Floats],
        weights: dict[str, Floats],
        part_of: Callable[[Floats, str], Floats],
    ) -> None:
        self._added[areas] = True
        found = found | {target: numerator(found[target], w) for target, w in weights.items()}
        for code in dict.fromkeys(code for area in areas for code in self._holding[area]):
            for sums, parts in ((self._sums[code], found), (self._weights[code], weights)):
                for target, values in parts.items():
                    sums[target] = np.add(sums.get(target, 0.0), part_of(values, code), dtype=float)

    def is_quiet(self, code: str) -> bool:
        return bool(self._task.is_quiet[self.members[code]].all())

    def complete(self) -> dict[str, dict[str, Floats]]:
        """The totals that lack none of their areas."""
        return {
            code: (sums := self._sums[code])
            | {target: share(sums[target], w) for target, w in self._weights[code].items()}
            for code, members in self.members.items()
            if self._added[members].all()
        }


def numerator(ratio: Floats, denominator: Floats) -> Floats:
    """Rounded, so that a count that was whole is whole again."""
    return np.round(np.nan_to_num(ratio) * denominator, 6)


def share(part: Floats, whole: Floats) -> Floats:
    return (part / np.where(whole > 0, whole, np.nan)).clip(0, 1)
