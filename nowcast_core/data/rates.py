"""Rates: values in any unit, which are revised like counts but never added up."""

from dataclasses import replace

import numpy as np

from nowcast_core.data.arrays import Floats
from nowcast_core.data.triangle import Triangle
from nowcast_core.data.window import Window

DIGITS = 9  # of the largest rate, that its whole number keeps
# A power of ten bounds a rate that has never passed it, with this share of values this near it.
CROWDED_SHARE, NEAR_CEILING = 0.25, 0.7


def scale_to_whole(rates: Floats) -> float:
    """The power of ten that makes the rates large whole numbers."""
    largest = float(rates.max(initial=0))
    return 10.0 ** (DIGITS - np.ceil(np.log10(largest))) if largest > 0 else 1.0


def as_whole_numbers(triangle: Triangle) -> tuple[Triangle, float]:
    """Rates as counts too large for counting noise to matter, and the factor that made them so.

    What is decided from these, such as which cells are unknown, does not depend on the unit.
    """
    scale = scale_to_whole(triangle.count)
    count = np.rint(triangle.count * scale).astype(np.int64)
    return replace(triangle, count=count), scale


def as_rates(triangle: Triangle, window: Window, scale: float) -> tuple[Triangle, Window]:
    """The reverse of `as_whole_numbers`, for the triangle and a window of it."""
    window = replace(window, counts=window.counts / scale, latest=window.latest / scale)
    return replace(triangle, count=triangle.count / scale), window


def ceiling(triangle: Triangle) -> float:
    """The most that a rate can be: as declared, or the power of ten that it crowds under.

    >>> import pandas as pd
    >>> reports = pd.DataFrame({"area_code": ["A", "B"], "rate": [91.5, 98.0]})
    >>> reports = reports.assign(reference_date="2024-01-01", report_date="2024-01-02")
    >>> ceiling(Triangle.from_reports(reports))
    100.0
    """
    largest = float(triangle.count.max(initial=0))
    if triangle.maximum is not None or not triangle.is_rate or largest <= 0:
        return triangle.maximum or np.inf
    power = float(10.0 ** np.ceil(np.log10(largest)))
    return power if (triangle.count > NEAR_CEILING * power).mean() >= CROWDED_SHARE else np.inf
