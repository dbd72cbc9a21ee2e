"""Delays and trends that areas share. equations.py states the model."""

from nowcast_core.models.pooled.hazard.model import Hazard

__all__ = ["Hazard"]
