"""A cell that no report has covered is unknown, and a feed that leaves out zeros is not."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

from nowcast_core import Triangle, nowcast, simulate
from nowcast_core.data.calendar import to_day
from nowcast_core.data.task import Task
from nowcast_core.evaluation.backtest import truths
from nowcast_core.models import Pooled
from nowcast_core.results.draws import learn
from nowcast_core.results.summary import summarise
from tests.core.models.feeds import START, arriving, covers, ends, reports

pytestmark = pytest.mark.filterwarnings("ignore::nowcast_core.NowcastWarning")

WEEKS, WEEK = 36, pd.Timedelta(weeks=1)
NEWEST = START + (WEEKS - 1) * WEEK
MEANS = np.array([300, 200, 250, 100, 2])


@cache
def feed(rise=1.0):
    """Weekly snapshots that list every week. The last three weeks are `rise` times as high."""
    rng = np.random.default_rng(0)
    mean = np.outer(MEANS, np.exp(rng.normal(0, 0.05, WEEKS).cumsum() * (rise != 1)))
    mean[:, -3:] *= rise
    final = rng.poisson(mean)
    return reports(arriving(final, [0.85, 0.97] + [1] * WEEKS, rng)), final


def without(weeks, area="A01", blank=False, rise=1.0):
    table, final = feed(rise)
    lost = table["reference_date"] > NEWEST - weeks * WEEK
    lost &= (table["area_code"] == area) | (area is None)
    return table.assign(count=table["count"].mask(lost)) if blank else table[~lost], final


@pytest.mark.parametrize("model", ["pooled", "hazard", "revision", "chain-ladder", "thinning"])
@pytest.mark.parametrize("blank", [False, True], ids=["no rows", "blanks"])
def test_an_area_that_has_gone_quiet_is_estimated_and_named_and_has_no_verdict(model, blank):
    table, final = without(3, blank=blank)
    fit = nowcast(Triangle.from_reports(table), model=model)
    areas, total = ends(fit, WEEKS - 1)
    assert areas[1, 1] == pytest.approx(MEANS[1], rel=0.2)
    assert covers(areas[1], final[1, -1])
    assert total[1] == pytest.approx(final[:, -1].sum(), rel=0.08)
    assert any("no counts have been reported for A01" in text for text in fit.warnings)
    verdicts = fit.trend().set_index("area_code")["trend"]
    assert list(verdicts.index[verdicts == "no report"]) == ["A01"]
    unknown = fit.reported().query("count.isna()")
    assert unknown["area_code"].tolist() == ["A01"] * 3


def test_a_quiet_area_follows_the_others():
    table, _ = without(3, rise=2.0)
    areas, _ = ends(nowcast(Triangle.from_reports(table)), WEEKS - 1)
    assert areas[1, 1] / areas[0, 1] == pytest.approx(MEANS[1] / MEANS[0], rel=0.25)


def test_a_quiet_area_has_nothing_for_an_alert_to_judge():
    task = Task.of(Triangle.from_reports(without(2)[0]))
    summary = summarise(task, Pooled(), learn(task, Pooled()), range(len(task.areas)))
    assert set(task.areas) - set(summary.headlines["area_code"]) == {"A01"}
    counts = summary.nowcasts.query("target == 'count' and reported.isna()")
    assert counts["area_code"].tolist() == ["A01"] * 2


def test_after_a_long_silence_an_area_is_left_out_by_name():
    table, final = without(11)
    fit = nowcast(Triangle.from_reports(table))
    assert "A01" not in set(fit.quantiles()["area_code"])
    assert any("no nowcast for A01" in text for text in fit.warnings)
    assert covers(ends(fit, WEEKS - 1)[1], final[:, -1].sum() - final[1, -1])


def test_an_area_that_is_always_weeks_behind_stays_in():
    table, final = feed()
    early = table["report_date"] - table["reference_date"] < 6 * WEEK
    fit = nowcast(Triangle.from_reports(table[~early | (table["area_code"] != "A01")]))
    assert covers(ends(fit, WEEKS - 1)[0][1], final[1, -1])


@pytest.mark.parametrize("leaves_out_zeros", [False, True])
def test_a_report_without_its_newest_week_is_no_fall_to_zero(leaves_out_zeros):
    table, final = without(1, area=None)
    table = table[table["count"] > 0] if leaves_out_zeros else table
    fit = nowcast(Triangle.from_reports(table), horizon=7)
    _, total = ends(fit, WEEKS - 1)
    assert covers(total, final[:, -1].sum())
    assert total[1] == pytest.approx(MEANS.sum(), rel=0.1)
    assert ends(fit, WEEKS)[1][1] == pytest.approx(MEANS.sum(), rel=0.15)
    assert (fit.trend()["reference_date"] == NEWEST - WEEK).all()


@pytest.mark.parametrize(("blank", "unknown"), [(True, 2), (False, 0)])
def test_a_small_area_s_blank_is_unknown_where_its_missing_row_is_zero(blank, unknown):
    table, _ = without(2, area="A04", blank=blank)
    assert Task.of(Triangle.from_reports(table[table["count"] != 0])).unreported.sum() == unknown


def test_a_small_area_s_missing_row_is_unknown_in_a_feed_that_lists_its_zeros():
    assert Task.of(Triangle.from_reports(without(2, area="A04")[0])).unreported.sum() == 2


@pytest.mark.parametrize("mean_count", [0.5, 8, 60])
def test_a_feed_that_leaves_out_its_zeros_gives_the_same_counts(mean_count):
    table = simulate(5, 50, mean_count=mean_count, weekday_effects=[1] * 6 + [0], seed=1).reports
    whole, sparse = (
        Task.of(Triangle.from_reports(rows), max_delay=7).window
        for rows in (table, table[table["count"] > 0])
    )
    assert not sparse.unreported.any()
    np.testing.assert_array_equal(sparse.counts[:, -30:], whole.counts[:, -30:])


@pytest.mark.parametrize("leaves_out_zeros", [False, True])
def test_weeks_that_were_never_reported_are_no_zeros_in_the_history_or_the_truth(leaves_out_zeros):
    table, final = feed()
    lost = table["reference_date"].between(START + 10 * WEEK, START + 12 * WEEK)
    lost &= table["area_code"] == "A01"
    triangle = Triangle.from_reports(table[~lost & ((table["count"] > 0) | (not leaves_out_zeros))])
    expected = final[:, :-2].astype(float)
    expected[1, 10:13] = np.nan
    np.testing.assert_array_equal(Task.of(triangle).settled.values[:, : WEEKS - 2], expected)
    truth = truths(triangle, 28, to_day(table["report_date"].max()), 7).query("target == 'count'")
    assert truth.groupby("area_code").size().diff().iloc[1] == -3


def test_a_blank_of_a_later_report_is_not_seen():
    table, _ = feed()
    table = table[table["count"] != 0]
    blank = table.assign(count=np.nan, area_code="A04", report_date=NEWEST + 2 * WEEK)
    triangle = Triangle.from_reports(pd.concat([table, blank]))
    assert not np.isnan(Task.of(triangle, table["report_date"].max()).settled.values).any()
