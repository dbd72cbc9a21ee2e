import numpy as np
import pandas as pd
import pytest

FIRST = pd.Timestamp("2022-01-01")


def as_reports(values, codes, column="count", step=7):
    """Reports from values [area, period, lag]. The first lag is four days, or one of daily data."""
    area, period, lag = np.indices(values.shape).reshape(3, -1)
    reference = FIRST + pd.to_timedelta(step * period, "D")
    return pd.DataFrame(
        {
            "area_code": np.array(codes)[area],
            "reference_date": reference,
            "report_date": reference + pd.to_timedelta(step * lag + min(step, 4), "D"),
            column: values.ravel(),
        }
    )


@pytest.fixture
def reports_of():
    return as_reports


@pytest.fixture
def day_after():
    """The day of a weekly period's first report."""
    return lambda period: (FIRST + pd.Timedelta(days=7 * period + 4)).date()
