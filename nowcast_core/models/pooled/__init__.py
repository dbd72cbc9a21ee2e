"""The default model, which pools areas. docs/models/pooled.md describes it."""

from nowcast_core.models.pooled.model import Pooled

__all__ = ["Pooled"]
