import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy.signal import lfilter

from nowcast_core.models.papers.convergence import Schedule, judge, mixing


@pytest.mark.parametrize("memory", [0.0, 0.5, 0.9])
def test_an_autoregression_has_its_closed_form_effective_sample_size(memory):
    chains = lfilter([1], [1, -memory], np.random.default_rng(0).normal(size=(4, 10_000)))
    r_hat, size = mixing(chains)
    assert r_hat == pytest.approx(1, abs=0.005)
    assert size == pytest.approx(chains.size * (1 - memory) / (1 + memory), rel=0.15)


def test_only_chains_that_disagree_or_drift_are_warned_of():
    good = np.random.default_rng(0).normal(size=(4, 250))
    assert judge({"good": good, "constant": np.ones((4, 250))})[1] == ()
    for bad in (good + np.arange(4)[:, None], good + np.linspace(0, 3, 250)):
        assert "bad has R-hat" in judge({"good": good, "bad": bad})[1][0]


def test_few_draws_come_from_all_chains():
    schedule = Schedule(draws=5, thin=1)
    chains = np.arange(4)[:, None, None] + np.zeros((4, schedule.kept, 1))
    assert schedule.pool(chains).tolist() == [[0, 1, 2, 3, 0]]


@pytest.mark.parametrize("scales", [(1, 1, 1, 1), (0.1, 0.1, 3, 3), (1, 1, 1, 2)])
def test_r_hat_agrees_with_arviz_where_chains_differ_in_scale(scales):
    chains = np.random.default_rng(0).normal(size=(4, 500)) * np.array(scales)[:, None]
    assert mixing(chains)[0] == pytest.approx(array_stats.rhat(chains, method="rank"), rel=1e-3)
    assert (mixing(chains)[0] > 1.5) == (min(scales) < 1)
