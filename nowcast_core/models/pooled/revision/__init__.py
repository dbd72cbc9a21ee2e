"""Counts are revised as they have been. docs/models/revision.md describes the model."""

from nowcast_core.models.pooled.revision.model import Revision

__all__ = ["Revision"]
