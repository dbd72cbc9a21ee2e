"""The registry of models. `from nowcast_core.models import Particle` gives one's typed options."""

from importlib import import_module
from typing import Any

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


def model_class(name: str) -> type[Model]:
    if name not in REGISTRY:
        raise NowcastError(f"there is no model {name!r}; choose from {', '.join(REGISTRY)}")
    module, _, attribute = REGISTRY[name].rpartition(".")
    return getattr(import_module(f"{__name__}.{module}"), attribute)


def __getattr__(attribute: str) -> Any:
    for name, path in REGISTRY.items():
        if path.rpartition(".")[2] == attribute:
            return model_class(name)
    raise AttributeError(f"module {__name__!r} has no attribute {attribute!r}")
