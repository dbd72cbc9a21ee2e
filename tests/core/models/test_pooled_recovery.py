"""The pooled model finds what a simulation put in."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

from nowcast_core import NowcastWarning, Triangle, nowcast, simulate
from nowcast_core.data.task import Task
from nowcast_core.models import Pooled
from nowcast_core.simulation import COMPLETENESS, OUTBREAK_GROWTH, WEEKDAY_EFFECTS

DAY = pd.Timedelta(days=1)
GROWTH = 0.03


@cache
def epidemic(seed=0, areas=12):
    return simulate(areas, 63, growth=GROWTH, trend_sd=0, outbreaks=0, seed=seed)


def fit(reports, **settings):
    return nowcast(Triangle.from_reports(reports), model="pooled", max_delay=7, **settings)


def totals(found, target):
    rows = found.totals([0.025, 0.5, 0.975]).query("area_code == 'total' and target == @target")
    return rows.pivot(index="reference_date", columns="quantile", values="value")


def true_totals(simulation, column="count"):
    return simulation.truth.groupby("reference_date")[column].sum()


def test_known_delays_are_recovered():
    reports = simulate(6, 50, mean_count=300, delay_sd=0).reports
    priors = Pooled().learn(Task.of(Triangle.from_reports(reports), max_delay=7)).lag_priors
    mean = priors.alpha / (priors.alpha + priors.beta)
    assert np.abs(mean - [*COMPLETENESS, 1]).max() < 0.02


def test_an_area_that_reports_slowly_is_known_for_it():
    slow = (0, 0.05, 0.3, 0.6, 0.85, 0.95, 0.99)
    usual = simulate(5, 50, mean_count=200, delay_sd=0).reports
    odd = simulate(1, 50, mean_count=200, delay_sd=0, completeness=slow, seed=1).reports
    triangle = Triangle.from_reports(pd.concat([usual, odd.assign(area_code="slow")]))
    priors = Pooled().learn(Task.of(triangle, max_delay=7)).lag_priors
    mean = priors.alpha / (priors.alpha + priors.beta)
    assert mean[:, 2] == pytest.approx([COMPLETENESS[2]] * 5 + [slow[2]], abs=0.04)


def test_weekday_effects_are_recovered_in_the_forecast():
    found = fit(epidemic().reports, horizon=7)
    effect = (totals(found, "count")[0.5] / totals(found, "intensity")[0.5]).iloc[-7:]
    assert effect.to_numpy() == pytest.approx(
        np.take(WEEKDAY_EFFECTS, effect.index.day_of_week) / np.mean(WEEKDAY_EFFECTS), abs=0.06
    )


def test_growth_and_intensity_are_recovered():
    found = fit(epidemic().reports)
    intensity, drift = totals(found, "intensity"), totals(found, "drift")
    truth = true_totals(epidemic(), "intensity")[intensity.index] * np.mean(WEEKDAY_EFFECTS)
    assert intensity[0.5].to_numpy() == pytest.approx(truth.to_numpy(), rel=0.08)
    assert (drift[0.5] / intensity[0.5]).mean() == pytest.approx(GROWTH, abs=0.01)
    assert drift[0.025].iloc[0] > 0


def test_one_area_s_outbreak_is_not_smoothed_away_by_its_calm_neighbours():
    simulation = simulate(24, 63, mean_count=80, trend_sd=0, outbreaks=1, seed=2)
    struck, start = simulation.outbreaks.iloc[0]  # two weeks before the end
    reports = simulation.reports[simulation.reports["report_date"] <= start + 12 * DAY]
    found = fit(reports)
    growth = (found.draws("drift") / found.draws("intensity")).groupby("area_code").nth(-2)
    median = growth.median(axis=1).droplevel("reference_date")
    assert OUTBREAK_GROWTH / 2 < median[struck] < 1.5 * OUTBREAK_GROWTH
    assert median.drop(struck).abs().max() < 0.02


def test_intervals_cover_counts_intensity_and_drift():
    inside = {"count": [], "intensity": [], "drift": []}
    for seed in range(20):  # areas share their errors, so only more seeds give more evidence
        simulation = simulate(3, 56, outbreaks=0, trend_sd=0.005, seed=seed)
        truth = simulation.truth.set_index(["area_code", "reference_date"])
        truth["intensity"] *= np.mean(WEEKDAY_EFFECTS)
        truth = truth.assign(drift=truth.groupby("area_code")["intensity"].diff())
        table = fit(simulation.reports).quantiles([0.1, 0.9])
        table = table[table["reference_date"] > table["reference_date"].max() - 3 * DAY]
        table = table.set_index(["target", *truth.index.names, "quantile"])["value"].unstack()
        for target, found in inside.items():
            ends = table.loc[target]
            found.extend(truth[target][ends.index].between(ends[0.1], ends[0.9]))
    assert 0.72 < np.mean(inside["count"]) < 0.93
    assert np.mean(inside["intensity"]) > 0.72
    assert np.mean(inside["drift"]) > 0.72


def test_areas_share_shocks_so_a_total_is_less_certain_than_independence_would_say():
    newest = fit(epidemic().reports).draws().groupby("area_code").tail(1).to_numpy()
    assert newest.sum(axis=0).var() > 1.5 * newest.var(axis=1).sum()


def test_one_step_predictions_of_a_healthy_feed_are_about_uniform():
    cdf = []
    for seed in range(10):
        reports = simulate(4, 56, outbreaks=0, seed=seed).reports
        task = Task.of(Triangle.from_reports(reports), max_delay=7)
        shared = Pooled().learn(task)
        for area in range(len(task.areas)):
            cdf.extend(Pooled().draw(task, shared, area, task.generator("")).one_step.report_cdf)
    cdf = np.array(cdf)[np.isfinite(cdf)]
    assert len(cdf) > 400
    assert 0.42 < cdf.mean() < 0.58
    assert 0.7 < np.mean(np.abs(cdf - 0.5) < 0.4) < 0.93


def test_later_snapshots_never_change_an_earlier_result():
    reports = epidemic(areas=3).reports
    as_of = reports["report_date"].max() - 10 * DAY
    wild = reports.assign(count=reports["count"] * np.where(reports["report_date"] > as_of, 9, 1))
    pd.testing.assert_frame_equal(
        fit(wild, as_of=as_of).draws(),
        fit(reports[reports["report_date"] <= as_of]).draws(),
        check_exact=True,
    )


def test_counts_that_are_routinely_revised_down_are_expected_to_fall():
    simulation = simulate(3, 50, mean_count=500, outbreaks=0)
    reports = simulation.reports
    early = reports["report_date"] - reports["reference_date"] < 7 * DAY
    found = fit(reports.assign(count=(reports["count"] * (1 + 0.25 * early)).round()))
    counts = totals(found, "count").iloc[1:4]
    truth = true_totals(simulation)[counts.index]
    assert counts[0.5].to_numpy() == pytest.approx(truth.to_numpy(), rel=0.05)


def test_reports_later_than_max_delay_are_counted():
    simulation = simulate(2, 70, mean_count=500, completeness=np.linspace(0.3, 1, 14), delay_sd=0)
    oldest = totals(fit(simulation.reports), "count").iloc[0]
    assert oldest[0.5] == pytest.approx(true_totals(simulation)[oldest.name], rel=0.05)


def test_a_holiday_is_expected_to_be_as_quiet_as_a_sunday():
    reports = simulate(2, 92, mean_count=500, outbreaks=0, trend_sd=0).reports  # to Easter Monday
    plain, holiday = (totals(fit(reports, holidays=x), "count")[0.5] for x in (None, "DE"))
    assert holiday.iloc[-1] < 0.85 * plain.iloc[-1]


@pytest.mark.parametrize("days", [{1, 2, 3, 4}, {3}], ids=["Tuesday to Friday", "Thursday"])
@pytest.mark.parametrize("repeats", [False, True], ids=["no file", "the same file"])
def test_days_without_publication_are_not_taken_for_a_fall(days, repeats):
    simulation = epidemic(areas=3)
    reports = simulation.reports
    reports = reports.assign(
        count=reports["count"].where(reports["report_date"].dt.day_of_week.isin(days))
    )
    if repeats:
        reports["count"] = reports.groupby(["area_code", "reference_date"])["count"].ffill()
    counts = totals(fit(reports, as_of=reports["report_date"].max(), incidents=None), "count")
    assert counts[0.5].sum() == pytest.approx(true_totals(simulation)[counts.index].sum(), rel=0.12)


def test_a_stale_report_widens_the_intervals_and_is_no_fall():
    simulation = epidemic()
    reports = simulation.reports
    last = reports["report_date"].max()
    repeat = reports[reports["report_date"] == last - DAY].assign(report_date=last)
    stale = pd.concat([reports[reports["report_date"] < last], repeat])
    sound, handled, ignored = (
        totals(found, "count").iloc[-4:]
        for found in (fit(reports), fit(stale), fit(stale, incidents=None))
    )
    truth = true_totals(simulation)[sound.index]
    assert (handled[0.975] - handled[0.025]).sum() > (sound[0.975] - sound[0.025]).sum()
    assert truth.between(handled[0.025], handled[0.975]).all()
    assert (handled[0.5] - truth).abs().sum() < (ignored[0.5] - truth).abs().sum()


def test_an_area_that_joins_the_feed_does_not_raise_the_others():
    reports = epidemic(areas=3).reports
    joins = reports[
        (reports["area_code"] != "SIM001")
        | (reports["report_date"] == reports["report_date"].max())
    ]
    usual, joined = (
        fit(x).draws().loc["SIM002"].iloc[-3:].median(axis=1) for x in (reports, joins)
    )
    assert joined.to_numpy() == pytest.approx(usual.to_numpy(), rel=0.1)


def test_little_history_warns_and_widens_the_intervals():
    reports = epidemic(areas=3).reports
    with pytest.warns(NowcastWarning, match="span 1 day"):
        short = fit(reports[reports["report_date"] >= reports["report_date"].max() - DAY])
    short, long = (totals(found, "count") for found in (short, fit(reports)))
    assert (short[0.975] - short[0.025]).sum() > (long[0.975] - long[0.025]).sum()
