"""A chart drawn with plotly. Import this only when a plot is wanted: plotly is slow to load."""

from html import escape

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from nowcast_core.results.chart import Chart, Layer

MODES = {"line": "lines", "level": "lines", "dots": "markers", "dotted line": "lines+markers"}
SYMBOLS = {"solid": "circle", "dash": "square", "dot": "triangle-up", "dashdot": "diamond"}
Y_FORMATS = {"count": ",.6~r", "rate": ",.6~r", "ratio": ".2~%", "share": ".0%"}
HEADROOM = 1.3  # how far over all else a forecast's band may stretch the y axis


def plot_chart(chart: Chart, row: int, subtitle: str) -> go.Figure:
    figure = go.Figure([t for layer in chart.layers for t in _traces(layer, chart.x, row)])
    x_axes = {
        "date": {},
        "lag": {"title": f"Lag in {chart.axis.unit}s"},
        "share": {"title": "Stated probability", "tickformat": ".0%"},
    }
    if chart.forecast_after is not None:
        figure.update_yaxes(autorangeoptions_clipmax=HEADROOM * _highest_firm(chart, row) or None)
    if chart.forecast_after is not None and chart.shades_forecast:
        half = (chart.x[1] - chart.x[0]) / 2
        figure.add_vrect(
            chart.forecast_after + half,
            chart.x[-1] + half,
            label={"text": "Forecast", "textposition": "top right"},
            fillcolor="#f1f3f6",
            layer="below",
            line_width=0,
        )
    return figure.update_layout(
        title={"text": chart.title, "subtitle": {"text": escape(subtitle, quote=False)}},
        template="plotly_white",
        hovermode="x unified",
        showlegend=True,
        legend={"orientation": "h", "traceorder": "reversed", "y": -0.2},
        xaxis=x_axes[chart.x_unit],
        yaxis={"rangemode": "tozero", "tickformat": Y_FORMATS[chart.y_unit]},
    )


def _highest_firm(chart: Chart, row: int) -> float:
    """The highest value but for the forecast's bands, which must not flatten the data."""
    values = [
        layer.values[row]
        if layer.upper is None
        else layer.upper[row, chart.x <= chart.forecast_after]
        for layer in chart.layers
        if layer.mark != "level"
    ]
    return float(np.nanmax(np.concatenate(values), initial=0))


def _traces(layer: Layer, axis: pd.Index, row: int) -> list[go.Bar | go.Scatter]:
    known = np.isfinite(layer.values[row])
    x, y = axis[known], layer.values[row, known]
    if not known.any():
        return []
    if layer.mark == "bars":
        return [go.Bar(name=layer.name, x=x, y=y, marker_color=layer.colour, zorder=-1)]
    if layer.upper is None:
        return [
            go.Scatter(
                name=layer.name,
                x=x,
                y=y,
                mode=MODES[layer.mark] if len(x) > 1 else "markers",
                line={"color": layer.colour, "dash": layer.dash},
                marker_symbol=SYMBOLS[layer.dash],
            )
        ]
    edge = {
        "x": x,
        "mode": "lines",
        "line": {"width": 0, "color": layer.colour},
        "legendgroup": layer.name,
        "zorder": -2,
    }
    return [
        go.Scatter(name=f"{layer.name}, lower end", y=y, showlegend=False, **edge),
        go.Scatter(
            name=layer.name,
            y=layer.upper[row, known],
            fill="tonexty",
            fillcolor=layer.colour,
            **edge,
        ),
    ]
