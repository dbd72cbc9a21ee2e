"""The registry of models. `from nowcast_core.models import Particle` gives one's typed options."""

import re
import sys
from collections.abc import Callable
from dataclasses import is_dataclass
from functools import cache
from importlib import import_module
from importlib.metadata import entry_points
from importlib.util import find_spec
from operator import attrgetter
from typing import Any, cast

from nowcast_core.data.errors import NowcastError
from nowcast_core.models.interface import Model

# Imported on first use, since a model may bring compiled kernels with it.
REGISTRY = {
    "pooled": "pooled.model.Pooled",
    "hazard": "pooled.hazard.Hazard",
    "revision": "pooled.revision.Revision",
    "chain-ladder": "plain.chain_ladder.ChainLadder",
    "particle": "papers.particle.Particle",
    "thinning": "papers.time_independent.Thinning",
    "gamma-poisson": "papers.time_independent.GammaPoisson",
    "kalman": "papers.kalman.Kalman",
    "mean-increments": "plain.mean_increments.MeanIncrements",
    "nobbs": "papers.nobbs.model.Nobbs",
    "removal": "papers.removal.full.Removal",
    "removal-fast": "papers.removal.fast.RemovalFast",
    "moving-average": "plain.moving_average.MovingAverage",
}
DEFAULT = "pooled"
ENTRY_POINTS = "nowcast.models"


def model_class(name: str) -> type[Model]:
    """One of ours, one that a package registers under ENTRY_POINTS, or `module:attribute`."""
    if name in REGISTRY:
        module, _, attribute = REGISTRY[name].rpartition(".")
        return getattr(import_module(f"{__name__}.{module}"), attribute)
    return _as_class(_load(name), name)


def module_of(name: str) -> str:
    if name in REGISTRY:
        return f"{__name__}.{REGISTRY[name]}".rpartition(".")[0]
    return _path(name).partition(":")[0]


def chosen(model: str | Model | Callable[..., Any]) -> Model:
    """A model with its options, given as such, by its name, or as a class or a function."""
    if isinstance(model, str):
        return model_class(model)()
    if isinstance(model, type) or not hasattr(model, "learn"):
        return _as_class(model, getattr(model, "__name__", "function"))()
    return cast(Model, model)


@cache
def _path(name: str) -> str:
    if re.fullmatch(r"\w+(\.\w+)*:\w+", name):
        return name
    installed = {entry.name: entry for entry in entry_points(group=ENTRY_POINTS)}
    if name not in installed:
        raise NowcastError(
            f"there is no model {name!r}; choose from {', '.join([*REGISTRY, *installed])}, or "
            "give your own as package.module:name"
        )
    return f"{installed[name].module}:{installed[name].attr}"


def _load(name: str) -> Any:
    module, _, attribute = _path(name).partition(":")
    if find_spec(module.partition(".")[0]) is None:
        sys.path.append("")  # the current folder, which Python leaves out for a command
    try:
        return attrgetter(attribute)(import_module(module))
    except Exception as error:
        raise NowcastError(
            f"the model {name} cannot be loaded: {type(error).__name__}: {error}"
        ) from error


def _as_class(given: Any, name: str) -> type[Model]:
    if callable(given) and not isinstance(given, type):
        from nowcast_core.models.function import FunctionModel

        return FunctionModel.of(given, name)
    is_whole = all(hasattr(given, part) for part in ("name", "learn", "draw"))
    if not (isinstance(given, type) and is_dataclass(given) and is_whole):
        raise NowcastError(
            f"the model {name} must be a function, or a dataclass with name, learn and draw"
        )
    if "return" not in cast(Any, given).learn.__annotations__:
        raise NowcastError(f"the model {name} needs a return annotation on learn")
    return cast(type[Model], given)


def __getattr__(attribute: str) -> Any:
    for name, path in REGISTRY.items():
        if path.rpartition(".")[2] == attribute:
            return model_class(name)
    raise AttributeError(f"module {__name__!r} has no attribute {attribute!r}")
