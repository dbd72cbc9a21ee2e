import numpy as np
import pytest

from nowcast_core.forecasting import members
from nowcast_core.forecasting.predictors import Panel
from nowcast_core.forecasting.scale import Scale


def waves(areas=6, weeks=200, seed=0):
    rng = np.random.default_rng(seed)
    season = np.cos(2 * np.pi * np.arange(weeks) / 52.18)
    return rng.poisson(200 * np.exp(1.5 * season + rng.normal(0, 0.1, (areas, weeks)))).astype(
        float
    )


def test_each_replayed_fit_is_generalised_least_squares_on_the_outcomes_known_by_then():
    rng, (areas, periods, ahead) = np.random.default_rng(0), (5, 30, 3)
    predictors = {name: rng.normal(size=(areas, periods)) for name in "abc"}
    outcome = 2 * predictors["a"] + rng.normal(size=(areas, periods))
    (found,) = members.replay(predictors, [["a", "c"]], outcome, np.ones(outcome.shape), ahead)

    x, rho = np.stack([predictors["a"], predictors["c"]], axis=2), members.CORRELATION
    precision = (1 - rho) * np.linalg.inv(rho + (1 - rho) * np.eye(areas))
    for now in (3, 17, 29):
        known = range(now - ahead + 1)
        normal = sum(x[:, t].T @ precision @ x[:, t] for t in known) + members.PENALTY * np.eye(2)
        slopes = np.linalg.solve(normal, sum(x[:, t].T @ precision @ outcome[:, t] for t in known))
        assert found[:, now] == pytest.approx(x[:, now] @ slopes)


def test_a_period_s_predictors_use_no_later_period():
    counts = waves()
    scale = Scale.of(counts, is_rate=False)

    def predictors(weeks):
        cut = counts[:, :weeks]
        panel = Panel(scale.forward(cut), scale.noise(cut), [scale.forward(cut[::-1])], 52.18)
        found = panel.growth() | panel.peak() | panel.signal() | panel.season(8) | panel.unrest()
        return {name: x[:, 119] for name, x in found.items() if "like areas" not in name}

    whole = predictors(200)
    for name, values in predictors(120).items():
        assert values == pytest.approx(whole[name], abs=1e-9), name


def test_weights_follow_the_record_and_a_short_history_leaves_only_the_trend():
    def weights(counts):
        scale = Scale.of(counts, is_rate=False)
        panel = Panel(scale.forward(counts), scale.noise(counts), [], 52.18)
        return dict(zip(members.MEMBERS, members.combine(panel, 8)[-1].weights, strict=True))

    seasonal = weights(waves(weeks=400))
    assert sum(seasonal.values()) == pytest.approx(1)
    assert seasonal["season"] > 5 * max(seasonal["peak"], seasonal["trend"])
    assert weights(waves(weeks=18))["trend"] == 1


def test_the_unit_of_a_rate_is_found_from_its_roughness():
    rates = np.random.default_rng(0).poisson(400, (3, 20_000)) / np.array([[1], [1e3], [1e7]])
    assert Scale.of(rates, is_rate=True).case == pytest.approx([1, 1e-3, 1e-7], rel=0.1)
