"""The report's map, drawn with plotly."""

from html import escape

import numpy as np
import plotly.graph_objects as go

from nowcast_pipeline.outputs.report.outlines import Outlines
from nowcast_pipeline.outputs.report.shading import Shading


def plot_map(outlines: Outlines, shading: Shading, names: list[str], title: str) -> go.Figure:
    """Filled shapes on plain axes, since plotly's own maps fetch their base from the network."""
    figure, listed = go.Figure(), set()
    gap = np.full((1, 2), np.nan)
    for row in sorted(outlines.rings, key=lambda row: shading.classes[row]):
        colour, label = shading.key[shading.classes[row]]
        points = np.vstack([part for ring in outlines.rings[row] for part in (ring, gap)][:-1])
        figure.add_scatter(
            x=points[:, 0],
            y=-points[:, 1],
            mode="lines",
            fill="toself",
            fillcolor=colour,
            line={"color": "#6f7c89", "width": 0.4},
            name=label,
            legendgroup=label,
            showlegend=label not in listed,
            text=escape(f"{names[row]}: {shading.values[row]}", quote=False),
            hoveron="fills",
            hoverinfo="text",
        )
        listed.add(label)
    return figure.update_layout(
        title=title,
        template="plotly_white",
        height=650,
        xaxis={"visible": False},
        yaxis={"visible": False, "scaleanchor": "x"},
    )
