"""Plotly figures of a nowcast, for notebooks."""

from nowcast_pipeline.figures.removal_chart import removal_chart
from nowcast_pipeline.figures.report_figures import ReportFigures

__all__ = ["ReportFigures", "removal_chart"]
