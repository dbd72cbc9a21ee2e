"""Categories of change from the period before horizon 0, as FluSight defines them."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from nowcast_core.data.arrays import Floats
from nowcast_pipeline.ingest.files.formats import naming
from nowcast_pipeline.ingest.geography import read_areas
from nowcast_pipeline.outputs.export.hub.config import ModelTask
from nowcast_pipeline.settings.hub import HubSettings

CATEGORIES = ("large_decrease", "decrease", "stable", "increase", "large_increase")
PEOPLE = 100_000


def is_change(task: ModelTask) -> bool:
    """Whether it asks for the five categories, or for the middle three."""
    ids = set(task.output_type["pmf"].ids.allowed) if "pmf" in task.output_type else set()
    return ids in (set(CATEGORIES), set(CATEGORIES[1:-1]))


def probabilities(
    change: Floats, population: float, horizon: int, ids: Sequence[str], settings: HubSettings
) -> Floats:
    """[id] From [draw] of the change in the count."""
    size = np.abs(change)
    rate = np.round(size * PEOPLE / population, 9)
    is_stable = (rate < settings.stable_under[horizon]) | (size < settings.fewest_cases)
    is_large = (rate >= settings.large_from[horizon]) & (len(ids) == len(CATEGORIES))
    category = 2 + np.sign(change).astype(int) * ~is_stable * (1 + is_large)
    shares = np.bincount(category, minlength=len(CATEGORIES)) / len(change)
    return shares[[CATEGORIES.index(name) for name in ids]]


def listed_populations(hub: Path, home: Path, settings: HubSettings) -> dict[str, float]:
    """By location, from the file that the settings name, or else from the hub's own."""
    folder = hub if hub.is_dir() else hub.resolve().parent.parent
    path = folder / "auxiliary-data" / "locations.csv"
    if settings.populations:
        path = home / settings.populations
    elif not path.is_file():
        return {}
    with naming(str(path)):
        areas = read_areas(path)
    return dict(zip(areas["area_code"], areas.get("population", ()), strict=False))
