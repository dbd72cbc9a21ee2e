"""A late report, a change of speed, a dump and a purge: none is taken for the epidemic."""

import numpy as np
import pandas as pd
import pytest

from nowcast_core import Triangle, find_incidents, nowcast
from nowcast_core.data.task import Task
from tests.core.models.feeds import arriving, covers, ends, reports

pytestmark = pytest.mark.filterwarnings("ignore::nowcast_core.NowcastWarning")

MONDAY, DAY = pd.Timestamp("2023-01-02"), pd.Timedelta(days=1)
DAYS = 70


def cases(days, mean, delay, seed=0):
    """A row for each case in four areas, with gamma delays whose mean is `delay(day)`."""
    rng = np.random.default_rng(seed)
    day = np.repeat(np.arange(days), rng.poisson(mean, days))
    late = np.ceil(rng.gamma(2, delay(day) / 2, len(day)))
    area = rng.choice(list("ABCD"), len(day))
    dates = {"reference_date": MONDAY + day * DAY, "report_date": MONDAY + (day + late) * DAY}
    return pd.DataFrame({"area_code": area, **dates})


def total_on(fit, date):
    rows = fit.totals([0.025, 0.5, 0.975]).query("target == 'count' and reference_date == @date")
    return rows["value"].to_numpy()


def weekly(days_late, has_cut_off):
    """Tuesday's reports, each so many days late, and the newest whole week's date and count."""
    table = cases(7 * len(days_late), 500, lambda day: 5)
    table["reference_date"] = table["reference_date"].dt.to_period("W").dt.start_time
    due = MONDAY + (8 + 7 * np.arange(len(days_late))) * DAY
    published = due + np.array(days_late) * DAY
    at = np.searchsorted(due if has_cut_off else published, table["report_date"])
    at = np.maximum(at, (table["reference_date"] - MONDAY).dt.days // 7)
    seen = table[at < len(due)].assign(report_date=published[at[at < len(due)]])
    newest = table["reference_date"].max()
    return Triangle.from_line_list(seen), newest, (table["reference_date"] == newest).sum()


@pytest.mark.parametrize("has_cut_off", [False, True])
@pytest.mark.parametrize(("days", "tolerance"), [(1, 0.1), (3, 0.15), (-2, 0.15)])
def test_a_weekly_report_that_is_off_its_day_for_once(days, tolerance, has_cut_off):
    triangle, newest, truth = weekly([0] * 29 + [days], has_cut_off)
    fit = nowcast(triangle)
    assert covers(total_on(fit, newest), truth)
    assert total_on(fit, newest)[1] == pytest.approx(truth, rel=tolerance)
    lower, upper = fit.trend()[["lower", "upper"]].iloc[-1]
    assert lower < 0 < upper
    assert find_incidents(triangle).empty


@pytest.mark.parametrize("has_cut_off", [False, True])
def test_earlier_late_reports_teach_whether_the_day_matters(has_cut_off):
    triangle, newest, truth = weekly([0, 0, 2, 0, 1] * 6, has_cut_off)
    fit = nowcast(triangle)
    lower, median, upper = total_on(fit, newest)
    assert median == pytest.approx(truth, rel=0.04)
    assert upper < 1.15 * lower
    assert not fit.warnings


@pytest.mark.parametrize("later_delay", [3, 11])
def test_an_abrupt_change_of_delay_gives_no_confident_verdict(later_delay):
    table = cases(DAYS, 600, lambda day: np.where(day < DAYS - 7, 6, later_delay))
    last = table["reference_date"].max()
    fit = nowcast(Triangle.from_line_list(table), last + DAY)
    lower, _, upper = total_on(fit, last - 2 * DAY)
    assert lower < 600 < upper
    assert lower < 300 or upper > 1200  # the counts at face value
    assert fit.trend()["trend"].iloc[-1] not in ("growing", "declining")
    assert any("reporting seems to have become" in text for text in fit.warnings)


def test_a_real_doubling_is_not_put_down_to_quicker_reporting():
    table = cases(DAYS, np.where(np.arange(DAYS) < DAYS - 7, 600, 1200), lambda day: 6)
    last = table["reference_date"].max()
    fit = nowcast(Triangle.from_line_list(table), last + DAY)
    assert total_on(fit, last - 2 * DAY)[1] == pytest.approx(1200, rel=0.15)
    assert not fit.warnings


def test_reporting_that_has_always_wandered_has_not_changed_abruptly():
    for seed in range(8):
        rng = np.random.default_rng(seed)
        pace = 0.12 * np.exp(np.convolve(rng.normal(0, 0.15, 110), 0.9 ** np.arange(20), "valid"))
        time, lag = np.indices((60, 30))
        share = np.c_[-np.expm1(-pace[time + lag].cumsum(axis=1)), np.ones(60)]
        shown = arriving(rng.poisson(1000, (1, 60)), share, rng)
        assert Task.of(Triangle.from_reports(reports(shown))).retiming is None


@pytest.mark.parametrize("model", ["pooled", "chain-ladder"])
def test_a_dump_is_an_incident_and_is_not_scaled_up(model):
    table = cases(DAYS, 600, lambda day: 3)
    today, dumped_on = MONDAY + DAYS * DAY, MONDAY + (DAYS - 2) * DAY
    dump = table.iloc[:18_000].assign(reference_date=dumped_on, report_date=today)
    triangle = Triangle.from_line_list(pd.concat([table, dump]))
    fit = nowcast(triangle, today, model=model)
    assert covers(total_on(fit, dumped_on), 18_000 + (table["reference_date"] == dumped_on).sum())
    assert total_on(fit, dumped_on)[2] < 19_000
    assert total_on(fit, dumped_on + DAY)[1] == pytest.approx(600, rel=0.25)
    assert fit.trend()["trend"].iloc[-1] != "growing"
    (incident,) = find_incidents(triangle, today).itertuples()
    assert (incident.kind, incident.severity) == ("backlog", "critical")
    assert incident.size == pytest.approx(18_000, rel=0.01)


@pytest.mark.parametrize("model", ["pooled", "hazard", "revision"])
def test_a_purge_is_an_incident_and_is_not_extrapolated(model):
    rng = np.random.default_rng(0)
    final = rng.poisson(100, (3, 30))
    shown = arriving(final, [0.25, 0.55, 0.8, 0.9, 0.97] + [1] * 25, rng)
    table = reports(shown, step=1)
    is_last = table["report_date"] == table["report_date"].max()
    table.loc[is_last, "count"] = (0.69 * table["count"]).round()
    triangle = Triangle.from_reports(table)
    assert find_incidents(triangle)["kind"].tolist() == ["revision"]
    _, week = ends(nowcast(triangle, model=model), 29, step=1, target="sum7")
    assert week[1] == pytest.approx(0.69 * final[:, -7:].sum(), rel=0.07)


def surge(missed=()):
    """Twenty steady areas. One of them triples in each of the last two weeks."""
    rng = np.random.default_rng(1)
    mean = np.full((20, 30), 150.0)
    mean[0, -2:] *= [3, 9]
    return reports(arriving(rng.poisson(mean), [0.85, 0.97] + [1] * 28, rng), missed=missed)


def test_a_new_week_s_first_count_is_no_backlog():
    assert find_incidents(Triangle.from_reports(surge())).empty


def test_late_cases_for_earlier_weeks_are_a_backlog():
    table = surge()
    is_late = (table["report_date"] == table["report_date"].max()) & (table["area_code"] == "A05")
    table.loc[is_late & (table["report_date"] - table["reference_date"] < 21 * DAY), "count"] += 150
    found = find_incidents(Triangle.from_reports(table))
    assert found[["kind", "area_code"]].to_numpy().tolist() == [["backlog", "A05"]]


def test_a_count_that_replaces_a_published_zero_is_late():
    table = surge()
    cell = table["area_code"].eq("A05")
    cell &= table["reference_date"] == table["reference_date"].unique()[-3]
    table.loc[cell, "count"] = 600 * (table["report_date"] == table["report_date"].max())
    found = find_incidents(Triangle.from_reports(table))
    assert found[["kind", "area_code"]].to_numpy().tolist() == [["backlog", "A05"]]


def test_a_report_that_comes_five_days_late_makes_no_fault_of_the_next():
    table = surge()
    days = table["report_date"].unique()
    table.loc[table["report_date"] == days[-2], "report_date"] += 5 * DAY
    triangle = Triangle.from_reports(table)
    assert find_incidents(triangle, days[-2] + 5 * DAY).empty
    assert find_incidents(triangle).empty


@pytest.mark.parametrize("weeks_after", [0, 1, 2])
def test_a_real_fall_during_a_long_break_is_no_shortfall_after_it(weeks_after):
    rng = np.random.default_rng(2)
    mean = np.full((10, 1), 1000) * np.interp(np.arange(30), [18, 26], [1, 0.3])
    shown = arriving(rng.poisson(mean), [0.85, 0.97] + [1] * 28, rng)
    table = reports(shown, missed=range(19, 26))
    day = table["report_date"].unique()[19 + weeks_after]
    assert find_incidents(Triangle.from_reports(table), day).empty
