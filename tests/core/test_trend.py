from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from nowcast_core import Triangle, models, nowcast, simulate
from nowcast_core.data.task import Task
from nowcast_core.models.interface import AreaDraws, Shared
from nowcast_core.monitoring.trend import verdicts
from nowcast_core.results.summary import points_of, summarise

pytestmark = pytest.mark.filterwarnings("ignore::nowcast_core.NowcastWarning")


def feed(counts, step=1, delays=(1.0,)):
    """Snapshots of counts [area, time], whose first report comes a step after the date."""
    days = pd.date_range("2024-01-01", periods=len(counts[0]) + 1, freq=f"{step}D")
    rows = [
        (f"a{area}", days[t], days[t + lag + 1], round(count * share))
        for area, series in enumerate(counts)
        for t, count in enumerate(series)
        for lag, share in enumerate(np.cumsum(delays))
        if t + lag < len(series)
    ]
    columns = ["area_code", "reference_date", "report_date", "count"]
    return Triangle.from_reports(pd.DataFrame(rows, columns=columns))


@dataclass(frozen=True)
class Exponential:
    """Area i has intensity 1e6 (i + 1) on the headline day, and a normal growth rate."""

    name = "exponential"
    rates: tuple[float, ...]
    sd: float = 0.01

    def learn(self, task):
        return Shared()

    def draw(self, task, shared, area, rng):
        rate = stats.norm.ppf((np.arange(1000) + 0.5) / 1000, self.rates[area], self.sd)
        step, days = task.window.step, (task.days - task.headline_day)[:, None]
        level = 1e6 * (area + 1) * np.exp(rate * days)
        return AreaDraws(level.round(), level, level * -np.expm1(-rate * step) / step)


@pytest.mark.parametrize(("step", "max_delay"), [(1, 21), (7, 21), (7, 14)])
def test_with_large_counts_the_trend_is_their_growth_rate(step, max_delay):
    triangle = feed(np.full((2, 30), 50), step)
    fit = nowcast(triangle, model=Exponential((0.1, -0.01)), max_delay=max_delay)
    trend = fit.trend().set_index("area_code")
    assert list(trend) == ["reference_date", "growth", "lower", "upper", "p_growing", "trend"]
    assert set(trend["reference_date"]) == {pd.Timestamp(2024, 1, 1) + pd.Timedelta(days=29 * step)}
    close = {"abs": 0.003 if step == 1 else 4e-4}
    figures = trend.loc["a0", ["growth", "lower", "upper"]].tolist()
    assert figures == pytest.approx([0.1, 0.0804, 0.1196], **close)
    assert trend.loc["a1", "p_growing"] == pytest.approx(stats.norm.cdf(-1), abs=0.01)
    total = np.log(300 / (100 * np.exp(-0.7) + 200 * np.exp(0.07))) / 7
    assert trend.loc["total", "growth"] == pytest.approx(total, **close)
    assert trend["trend"].tolist() == ["growing", "likely declining", "growing"]


def test_no_weekly_verdict_is_against_the_median_change():
    figures = pd.DataFrame({"p_growing": [0.95, 0.95, 0.2], "change": [-0.12, 0.01, 0.04]})
    figures = figures.assign(fortnight=100, change_lower=-0.2, change_upper=0.3)
    assert verdicts(figures, False).tolist() == ["no clear change", "growing", "no clear change"]
    assert verdicts(figures, True).tolist() == ["growing", "growing", "likely declining"]


@dataclass(frozen=True)
class Stubborn:
    """Its counts are those reported, and its intensity doubles each week whatever they do."""

    name = "stubborn"

    def learn(self, task):
        return Shared()

    def draw(self, task, shared, area, rng):
        count = task.reported[area][:, None].repeat(500, axis=1)
        days = (task.days - task.headline_day)[:, None]
        level = count[days[:, 0] == 0] * 2 ** (days / 7)
        return AreaDraws(count, level, level * np.log(2) / 7)


def test_a_weekly_trend_follows_the_counts_and_not_the_intensity():
    counts = [[3648] * 9 + [3655], [1000] * 9 + [700]]
    trend = nowcast(feed(counts, 7), model=Stubborn(), max_delay=14).trend()
    assert trend["trend"].tolist()[:2] == ["no clear change", "declining"]
    assert trend["growth"][:2].tolist() == pytest.approx(np.log([3655 / 3648, 0.7]) / 7, abs=5e-4)


def test_a_daily_trend_leans_on_the_intensity_only_where_counts_are_small():
    counts = [[1000] * 26 + [500] * 4, [1] * 30]
    growth = nowcast(feed(counts), model=Stubborn(), max_delay=7).trend()["growth"]
    assert growth[0] < -0.02
    assert growth[1] == pytest.approx(np.log(2) / 7, rel=0.15)


def test_no_verdict_is_against_a_change_whose_interval_excludes_zero():
    figures = {
        "p_growing": [0.2, 0.99, 0.2, 0.99],
        "change_lower": [0.17, -0.3, -0.01, np.nan],
        "change_upper": [0.72, -0.1, 0.72, np.nan],
    }
    found = verdicts(pd.DataFrame(figures).assign(fortnight=100)).tolist()
    assert found == ["no clear change", "no clear change", "likely declining", "growing"]


@pytest.mark.parametrize("areas", [1, 6])
@pytest.mark.parametrize(("step", "rate"), [(1, 0.05), (1, -0.05), (7, 0.1), (7, -0.05)])
def test_the_default_model_finds_the_newest_growth_rate(areas, step, rate):
    steps = 50 if step == 1 else 9
    mean = 3000 * np.exp(rate * step * (np.arange(steps) + 1 - steps))
    counts = np.random.default_rng(0).poisson(mean, (areas, steps))
    task = Task.of(feed(counts, step, (0.6, 0.3, 0.1)), max_delay=4 * step)
    model = models.model_class(models.DEFAULT)()
    headlines = summarise(task, model, model.learn(task), range(areas)).headlines
    for quantity in ("growth", "trend"):
        found = np.median(points_of(headlines[headlines["target"] == quantity]), axis=1)
        assert found.mean() == pytest.approx(
            rate, rel=0.35 if (quantity, step) == ("growth", 1) else 0.2
        )


def test_without_an_intensity_the_trend_allows_for_the_chance_in_counts():
    counts = [[10] * 10 + [12], [1000] * 10 + [1200], [0] * 10 + [2]]
    trend = nowcast(feed(counts, 7), model="mean-increments", max_delay=14).trend()
    # Of two Poisson means, the later one's share of their sum has a beta posterior.
    assert trend["p_growing"][0] == pytest.approx(stats.beta.sf(0.5, 12.5, 10.5), abs=0.04)
    assert trend["growth"][1] == pytest.approx(np.log(1.2) / 7, rel=0.03)
    assert trend["trend"].tolist() == ["no clear change", "growing", "too few cases", "growing"]


def test_the_start_of_a_feed_is_not_taken_for_growth():
    trend = nowcast(feed([[500] * 9]), model="mean-increments", max_delay=3).trend()
    assert set(trend["trend"]) == {"no clear change"}


@pytest.mark.parametrize("name", models.REGISTRY)
def test_every_model_gives_a_finite_trend_for_each_area_region_and_the_whole(name):
    simulation = simulate(2, 30, regions=2, outbreaks=0)
    reports = simulation.reports
    reports = reports.assign(count=reports["count"].where(reports["area_code"] == "SIM001", 0))
    model = models.model_class(name)
    model = model(draws=100) if hasattr(model, "draws") else model()
    fit = nowcast(Triangle.from_reports(reports), model=model, max_delay=5, areas=simulation.areas)
    trend = fit.trend()
    assert trend["area_code"].tolist() == ["SIM001", "SIM002", "SIMR1", "SIMR2", "total"]
    assert np.isfinite(trend[["growth", "lower", "upper", "p_growing"]]).all(axis=None)
    assert (trend["trend"] == "too few cases").tolist() == [False, True, False, True, False]


def test_the_words_are_cut_at_the_cdc_s_probabilities():
    chances = [0.09, 0.1, 0.24, 0.25, 0.75, 0.76, 0.9, 0.91]
    assert verdicts(pd.DataFrame({"p_growing": chances, "fortnight": 10})).tolist() == [
        "declining",
        *["likely declining"] * 2,
        *["no clear change"] * 2,
        *["likely growing"] * 2,
        "growing",
    ]


@pytest.mark.parametrize("unit", [1, 0.01])
def test_a_rate_that_moves_by_one_step_of_its_rounding_has_too_few_cases(unit):
    rates = [[0.03, 0.02, 0.01] * 3 + [0.02], [1.31, 1.27, 1.3] * 3 + [2.6], [0.4] * 8 + [0, 0.5]]
    days = pd.date_range("2024-01-06", periods=10, freq="7D")
    rows = pd.DataFrame(rates, list("abc"), days).rename_axis("area_code").stack() * unit
    rows = rows.rename_axis(["area_code", "reference_date"]).reset_index(name="rate")
    rows["report_date"] = rows["reference_date"] + pd.Timedelta(days=4)
    trend = nowcast(Triangle.from_reports(rows)).trend()
    assert trend["trend"].tolist() == ["too few cases", "growing", "too few cases"]
    assert trend["growth"][1] == pytest.approx(np.log(2) / 7, rel=0.02)


def test_counting_noise_in_a_level_weekly_feed_is_seldom_a_trend():
    counts = np.random.default_rng(0).poisson(200, (40, 40))
    trend = nowcast(feed(counts, 7, (0.7, 0.3)), incidents=None).trend()
    assert (trend["trend"] != "no clear change").mean() < 0.15  # from the counts alone, a half


@pytest.mark.parametrize("step", [1, 7])
def test_a_rate_s_trend_allows_for_its_usual_noise(step):
    days = pd.date_range("2024-01-06", periods=70, freq=f"{step}D")
    growth = np.repeat([0, 0.2 / 7], 30)[:, None]
    rates = np.random.default_rng(0).lognormal(growth * step * np.arange(70), 0.03) / 1000
    rows = pd.DataFrame(rates, [f"a{area:02}" for area in range(60)], days).stack()
    rows = rows.rename_axis(["area_code", "reference_date"]).reset_index(name="rate")
    rows["report_date"] = rows["reference_date"] + pd.Timedelta(days=1)
    trend = nowcast(Triangle.from_reports(rows), incidents=None).trend()
    level = trend[:30]  # whose intervals would have no width, as nothing is revised
    assert ((level["lower"] < 0) & (level["upper"] > 0)).mean() > 0.8
    assert (trend["trend"][30:] == "growing").all()
    assert trend["growth"][30:].mean() == pytest.approx(0.2 / 7, rel=0.1)
