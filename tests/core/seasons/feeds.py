"""Years of counts with a known seasonal mean, and reports of them."""

import numpy as np
import pandas as pd

from nowcast_core import Triangle, nowcast

REPORTS = 30  # the first brings all the earlier history


def dates(years, frequency="7D"):
    last = pd.Timestamp("2024-08-31")
    all_dates = pd.date_range(end=last, periods=round(years * 366), freq=frequency)
    return all_dates[all_dates > last - pd.Timedelta(days=round(years * 365.25))]


def winter(days, amplitude=1.0, peak=15):
    """A factor that is highest on the day of the year `peak`."""
    return np.exp(amplitude * np.cos(2 * np.pi * (days.day_of_year.to_numpy() - peak) / 365.25))


def reports(counts, days, delays=(1.0,), seed=0):
    """Of counts [area, period]. Each period's first report comes on the day after its date."""
    counts = np.asarray(counts)
    so_far = counts[..., None]
    if len(delays) > 1:
        so_far = np.random.default_rng(seed).multinomial(counts, delays).cumsum(axis=2)
    area, time, lag = np.indices(so_far.shape).reshape(3, -1)
    report = np.maximum(time + lag, len(days) - REPORTS)
    is_last = (lag == len(delays) - 1) | (time + lag >= report)
    rows = pd.DataFrame(
        {
            "area_code": [f"a{code:02}" for code in area],
            "reference_date": days[time],
            "report_date": days[report.clip(max=len(days) - 1)] + pd.Timedelta(days=1),
            "count": so_far.ravel(),
        }
    )
    return rows[is_last & (report < len(days))]


def fit_of(counts, days, delays=(1.0,), **options):
    rows = counts if isinstance(counts, pd.DataFrame) else reports(counts, days, delays)
    options = {"model": "mean-increments", "incidents": None, "threads": 1} | options
    return nowcast(Triangle.from_reports(rows), **options)


def newest(table):
    return table[table["reference_date"] == table["reference_date"].max()].set_index("area_code")
