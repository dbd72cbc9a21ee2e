"""Each correction in the default model, on a feed that needs it: right with it, wrong without."""

import numpy as np
import pytest

from nowcast_core import NowcastWarning
from nowcast_core.models.pooled import margins
from nowcast_core.models.pooled import model as pooled
from nowcast_core.models.pooled.hazard import arrivals, equations
from nowcast_core.models.pooled.hazard import model as hazard
from nowcast_core.models.pooled.hazard.inference import calibration, hierarchy, tier
from nowcast_core.models.pooled.revision import estimates
from tests.core.models.feeds import arriving, covers, ends, fit

pytestmark = pytest.mark.filterwarnings("ignore::nowcast_core.NowcastWarning")

SLOW = np.array([0.3, 0.6, 0.8, 0.9, 0.97, 1, 1, 1])
QUICK = np.array([0.9, 0.97, 0.99, 1, 1, 1])


def error(found, truth):
    return np.abs(np.log(found / truth)).mean()


def width(found):
    return np.log(found[..., 2] / found[..., 0]).mean()


def without_effect(name):
    usual = equations.level_effects
    return lambda history: {key: x for key, x in usual(history).items() if key != name}


def delays_that_never_change():
    """The width of the newest interval, over what counting noise alone would give."""
    rng = np.random.default_rng(0)
    shown = arriving(rng.poisson(20_000, (8, 50)), QUICK, rng)
    areas, _ = ends(fit(shown, model="hazard"), 49)
    return width(areas) / (2 * 1.96 * np.sqrt(0.1 / 20_000))


def long_delays_that_then_lengthen():
    """A count with a quarter more late cases than ever before, over the interval's upper end."""
    rng = np.random.default_rng(0)
    shown = arriving(rng.poisson(5000, (1, 60)), np.linspace(0, 1, 13)[1:], rng)
    _, total = ends(fit(shown, model="hazard"), 56)
    return (5000 + 0.25 * (5000 - shown[0, 56, 3])) / total[2]


def areas_that_each_say_little():
    """How far their total is from the nowcast of the whole feed as one series."""
    rng = np.random.default_rng(0)
    shown = arriving(rng.poisson(3 * rng.lognormal(0, 1, (40, 50))), SLOW, rng)
    summed, whole = (fit(x, 1, model="hazard") for x in (shown, shown.sum(axis=0)[None]))
    return error(ends(summed, 49, 1)[1][1], ends(whole, 49, 1)[1][1])


def a_backlog_released():
    """The error a day after a report brought what six reports had held back."""
    rng = np.random.default_rng(0)
    final = rng.poisson(500, (3, 60))
    shown = arriving(final, np.r_[SLOW, [1] * 8], rng).astype(float)
    time, lag = np.indices(shown.shape[1:])
    shown[:, (time >= 46) & (time < 53) & (time + lag < 59)] *= 0.5
    return error(ends(fit(shown, 1, model="hazard"), 59, 1, "sum7")[1][1], final[:, -7:].sum())


def a_silent_large_area():
    """The error in the other areas."""
    rng = np.random.default_rng(0)
    final = rng.poisson(np.c_[[1500, 500, 500, 500, 500]], (5, 40))
    shown = arriving(final, SLOW, rng).astype(float)
    shown[0, -3:] = np.nan
    areas, _ = ends(fit(shown, model="hazard"), 39)
    return error(areas[:, 1], final[:, -1])


def a_steep_start_long_ago():
    """The width of the newest intensity's interval."""
    rng = np.random.default_rng(0)
    final = rng.poisson(300 * np.exp(-np.abs(np.arange(84) - 14).clip(max=10) / 5), (1, 84))
    found = fit(arriving(final, SLOW, rng), 1, model="hazard", max_delay=14, incidents=None)
    return width(ends(found, 83, 1, "intensity")[1])


def a_sudden_rise():
    """The error on the newest date."""
    rng = np.random.default_rng(0)
    final = rng.poisson(np.r_[[300] * 57, 450, 700, 1100], (1, 60))
    found = fit(arriving(final, SLOW, rng), 1, model="hazard", incidents=None)
    return error(ends(found, 59, 1)[1][1], final[0, -1])


def weight_of_hazard(sds_apart, count, is_daily):
    """For two normal laws of equal spread, on a date of which a tenth is still to come."""
    by_revision = np.log(count) + 0.02 * margins.draw_scores(1000)[None]
    by_hazard, reported = by_revision + 0.02 * sds_apart, np.array([0.9 * count])
    return pooled.weights(by_hazard, by_revision, reported, np.zeros(1), is_daily).item()


def a_hazard_model_far_beyond_any_past_revision():
    """Its weight."""
    return weight_of_hazard(12, 1000, is_daily=False)


def daily_counts_on_which_both_parts_agree():
    """The weight of the revision model, which knows little of the calendar."""
    return 1 - weight_of_hazard(0, 1000, is_daily=True)


def counts_that_are_mostly_final_at_once():
    """The error of the newest counts, which stand, though a third of earlier ones did not."""
    rng = np.random.default_rng(0)
    final = np.rint(1000 * rng.lognormal(0, 0.5, (20, 30)))
    first = final * np.where(rng.random(final.shape) < 0.3, rng.uniform(0.4, 0.9, final.shape), 1)
    first[:, -1] = final[:, -1]
    shown = np.stack([first, *[final] * 5], axis=2)
    return error(ends(fit(shown, incidents=None), 29)[0][:, 1], final[:, -1])


def a_change_of_practice_in_all_areas():
    """The areas' relative width over the total's, where they have not shared errors before."""
    rng = np.random.default_rng(0)
    final = np.rint(1e5 * rng.lognormal(0, 1, (1, 40))) * np.ones((30, 1))
    shown = np.stack([final * rng.lognormal(0, 0.05, final.shape), *[final] * 5], axis=2)
    areas, total = ends(fit(shown, incidents=None), 39)
    return width(areas) / width(total)


MECHANISMS = {
    delays_that_never_change: (
        8.3,
        tier,
        "scales",
        lambda e, h, g: np.ones((len(e.error), h.steps)),
    ),
    long_delays_that_then_lengthen: (1, calibration, "HABIT_CHANGE", 0),
    areas_that_each_say_little: (0.06, hierarchy, "_reconcile", lambda below, above: below),
    a_backlog_released: (0.1, arrivals, "restated", lambda history, reports: history),
    a_silent_large_area: (0.1, hierarchy, "with_silent_areas_filled", lambda h: h.counts),
    a_steep_start_long_ago: (0.55, equations, "level_effects", without_effect("old bend")),
    a_sudden_rise: (0.125, equations, "level_effects", without_effect("sharp turn")),
    a_hazard_model_far_beyond_any_past_revision: (0.1, pooled, "UNSUPPORTED_SDS", 1e9),
    daily_counts_on_which_both_parts_agree: (0.1, pooled, "DAILY_ODDS", 1),
    counts_that_are_mostly_final_at_once: (
        0.025,
        estimates,
        "chance_of_change",
        lambda x, *_: np.ones(x.shape),
    ),
    a_change_of_practice_in_all_areas: (2, estimates, "LEAST_SHARED", 0),
}


@pytest.mark.parametrize("measure", MECHANISMS, ids=lambda measure: measure.__name__)
def test_a_mechanism_keeps_its_measure_under_a_limit_that_is_passed_without_it(
    measure, monkeypatch
):
    limit, *switched_off = MECHANISMS[measure]
    assert measure() < limit
    monkeypatch.setattr(*switched_off)
    assert measure() > limit


@pytest.mark.filterwarnings("default::nowcast_core.NowcastWarning")
def test_a_fit_that_fails_falls_back_to_the_chain_ladder(monkeypatch):
    def fail(task, history):
        raise np.linalg.LinAlgError("a covariance is not positive definite")

    monkeypatch.setattr(hazard, "fit", fail)
    rng = np.random.default_rng(0)
    final = rng.poisson(1000, (3, 30))
    with pytest.warns(NowcastWarning, match="LinAlgError.*results of chain-ladder"):
        found = fit(arriving(final, SLOW, rng), horizon=14)
    assert covers(ends(found, 29)[1], final[:, -1].sum())
    assert ends(found, 31)[1][1] == pytest.approx(3000, rel=0.15)
