import numpy as np
import pandas as pd
import pytest

from nowcast_core import Fit, Triangle, nowcast
from nowcast_core.data.task import Fault, Task
from nowcast_core.evaluation.scores import interval_score
from nowcast_core.models.increments import Increments
from nowcast_core.models.plain.mean_increments import MeanIncrements
from tests.core.models import feeds


def marked(task, report, fault):
    faults = task.faults.copy()
    faults[0, report] = fault
    return task.with_faults(faults)


@pytest.mark.parametrize("step", [1, 7])
def test_a_steady_feed_is_completed_exactly_through_the_horizon(from_increments, step):
    triangle = from_increments(np.tile([5, 20, -2, 7], (30, 1)), step)
    fit = nowcast(triangle, model="mean-increments", max_delay=4 * step, horizon=7)
    assert (fit.draws() == 30).all(axis=None)


def test_intervals_are_normal_with_the_lags_variances_added(from_increments):
    added = np.random.default_rng(0).integers(100, 900, (40, 3))
    lag1, lag2 = added[-15:-1, 1], added[-16:-2, 2]
    mean = added[-1, 0] + lag1.mean() + lag2.mean()
    sd = np.sqrt(lag1.var(ddof=1) + lag2.var(ddof=1))
    newest = Fit(Task.of(from_increments(added), max_delay=2), MeanIncrements()).draws().iloc[-1]
    assert newest.mean() == pytest.approx(mean, abs=0.1)
    assert newest.quantile(0.975) == pytest.approx(mean + 1.96 * sd, rel=0.005)


def test_a_backlog_teaches_nothing(from_increments):
    added = np.tile([5, 20, 5], (30, 1))
    added[24, 1] += 500
    task = marked(Task.of(from_increments(added), max_delay=2), 25, Fault.BACKLOG)
    assert (Fit(task, MeanIncrements()).draws().iloc[-1] == 30).all()


def test_what_a_stale_report_held_back_is_still_to_come(from_increments):
    added = np.tile([5, 20, 5], (30, 1))
    added[[29, 28, 27], [0, 1, 2]] = 0
    task = marked(Task.of(from_increments(added), max_delay=2), 29, Fault.STALE)
    assert (Fit(task, MeanIncrements()).draws() == 30).all(axis=None)


def test_a_withdrawn_case_comes_off_the_latest_reports(from_increments):
    task = Task.of(from_increments(np.tile([5, 2, -3, 1], (9, 1))), max_delay=3)
    assert Increments.of(task, 0).rising[0].tolist() == [4, 0, 0, 1]


def test_it_scores_as_an_independent_implementation_does_on_swedish_deaths(shared):
    reports = pd.read_parquet(shared / "referee" / "sweden.parquet")
    matured = reports[reports.report_date - reports.reference_date <= pd.Timedelta(days=30)]
    truth = matured.sort_values("report_date").groupby("reference_date")["count"].last()
    triangle = Triangle.from_reports(reports)
    for peer in pd.read_parquet(shared / "referee" / "sweden-peers.parquet")[::20].itertuples():
        task = Task.of(triangle, peer.as_of, max_delay=30)
        table = Fit(task, MeanIncrements(draws=20_000)).quantiles().query("target == 'count'")
        wide = table.pivot(index="reference_date", columns="quantile", values="value")[-15:-1]
        final = truth.reindex(wide.index, fill_value=0)
        score = interval_score(wide.to_numpy(), wide.columns, final).total.mean()
        assert score == pytest.approx(peer.wis, abs=0.02)


def test_a_sparse_line_list_has_reported_nothing_on_its_silent_days():
    days = pd.date_range("2024-01-01", periods=10, freq="3D")
    cases = pd.DataFrame({"reference_date": days, "report_date": days + pd.Timedelta(days=1)})
    task = Task.of(Triangle.from_reports(cases.assign(area_code="A", count=1)), "2024-02-10")
    increments = Increments.of(task, 0)
    assert increments.updated[1:].all()
    assert task.window.report_days[increments.last] == task.as_of


def test_a_missed_week_s_first_count_is_no_usual_increment():
    shown = np.tile([900.0, 1000, 1000, 1000, 1000], (1, 30, 1))
    found = feeds.fit(shown, missed=[-4], model="mean-increments")
    assert feeds.ends(found, 29)[1][1] == pytest.approx(1000, rel=0.015)


@pytest.mark.parametrize("fault", [Fault.REVISION, Fault.SHORTFALL])
def test_the_report_that_may_restore_withdrawn_cases_is_not_learned_from(fault):
    shown = np.tile([900.0, 1000, 1000], (1, 30, 1))
    task = Task.of(Triangle.from_reports(feeds.reports(shown)))
    sound = Increments.of(marked(task, 20, fault), 0).sound
    assert np.flatnonzero(~sound).tolist() == [20, 21]
