"""Charts as the compact JSON that the page's script draws from."""

from typing import Any

import numpy as np

from nowcast_core.data.arrays import Floats
from nowcast_core.data.calendar import to_days
from nowcast_core.results.chart import Chart, Layer
from nowcast_pipeline.outputs.report import wording

# Values travel as whole numbers: counts in tenths, and shares in thousandths.
SCALES = {"count": 10, "share": 1000}
FIGURES = 4  # of a typical rate or ratio


def embed(chart: Chart) -> dict[str, Any]:
    is_dated, after = chart.x_unit == "date", chart.forecast_after
    labels = [_labels(chart, x) for x in chart.x]
    return {
        "title": chart.title,
        "x": (chart.axis.index(to_days(chart.x)) if is_dated else chart.x).tolist(),
        "ticks": [tick for tick, _ in labels],
        "labels": [label for _, label in labels],
        "stride": chart.axis.span if is_dated else 1,
        "yUnit": chart.y_unit,
        "forecastFrom": len(chart.x) if after is None else int((chart.x <= after).sum()),
        "shaded": chart.shades_forecast,
        "layers": [_layer(layer, SCALES.get(chart.y_unit)) for layer in chart.layers],
    }


def _labels(chart: Chart, x: Any) -> tuple[str, str]:
    """On the axis, and under the pointer."""
    if chart.x_unit == "share":
        return "" if x % 0.25 else wording.percent(x), wording.percent(x)
    if chart.x_unit == "lag":
        return str(x), f"After {wording.several(x, chart.axis.unit)}"
    period = wording.period(x, chart.axis)
    if chart.axis.unit == "month":
        return period, period
    start = (
        f"{wording.WEEKDAYS[x.weekday()][:3]} {wording.day(x)}" if chart.axis.is_daily else period
    )
    return wording.day(x), f"{start} {x.year}"


def _layer(layer: Layer, scale: float | None) -> dict[str, Any]:
    edges = [values for values in (layer.values, layer.upper) if values is not None]
    if layer.mark == "level":
        edges = [layer.values[:, :1]]
    start = int(np.isfinite(layer.values).any(axis=0).argmax())
    if not any(np.nan_to_num(values % 1).any() for values in edges):
        scale = 1
    elif scale is None:
        sizes = np.concatenate([np.abs(values[np.abs(values) > 0]) for values in edges])
        scale = 10.0 ** (FIGURES - 1 - np.floor(np.log10(np.median(sizes))))
    return {
        "name": layer.name,
        "mark": layer.mark,
        "colour": layer.colour,
        "dash": layer.dash,
        "start": start,
        "scale": scale,
        "edges": [_rows(values[:, start:] * scale) for values in edges],
    }


def _rows(values: Floats) -> list[str]:
    """A string for each place, so that only the chosen one is ever parsed. Blank is no value."""
    known = np.isfinite(values)
    cells = np.rint(np.where(known, values, 0)).astype(np.int64).astype(object)
    cells[~known] = ""
    return [",".join(map(str, row)).rstrip(",") for row in cells.tolist()]
