import numpy as np
import pandas as pd
import pytest

from nowcast_core import NowcastError, Triangle, nowcast
from nowcast_core.models.papers.kalman import Kalman

SIGMA, NOISE, DAYS, DROP = 10.0, 20.0, 50, 3


def walks(areas):
    rng = np.random.default_rng(0)
    level = 1000 + rng.normal(0, SIGMA, (areas, DAYS)).cumsum(axis=1)
    return rng.normal(level, NOISE).round()


def fit(counts, model):
    """Each count is reported on its own day, but the dropped ones as zero."""
    dates = np.tile(pd.date_range("2024-01-01", periods=DAYS), len(counts))
    reports = pd.DataFrame(
        {
            "area_code": np.repeat([f"A{area:03}" for area in range(len(counts))], DAYS),
            "reference_date": dates,
            "report_date": dates,
            "count": (counts * (np.arange(DAYS) < DAYS - DROP)).ravel(),
        }
    )
    return nowcast(Triangle.from_reports(reports), model=model, max_delay=9, incidents=None)


def test_draws_are_those_of_the_joint_normal_distribution():
    counts = walks(1)
    found = fit(counts, Kalman(20_000, DROP, SIGMA, NOISE))
    seen, steps = np.arange(DAYS) < DAYS - DROP, np.diff(np.eye(DAYS), axis=0)
    covariance = np.linalg.inv(steps.T @ steps / SIGMA**2 + np.diag(seen) / NOISE**2)
    mean = covariance @ (counts[0] * seen) / NOISE**2

    level, count = found.draws("intensity").to_numpy(), found.draws().to_numpy()
    assert level.mean(axis=1) == pytest.approx(mean[-10:], abs=0.5)
    assert np.cov(level) == pytest.approx(covariance[-10:, -10:], rel=0.04, abs=4)
    assert (count[:-DROP] == counts[0, -10:-DROP, None]).all()
    assert count[-1].var() == pytest.approx(covariance[-1, -1] + NOISE**2, rel=0.04)


def test_the_gain_settles_at_the_fixed_point_of_equation_68():
    notes = fit(walks(1), Kalman(1, DROP, SIGMA, NOISE)).diagnostics().set_index("name")["value"]
    ratio = (SIGMA / NOISE) ** 2
    assert notes["gain"] == pytest.approx((np.sqrt(ratio**2 + 4 * ratio) - ratio) / 2)


def test_both_standard_deviations_are_recovered():
    notes = fit(walks(100), Kalman(1, DROP)).diagnostics().groupby("name")["value"].median()
    assert notes[["sigma", "noise"]].tolist() == pytest.approx([SIGMA, NOISE], rel=0.15)


@pytest.mark.parametrize("options", [{"sigma": 1.0}, {"sigma": 1.0, "noise": 0.0}, {"drop": -1}])
def test_bad_options_are_refused(options):
    with pytest.raises(NowcastError, match="kalman needs"):
        Kalman(**options)
