"""A chart as layers of values for many places at once, to be drawn by plotly or by the report."""

from dataclasses import dataclass, field
from typing import Literal

import pandas as pd

from nowcast_core.data.arrays import Floats
from nowcast_core.data.time_axis import TimeAxis

# After Okabe and Ito. Lines also differ by their dashes, so that no meaning rests on hue alone.
BARS, BLUE, ORANGE, GREEN, INK = "#7fa8c9", "#0b62a0", "#b84a00", "#00795a", "#1c2733"
OUTER, INNER, PALE_BLUE = "#fbe3c4", "#f3b877", "#d6e6f3"
Dash = Literal["solid", "dash", "dot", "dashdot"]
# A share runs from 0 to 100%. A ratio is a percentage too, on an axis that fits it.
YUnit = Literal["count", "rate", "ratio", "share"]


@dataclass(frozen=True, eq=False)
class Layer:
    name: str
    mark: Literal["bars", "band", "line", "dots", "dotted line", "level"]
    colour: str
    values: Floats  # [place, x], NaN for none; a band's lower edge. A level is the same at every x.
    upper: Floats | None = None
    dash: Dash = "solid"


@dataclass(frozen=True, eq=False)
class Chart:
    title: str
    x: pd.Index
    x_unit: Literal["date", "lag", "share"]
    y_unit: YUnit
    layers: list[Layer]  # from back to front
    forecast_after: pd.Timestamp | None = None
    axis: TimeAxis = field(default_factory=TimeAxis)  # of the dates, or the periods that lags count
    shades_forecast: bool = True  # False if other layers go on past it, as past years do
