"""Forecasts of made-up epidemics, whose future is known."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

from nowcast_core import NowcastError, Triangle, nowcast
from nowcast_core.data.task import Task
from nowcast_core.models import Pooled
from nowcast_core.results.draws import draw_areas, learn

pytestmark = pytest.mark.filterwarnings("ignore::nowcast_core.NowcastWarning")
AREAS = [f"A{number}" for number in range(8)]
DAY = pd.Timedelta(days=1)


def reports_of(values, dates, column="count", first=1.0, reported=20):
    """Each period comes 4 days after its date, at `first` of its value, and whole with the next."""
    rows, published = [], dates + 4 * DAY
    for period, day in enumerate(dates):
        at = max(period, len(dates) - reported)
        for later, share in ((at, first if at == period else 1), (at + 1, 1)):
            if later < len(dates):
                shown = values[:, period] * share
                shown = np.rint(shown) if column == "count" else shown
                rows += [
                    (code, day, published[later], x) for code, x in zip(AREAS, shown, strict=False)
                ]
    return pd.DataFrame(rows, columns=["area_code", "reference_date", "report_date", column])


@cache
def seasons(weeks=262):
    """Counts and their means through five years, with a sharp peak each year, and 8 weeks more."""
    rng, time = np.random.default_rng(0), np.arange(weeks + 8)
    shared = 3 * np.exp(4 * (np.cos(2 * np.pi * time / 52.18) - 1)) + rng.normal(0, 0.08, len(time))
    mean = np.geomspace(20, 300, len(AREAS))[:, None] * np.exp(shared)
    return rng.poisson(mean), pd.date_range("2019-01-05", periods=weeks + 8, freq="7D")


@cache
def at_the_peak(horizon):
    counts, dates = seasons()
    return nowcast(
        Triangle.from_reports(reports_of(counts, dates[:-8], first=0.8)), horizon=horizon
    )


def ahead(fit, target="count"):
    """[area, period, draw] after the as-of date."""
    draws = fit.draws(target).query("reference_date > @fit.as_of")
    return draws.to_numpy().reshape(draws.index.get_level_values(0).nunique(), -1, draws.shape[1])


def test_a_season_is_forecast_to_end_as_it_did_in_earlier_years():
    draws, truth = ahead(at_the_peak(56)), seasons()[0][:, -8:]
    assert truth[:, -1].sum() < seasons()[0][:, -9].sum() / 5
    assert np.median(draws.sum(axis=0), axis=1) == pytest.approx(truth.sum(axis=0), rel=0.45)
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=2)
    assert ((lower <= truth) & (truth <= upper)).mean() > 0.85
    assert (draws == np.rint(draws)).all()
    intensity = np.median(ahead(at_the_peak(56), "intensity"), axis=2)
    assert intensity == pytest.approx(np.median(draws, axis=2), rel=0.05)


def test_areas_and_weeks_err_together_as_they_did_before():
    logs = np.log1p(ahead(at_the_peak(56)))
    assert np.corrcoef(logs[-1, 3], logs[-2, 3])[0, 1] > 0.6  # most of the noise is shared
    assert np.corrcoef(logs[-1, 3], logs[-1, 4])[0, 1] > 0.3


def test_the_nowcast_is_the_same_with_a_horizon():
    for target in ("count", "intensity", "drift"):
        without = at_the_peak(0).draws(target)
        assert at_the_peak(56).draws(target).loc[without.index].to_numpy() == pytest.approx(
            without.to_numpy(), rel=1e-4, abs=1e-3
        )


def test_an_area_drawn_alone_repeats_and_no_horizon_reads_no_history():
    counts, dates = seasons()
    triangle = Triangle.from_reports(reports_of(counts, dates[:-8], first=0.8))
    task = Task.of(triangle, horizon=14)
    shared = learn(task, Pooled())
    (_, alone), *_ = draw_areas(task, Pooled(), shared, [5])
    assert (alone.count == dict(draw_areas(task, Pooled(), shared, range(8)))[5].count).all()
    assert learn(Task.of(triangle, archive=pytest.fail), Pooled()).outlook is None


@pytest.mark.parametrize(("first", "unit"), [(1.0, 1e-5), (0.4, None)])
def test_a_signal_that_leads_by_a_week_tells_the_next_week(first, unit):
    """Whether it is a small rate, or a count whose newest week is mostly still to come."""
    rng, dates = np.random.default_rng(1), pd.date_range("2023-01-07", periods=90, freq="7D")
    mean = 50_000 * np.exp(rng.normal(0, 0.15, (8, 91)).cumsum(axis=1))
    counts, early = rng.poisson(mean), rng.poisson(mean[:, 1:]) * (unit or 1)
    feed = Triangle.from_reports(reports_of(counts, dates))
    signal = Triangle.from_reports(reports_of(early, dates, "rate" if unit else "count", first))

    def error(**signals):
        median = np.median(ahead(nowcast(feed, horizon=7, signals=signals))[:, 0], axis=1)
        return np.abs(np.log(median / counts[:, -1])).mean()

    assert error(visits=signal) < 0.3 * error()


def test_rates_and_ratios_are_forecast_in_their_own_unit():
    counts, dates = seasons()
    visits = np.broadcast_to(30 * counts[:, :1], counts.shape)
    shares, expected = counts / visits / 2, (counts / visits / 2)[:, -8:]

    def rates(factor):
        reports = reports_of(shares * factor, dates[:-8], "rate", first=0.95)
        return ahead(nowcast(Triangle.from_reports(reports), horizon=56), "rate") / factor

    small = rates(1e-3)
    assert np.median(small, axis=2) == pytest.approx(np.median(rates(40), axis=2), rel=0.01)
    above, below = (Triangle.from_reports(reports_of(x, dates[:-8])) for x in (counts, 2 * visits))
    for draws in (small, ahead(nowcast(above, denominator=below, horizon=56), "ratio")):
        assert np.median(draws, axis=2).mean(axis=0) == pytest.approx(
            expected.mean(axis=0), rel=0.6
        )


def test_months_reach_half_a_year_and_weeks_do_not():
    dates, season = pd.date_range("2014-01-01", periods=126, freq="MS"), np.arange(126) % 12
    counts = np.random.default_rng(2).poisson(np.tile(np.where(season > 8, 900, 300), (8, 1)))
    reports = reports_of(counts, dates[:-8])
    reports["report_date"] += 30 * DAY
    fit = nowcast(Triangle.from_reports(reports), horizon=186)
    medians = fit.totals([0.5]).query("target == 'count' and reference_date > @fit.as_of")
    truth = pd.Series(counts.sum(axis=0), dates)[medians["reference_date"]]
    assert len(truth) == 6 and medians["value"].to_numpy() == pytest.approx(truth, rel=0.25)
    with pytest.raises(NowcastError, match="from 0 to 56"):
        nowcast(Triangle.from_reports(reports_of(seasons()[0], seasons()[1])), horizon=57)


def test_days_keep_their_weekly_pattern_while_the_weeks_follow_the_season():
    dates, time = pd.date_range("2021-01-01", periods=1130), np.arange(1130)
    mean = 100 * np.exp(2 * np.exp(4 * (np.cos(2 * np.pi * time / 365.25) - 1)))
    mean *= np.where(dates.day_of_week >= 5, 0.5, 1.2)
    counts = np.random.default_rng(3).poisson(np.tile(mean, (4, 1)))
    triangle = Triangle.from_reports(reports_of(counts, dates[:1096], first=0.7, reported=40))
    found, trend = (
        np.median(ahead(nowcast(triangle, horizon=30, model=name)).sum(axis=0), axis=1)
        for name in ("pooled", "hazard")
    )
    errors = np.log(found / (4 * mean[1100:]))
    assert abs(errors[-7:].mean()) < np.log(trend / (4 * mean[1100:]))[-7:].mean() / 2
    weekend = dates[1100:].day_of_week >= 5
    assert abs(errors[weekend].mean() - errors[~weekend].mean()) < 0.25  # of a step of 0.9


def test_a_signal_s_newer_week_is_used_when_the_feed_s_is_not_yet_published():
    rng, dates = np.random.default_rng(4), pd.date_range("2023-01-07", periods=91, freq="7D")
    mean = 50_000 * np.exp(rng.normal(0, 0.15, (8, 91)).cumsum(axis=1))
    feed = Triangle.from_reports(reports_of(rng.poisson(mean), dates[:-1]))
    signal = Triangle.from_reports(reports_of(rng.poisson(mean), dates))
    fit = nowcast(feed, (dates[-1] + 4 * DAY).date(), horizon=7, signals={"visits": signal})
    errors = np.log(np.median(ahead(fit)[:, 0], axis=1)[:, None] / mean[:, -2:])
    assert np.abs(errors[:, 1]).mean() < np.abs(errors[:, 0]).mean() / 2


@pytest.mark.parametrize("kind", ["one case", "constant", "joined late"])
def test_a_barren_history_gives_a_modest_forecast(kind):
    dates = pd.date_range("2023-01-07", periods=70, freq="7D")
    counts = np.full((2, 70), 0 if kind == "one case" else 40)
    counts[0, -9] += kind == "one case"
    reports = reports_of(counts, dates)
    if kind == "joined late":
        reports = reports[(reports["area_code"] == "A0") | (reports["reference_date"] >= dates[-2])]
    with np.errstate(all="raise", under="ignore"):
        draws = ahead(nowcast(Triangle.from_reports(reports), horizon=56))
    assert np.median(draws, axis=2) == pytest.approx(counts[:, -8:], abs=6)
    assert np.quantile(draws, 0.975, axis=2).max() < 2 * counts.max() + 5


def test_a_first_epidemic_after_quiet_years_is_not_forecast_to_vanish():
    rng, dates = np.random.default_rng(0), pd.date_range("2020-01-04", periods=201, freq="7D")
    growth = np.linspace(-0.1, 0.25, len(AREAS))[:, None] * (np.arange(201) - 193).clip(0)
    mean = 300 * np.exp(growth)
    triangle = Triangle.from_reports(reports_of(rng.poisson(mean), dates[:-1]))
    lower, upper = np.quantile(ahead(nowcast(triangle, horizon=7))[:, 0], [0.025, 0.975], axis=1)
    assert ((lower < mean[:, -1]) & (mean[:, -1] < upper)).all()


def test_the_upper_tail_of_a_nearly_empty_series_stays_near_what_it_has_had():
    rng, dates = np.random.default_rng(0), pd.date_range("2021-01-02", periods=150, freq="7D")
    counts = rng.poisson(0.2 + 60 * rng.random((4, 150)) * (rng.random((4, 150)) < 0.1))
    counts[:, -3:] = [2, 12, 50]
    draws = ahead(nowcast(Triangle.from_reports(reports_of(counts, dates)), horizon=56))
    assert np.quantile(draws, 0.99, axis=2).max() < 20 * counts.max()
