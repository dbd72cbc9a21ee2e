import numpy as np
import pandas as pd
import pytest

from nowcast_core import Triangle


@pytest.fixture(scope="session")
def from_increments():
    """Makes one area's snapshots from the increments [time, lag], starting on a Monday."""

    def build(added, step=1):
        start, totals = pd.Timestamp("2024-01-01"), np.cumsum(added, axis=1)
        time, report = np.triu_indices(len(totals))
        reports = {
            "area_code": "A",
            "reference_date": start + pd.to_timedelta(time * step, "D"),
            "report_date": start + pd.to_timedelta(report * step, "D"),
            "count": totals[time, np.minimum(report - time, totals.shape[1] - 1)],
        }
        return Triangle.from_reports(pd.DataFrame(reports))

    return build
