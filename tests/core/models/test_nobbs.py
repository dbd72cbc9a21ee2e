import numpy as np
import pytest
from scipy import stats

from nowcast_core import Fit, NowcastError
from nowcast_core.data.task import Fault, Task
from nowcast_core.models.papers.nobbs.model import Nobbs

SHARES = np.array([0.1, 0.4, 0.3, 0.15, 0.05])


def simulated(seed, days=100, sigma=0.12, size=15.0):
    rng = np.random.default_rng(seed)
    rate = 300 * np.exp(rng.normal(0, sigma, days).cumsum())
    return rate, rng.negative_binomial(size, size / (size + rate[:, None] * SHARES))


def test_it_recovers_the_parameters_of_its_own_model(from_increments):
    rate, added = simulated(0)
    fit = Fit(Task.of(from_increments(added), max_delay=4), Nobbs(window=100))
    found = fit.diagnostics().query("name == 'posterior_median'").set_index("at")["value"]
    assert found["sigma"] == pytest.approx(0.12, rel=0.25)
    assert found["size"] == pytest.approx(15, rel=0.25)
    assert found["mean delay"] == pytest.approx(SHARES @ np.arange(5), abs=0.05)
    low, high = np.quantile(fit.draws("intensity"), [0.005, 0.995], axis=1)
    assert ((low < rate[-5:]) & (rate[-5:] < high)).all()
    assert not fit.warnings


def test_the_posterior_is_that_of_importance_sampling_from_the_priors(from_increments):
    added = np.array([[3, 6], [7, 9], [4, 0]])
    rng, size = np.random.default_rng(0), 1_000_000
    log_sigma, first = rng.uniform(-4, 0, size), rng.uniform(0.5, 4, size)
    sigma, early = np.exp(log_sigma), rng.beta(2, 2, size)
    steps = rng.normal(size=(2, size)).cumsum(axis=0)
    rate = np.exp(first + sigma * np.r_[np.zeros((1, size)), steps])
    weight = stats.gamma.pdf(sigma**-2, 0.01, scale=100) / sigma**2 * np.exp(-(first**2) / 2000)
    for time, lag in [(0, 0), (0, 1), (1, 0), (1, 1), (2, 0)]:
        weight *= stats.poisson.pmf(added[time, lag], rate[time] * (1 - early if lag else early))

    model = Nobbs(counts="poisson", concentration=2, draws=20_000)
    fit = Fit(Task.of(from_increments(added), max_delay=1), model)
    to_come = np.average(rate[2] * (1 - early), weights=weight)
    assert fit.draws().iloc[-1].mean() - 4 == pytest.approx(to_come, rel=0.02)
    median = fit.diagnostics().query("name == 'posterior_median' and at == 'sigma'")["value"].item()
    assert np.average(sigma < median, weights=weight) == pytest.approx(0.5, abs=0.02)


def test_a_faulty_report_does_not_teach_the_delay(from_increments):
    _, added = simulated(1, days=30)
    added[20, 4] += 100_000
    task = Task.of(from_increments(added), max_delay=4)
    faults = task.faults.copy()
    faults[0, 24] = Fault.BACKLOG
    found = Fit(task.with_faults(faults), Nobbs(draws=200)).diagnostics().set_index(["name", "at"])
    assert found["value"]["posterior_median", "mean delay"] == pytest.approx(1.65, abs=0.15)


def test_a_window_too_short_for_the_delays_is_refused(from_increments):
    with pytest.raises(NowcastError, match="longer than max_delay"):
        Fit(Task.of(from_increments(simulated(0, days=20)[1]), max_delay=7), Nobbs(window=7))
