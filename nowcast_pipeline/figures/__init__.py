"""Plotly figures of a nowcast, for notebooks."""

from nowcast_pipeline.figures.removal_chart import removal_chart

__all__ = ["removal_chart"]
