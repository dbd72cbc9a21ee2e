"""The chain ladder against sums by hand and simulation."""

import numpy as np
import pytest

from nowcast_core import NowcastError, nowcast
from nowcast_core.models import ChainLadder
from nowcast_core.models.plain.chain_ladder import completeness
from tests.core.models.feeds import arriving, covers, ends, fit, reports

NAN = np.nan


def test_completeness_is_the_product_of_the_later_growth_factors():
    counts = np.array([[10, 30, 40], [20, 40, 60], [30, 80, NAN], [15, NAN, NAN]])
    usable = np.ones(counts.shape, bool)
    assert completeness(counts, usable, 9)[-1] == pytest.approx([60 / 150 * 70 / 100, 70 / 100, 1])
    assert completeness(counts, usable, 1)[-1] == pytest.approx([30 / 80 * 40 / 60, 40 / 60, 1])


def test_missed_reports_are_not_taken_for_slow_reporting():
    shown = np.tile([800, 950, 1000, 1000, 1000, 1000], (1, 30, 1))
    found = fit(shown, missed=[-6, -5], model="chain-ladder", incidents=None)
    assert ends(found, 29)[1][1] == pytest.approx(1000, rel=0.02)


def test_intervals_cover_counts_whose_delays_vary():
    rng = np.random.default_rng(0)
    final = rng.poisson(500, (150, 40))
    share = 1 - np.array([0.6, 0.3, 0.1, 0, 0, 0]) ** rng.lognormal(0, 0.15, (150, 40, 1))
    areas, _ = ends(fit(arriving(final, share, rng), model="chain-ladder"), 39)
    assert 0.86 < covers(areas, final[:, -1]).mean() < 0.99


def test_counts_that_are_revised_down_are_expected_to_fall():
    shown = np.full((1, 30, 6), 1000.0)
    shown[..., 0] = 1250
    assert ends(fit(shown, model="chain-ladder"), 29)[1] == pytest.approx(1000)


def test_no_history_is_refused():
    with pytest.raises(NowcastError, match="history"):
        ChainLadder(history=0)


@pytest.mark.filterwarnings("ignore:counts are still growing")
def test_weeks_that_are_filled_in_after_a_pause_are_no_usual_growth():
    shown = np.tile([90.0, 100, 100, 100, 100, 100], (1, 40, 1))
    for week in range(5, 35):  # the first report after the pause has only its own week
        shown[0, week, : 36 - week] = 0
    rows = reports(shown, missed=range(5, 35)).query("count > 0")
    found = nowcast(rows, model="chain-ladder", max_delay=35)
    assert ends(found, 39)[1][1] == pytest.approx(100, rel=0.05)
