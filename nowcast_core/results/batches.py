"""Areas' draws side by side, as NumPy's cost for each call outweighs one area's arithmetic."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby, islice
from typing import Any

import numpy as np

from nowcast_core.data.arrays import Ints
from nowcast_core.models.interface import AreaDraws

AREAS = 16  # in a batch: more would not stay in the processor's cache
DRAWN = ("count", "intensity", "drift", "sum7", "ratio", "denominator")


def batches(drawn: Iterable[tuple[int, AreaDraws]]) -> Iterator[tuple[Ints, AreaDraws]]:
    """The areas in their order, a few at a time, and their draws as [day, area, draw]."""
    for _, alike in groupby(drawn, lambda pair: [np.shape(getattr(pair[1], x)) for x in DRAWN]):
        while batch := dict(islice(alike, AREAS)):
            yield np.array([*batch]), side_by_side([*batch.values()])


def side_by_side(drawn: Sequence[AreaDraws]) -> AreaDraws:
    stacked: dict[str, Any] = {
        name: np.stack([getattr(draws, name) for draws in drawn], axis=1)
        for name in DRAWN
        if getattr(drawn[0], name) is not None
    }
    return AreaDraws(**stacked)
