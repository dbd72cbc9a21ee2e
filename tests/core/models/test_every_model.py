"""What every registered model owes its callers, whatever its method."""

from dataclasses import fields
from datetime import date, timedelta
from functools import cache

import numpy as np
import pandas as pd
import pytest

from nowcast_core import Triangle, models, nowcast, simulate
from nowcast_core.fit import LEVELS

# Short chains and tiny data may be warned about; a failed area is checked for below.
pytestmark = pytest.mark.filterwarnings("ignore::nowcast_core.NowcastWarning")

MAX_DELAY = 7
DRAWS = 100
START = date(2024, 1, 1)
AS_OF = pd.Timestamp(START + timedelta(days=29))
DAY = pd.Timedelta(days=1)


@pytest.fixture(params=models.REGISTRY)
def name(request):
    return request.param


@cache
def epidemic(mean_count=40.0, areas=1):
    return simulate(areas, 34, start=START, mean_count=mean_count, outbreaks=0, seed=3)


def fit(name, reports, as_of=AS_OF, max_delay=MAX_DELAY, **settings):
    model = models.model_class(name)
    options = {"draws": DRAWS} if "draws" in {field.name for field in fields(model)} else {}
    triangle = Triangle.from_reports(reports)
    found = nowcast(triangle, as_of, model=model(**options), max_delay=max_delay, **settings)
    assert found.failures == {}
    table = found.quantiles().set_index(["target", "area_code", "reference_date", "quantile"])
    table = table["value"].unstack()
    assert list(table.columns) == list(LEVELS)
    assert np.isfinite(table).all(axis=None)
    assert (np.diff(table, axis=1) >= 0).all()
    return table


@cache
def usual(name):
    return fit(name, epidemic(areas=2).reports, threads=1)


def days_of(table):
    return table.loc["count"].index.unique("reference_date")


def assert_near_the_truth(table, truth, factor):
    """The medians add up to about the true total, and no interval is absurd."""
    counts = table.loc["count"]
    true = truth.set_index(["area_code", "reference_date"])["count"].reindex(counts.index)
    assert 1 / factor < counts[0.5].sum() / true.sum() < factor
    assert counts.min(axis=None) >= 0
    assert counts.max(axis=None) < 20 * true.max()


def test_the_registry_knows_a_model_by_its_own_name(name):
    assert models.model_class(name).name == name


def test_results_run_from_the_longest_delay_through_the_as_of_date(name):
    table = usual(name)
    assert list(days_of(table)) == list(pd.date_range(AS_OF - MAX_DELAY * DAY, AS_OF))
    assert set(table.index.unique("target")) in (
        {"count", "sum7"},
        {"count", "sum7", "intensity", "drift"},
    )
    assert_near_the_truth(table, epidemic(areas=2).truth, 1.25)


def test_a_seed_gives_the_same_result_on_any_number_of_threads(name):
    again = fit(name, epidemic(areas=2).reports, threads=2)
    pd.testing.assert_frame_equal(again, usual(name), check_exact=True)


def test_another_seed_gives_other_draws_if_there_is_any_doubt(name):
    certain = (usual(name)[0.025] == usual(name)[0.975]).all()
    assert fit(name, epidemic(areas=2).reports, seed=1).equals(usual(name)) == certain


def test_later_reports_change_nothing(name):
    reports = epidemic(areas=2).reports
    assert (reports["report_date"] > AS_OF).any()
    cut = fit(name, reports[reports["report_date"] <= AS_OF])
    pd.testing.assert_frame_equal(cut, usual(name), check_exact=True)


def test_a_horizon_adds_days_and_leaves_the_nowcast_as_it_was(name):
    table = fit(name, epidemic(areas=2).reports, horizon=3)
    assert days_of(table)[-1] == AS_OF + 3 * DAY
    # The same draws; arrays of another shape may round differently in single precision.
    pd.testing.assert_frame_equal(table.loc[usual(name).index], usual(name), rtol=0, atol=1e-4)
    assert_near_the_truth(table, epidemic(areas=2).truth, 1.4)


def test_all_zeros_give_about_zero(name):
    counts = fit(name, epidemic().reports.assign(count=0)).loc["count"]
    assert (counts[0.5].abs() < 0.5).all()
    assert counts.min(axis=None) >= 0
    assert counts.max(axis=None) <= 5


def test_tiny_counts_stay_tiny(name):
    counts = fit(name, epidemic(0.3).reports).loc["count"]
    assert counts[0.5].max() <= 3
    assert counts.min(axis=None) >= 0
    assert counts.max(axis=None) <= 15


def test_a_million_a_day_is_completed(name):
    assert_near_the_truth(fit(name, epidemic(1e6).reports), epidemic(1e6).truth, 1.25)


def test_weekly_data_gives_weekly_results_and_no_seven_day_sum(name):
    def stretch(frame):
        dates = frame.select_dtypes("datetime")
        return frame.assign(**{c: AS_OF + 7 * (dates[c] - AS_OF) for c in dates})

    table = fit(name, stretch(epidemic().reports), max_delay=7 * MAX_DELAY)
    assert list(days_of(table)) == list(pd.date_range(end=AS_OF, periods=MAX_DELAY + 1, freq="7D"))
    assert "sum7" not in table.index.unique("target")
    assert_near_the_truth(table, stretch(epidemic().truth), 1.5)


def test_two_snapshots_are_enough(name):
    reports = epidemic().reports
    table = fit(name, reports[reports["report_date"] >= AS_OF - DAY])
    assert_near_the_truth(table, epidemic().truth, 1.5)


def test_a_feed_that_began_three_days_ago_has_nothing_before_it(name):
    counts = fit(name, epidemic().reports, START + timedelta(days=3)).loc["count"]
    before = counts.index.get_level_values("reference_date") < pd.Timestamp(START)
    assert before.any()
    assert (counts[before] == 0).all(axis=None)
    assert counts[0.5].max() < 10 * epidemic().truth["count"].max()


def test_missing_reports_and_a_missing_area_are_bridged(name):
    simulation = epidemic(areas=2)
    reports, age = simulation.reports, (AS_OF - simulation.reports["report_date"]).dt.days
    absent = age.isin([4, 9, 10]) | ((age <= 1) & (reports["area_code"] == "SIM002"))
    assert_near_the_truth(fit(name, reports[~absent]), simulation.truth, 1.3)


def test_counts_that_fall_or_go_below_zero_are_accepted(name):
    reports = epidemic().reports.copy()
    reports.loc[reports["report_date"] >= AS_OF - 2 * DAY, "count"] -= 6
    reports.loc[reports["reference_date"] == AS_OF - 12 * DAY, "count"] = -2
    medians = fit(name, reports).loc["count"][0.5]
    assert 0.5 < medians.mean() / epidemic().truth["count"].mean() < 1.5


def test_weeks_may_be_reported_on_before_the_day_that_labels_them(name):
    """The results are those of the same weeks labelled by their first day."""
    reports = epidemic().reports
    weeks = {c: AS_OF + 7 * (reports[c] - AS_OF) for c in ("reference_date", "report_date")}
    by_start = reports.assign(**weeks)
    by_start["report_date"] -= (by_start["report_date"] - by_start["reference_date"]).min()
    by_end = by_start.assign(reference_date=by_start["reference_date"] + 6 * DAY)
    start, end = (fit(name, r, max_delay=49).loc["count"][0.5] for r in (by_start, by_end))
    assert end.index[-1][1] == AS_OF + 6 * DAY
    np.testing.assert_allclose(end[-4:], start[-4:], rtol=0.2)


def test_undated_cases_are_in_the_nowcast(name):
    reports = epidemic().reports
    arrived = Triangle.from_reports(reports)
    as_many = pd.Series(arrived.increment).groupby(arrived.report).sum().cumsum()
    undated = pd.DataFrame(
        {"area_code": "SIM001", "report_date": pd.to_datetime(as_many.index, unit="D")}
    ).assign(count=as_many.to_numpy())
    twice = epidemic().truth.assign(count=2 * epidemic().truth["count"])
    assert_near_the_truth(fit(name, pd.concat([reports, undated])), twice, 1.25)


@cache
def record(name):
    """The quantiles, the count so far and the truth of the newest reported days of three feeds."""
    rows = []
    for seed, growth in enumerate((0.01, 0, -0.01)):
        world = simulate(2, 40, mean_count=100, growth=growth, outbreaks=0, seed=seed)
        as_of = world.reports["report_date"].max() - 2 * seed * DAY
        so_far = world.reports[world.reports["report_date"] == as_of]
        known = so_far[as_of - so_far["reference_date"] <= 3 * DAY].merge(
            world.truth, on=["area_code", "reference_date"], suffixes=("", "_final")
        )
        table = fit(name, world.reports, as_of).loc["count"]
        rows.append(known.join(table, on=["area_code", "reference_date"]))
    return pd.concat(rows)


def test_it_beats_the_count_as_reported_by_far(name):
    rows = record(name)
    ours, as_reported = ((rows[x] - rows["count_final"]).abs().mean() for x in (0.5, "count"))
    assert ours < 0.7 * as_reported


def test_its_intervals_cover_the_truth(name):
    rows = record(name)
    if name == "moving-average":  # the baseline that agencies publish has no interval
        assert (rows[0.025] == rows[0.975]).all()
    else:
        assert rows["count_final"].between(rows[0.025], rows[0.975]).mean() >= 0.75
        assert (rows[0.975] - rows[0.025]).mean() < rows["count_final"].mean()
