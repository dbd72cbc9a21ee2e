import numpy as np
import pytest
from scipy.optimize import brentq

from nowcast_core import NowcastError
from nowcast_core.reproduction import Sirfh
from nowcast_core.reproduction.positivity import approximate_depletion, estimate_r


def test_the_population_is_conserved():
    assert np.allclose(Sirfh().run(2.5, 200).sum(axis=1), 50e6)


def test_the_epidemic_ends_at_the_final_size_equations_root():
    end = Sirfh().run(2.5, 600).iloc[-1]
    leaving = 1 / 6 + 0.0026
    r = 2.5 / 6 / leaving
    escaped = brentq(lambda s: s - (1 - 1e-4) * np.exp(-r * (1 - s)), 0, 0.9)
    assert end["susceptible"] / 50e6 == pytest.approx(escaped, rel=1e-5)
    dying = 0.0026 / leaving * 0.034 / (0.034 + 0.05)
    assert end["fatalities"] / 50e6 == pytest.approx((1 - escaped) * dying, rel=1e-4)


def test_with_the_true_depletion_r_comes_back_within_a_hundredth():
    path = Sirfh().run(2.5, 150)
    slope = np.gradient(np.log(path["infected"]), edge_order=2)
    found = estimate_r(slope, 6, path["susceptible"] / 50e6 - 1, admission=0.0026)
    assert np.abs(found - 2.5).max() < 0.01
    assert estimate_r(slope, 6)[-1] < 0.5  # uncorrected, it is R × S/N


def test_the_cumulative_correction_follows_a_changing_r_best():
    def r(day):
        return np.interp(day, [22, 34, 80, 95], [2.9, 0.7, 0.7, 1.4])

    path = Sirfh().run(r, 130)
    days, infected = path.index.to_numpy(float), path["infected"].to_numpy()
    share = 1 - path["susceptible"][60] / 50e6
    error = {}
    for correction in ("none", "linear", "cumulative"):
        depletion = approximate_depletion(correction, days, infected, share, at=60)
        found = estimate_r(np.gradient(np.log(infected)), 6, depletion, 0.0026)
        error[correction] = np.abs(found - r(days)).mean()
        assert depletion[60] == pytest.approx(0 if correction == "none" else -share)
    assert error["cumulative"] < min(error["none"], error["linear"]) / 2


def test_impossible_settings_are_refused():
    with pytest.raises(NowcastError, match="seeds"):
        Sirfh(population=10, seeds=11)
