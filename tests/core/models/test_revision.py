"""The revision model finds the revisions that a simulation put in."""

import numpy as np
import pytest
from scipy import stats

from nowcast_core.models.pooled import margins
from tests.core.models.feeds import ends, fit

WEEKS = 58


def revised(ratio, rng):
    """Erratic final counts, so that the week before says little. `ratio` is final over first."""
    final = 1e5 * np.exp(rng.normal(0, 1, ratio.shape))
    return np.stack([final / ratio, *[final] * 5], axis=2)


def test_each_area_s_own_revision_and_its_spread_are_recovered():
    rng = np.random.default_rng(0)
    mean = np.repeat([-0.2, 0.4], 8)
    shown = revised(np.exp(rng.normal(mean[:, None], 0.05, (16, WEEKS))), rng)
    areas, _ = ends(fit(shown, model="revision"), WEEKS - 1)
    found = np.log(areas / shown[:, -1, :1])
    assert found[:, 1] == pytest.approx(mean, abs=0.05)
    assert (found[:, 2] - found[:, 0]).mean() == pytest.approx(2 * 1.96 * 0.05, rel=0.2)


def test_revisions_that_areas_share_widen_the_total():
    def width(shape):
        rng = np.random.default_rng(1)
        ratio = np.exp(np.broadcast_to(rng.normal(0, 0.05, shape), (12, WEEKS)))
        areas, total = ends(fit(revised(ratio, rng), model="revision"), WEEKS - 1)
        return (total[2] - total[0]) / (areas[:, 2] - areas[:, 0]).sum()

    assert width(WEEKS) > 0.93
    assert width((12, WEEKS)) < 0.8


def test_weeks_in_which_an_area_sent_nothing_do_not_multiply_its_next_sound_count():
    shown = np.full((6, 30, 6), 1000.0) * np.random.default_rng(2).normal(1, 0.03, (6, 30, 1))
    shown[0, -8:-3, :2] = 0
    areas, _ = ends(fit(shown, model="revision", incidents=None), 29)
    assert areas[0, 1] == pytest.approx(shown[0, -1, 0], rel=0.1)


def test_weighted_points_give_the_quantiles_of_their_law():
    points = np.tile(np.linspace(-8, 8, 2001), (2, 1))
    mass = stats.norm.pdf(points, [[0], [1]], [[1], [0.5]])
    found = margins.of_weighted_points(points, mass, margins.SCORES)
    assert found == pytest.approx(np.array([margins.SCORES, 1 + margins.SCORES / 2]), abs=1e-3)


def test_a_rise_in_a_young_feed_that_hardly_revises_is_left_as_reported():
    rng = np.random.default_rng(3)
    level = np.r_[[20] * 52, 20 * 1.3 ** np.arange(1, 7)]
    shown = rng.poisson(level, (50, WEEKS))[..., None].repeat(WEEKS, axis=2).astype(float)
    shown[:2, -12:-4] *= np.where(np.arange(-12, -4)[:, None] + np.arange(WEEKS) < -2, 2, 1)
    found = fit(shown, missed=range(WEEKS - 4), model="revision", truth_lag=60, incidents=None)
    assert ends(found, WEEKS - 1)[1][1] == pytest.approx(shown[:, -1, 0].sum(), rel=0.03)
