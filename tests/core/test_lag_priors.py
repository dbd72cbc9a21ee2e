import numpy as np
import pandas as pd
import pytest
from scipy import stats

from nowcast_core import NowcastError, Triangle, simulate
from nowcast_core.data.neighbours import neighbour_mean, neighbourhoods
from nowcast_core.data.task import Fault, Task
from nowcast_core.models.papers.lag_priors import latest_reports, learn_completeness, match_moments

DAYS, MAX_DELAY = 40, 6
DATES = pd.date_range("2024-01-01", periods=DAYS)


def feed(first, final=100_000):
    """Snapshots in which `first` [area, time] is known at lag 1, and `final` from lag 2."""
    first = np.atleast_2d(first)
    final = np.broadcast_to(final, first.shape)
    time, report = np.triu_indices(DAYS, 1)
    return pd.concat(
        pd.DataFrame(
            {
                "area_code": f"A{area:02}",
                "reference_date": DATES[time],
                "report_date": DATES[report],
                "count": np.where(report == time + 1, first[area, time], final[area, time]).round(),
            }
        )
        for area in range(len(first))
    )


def line(areas):
    codes = [f"A{area:02}" for area in range(areas)]
    return pd.DataFrame({"area_code": codes[:-1], "neighbour_code": codes[1:]})


def task_of(reports, **settings):
    return Task.of(Triangle.from_reports(reports), max_delay=MAX_DELAY, **settings)


def prior(task, lag=1, **options):
    priors = learn_completeness(task, **options).lag_priors
    return stats.beta(priors.alpha[:, lag], priors.beta[:, lag])


def marked(task, report, fault):
    faults = task.faults.copy()
    faults[:, report] = fault
    return task.with_faults(faults)


def test_moments_are_matched_as_in_equation_4():
    assert match_moments(*stats.beta(6, 2).stats()) == pytest.approx((6, 2))


@pytest.mark.parametrize("mean", [0.0, 0.5, 1.0])
@pytest.mark.parametrize("variance", [0.0, 0.25, 9.0])
def test_impossible_moments_still_give_a_beta_with_that_mean(mean, variance):
    assert stats.beta(*match_moments(mean, variance)).mean() == pytest.approx(mean, abs=1e-5)


def test_large_counts_give_the_moments_of_the_last_two_weeks_of_settled_dates(monkeypatch):
    monkeypatch.setattr(Task, "retiming", None)  # it would undo this abrupt change
    share = np.random.default_rng(0).beta(6, 9, DAYS)
    share[:-16] = 0.9
    found, recent = prior(task_of(feed(100_000 * share))), share[-16:-2]
    assert found.mean() == pytest.approx(recent.mean(), abs=1e-3)
    assert found.std() == pytest.approx(recent.std(ddof=1), rel=0.1)


def test_binomial_noise_is_not_taken_for_changing_completeness():
    rng = np.random.default_rng(1)
    first = rng.binomial(8, rng.beta(8, 12, (60, DAYS)))
    found = prior(task_of(feed(first, 8)))
    assert found.mean().mean() == pytest.approx(0.4, abs=0.02)
    assert found.std().mean() == pytest.approx(stats.beta(8, 12).std(), rel=0.25)
    assert (first / 8).std() > 1.7 * stats.beta(8, 12).std()


def test_large_areas_keep_their_own_completeness_and_an_empty_one_takes_the_feeds():
    final = np.array([[10_000], [10_000], [0]])
    found = prior(task_of(feed(np.tile(final * [[0.2], [0.6], [0]], DAYS), final)))
    assert found.mean() == pytest.approx([0.2, 0.6, 0.4], abs=0.03)


def test_two_snapshots_give_the_whole_curve_with_some_doubt():
    reports = simulate(3, DAYS, mean_count=1e5, delay_sd=0).reports
    task = task_of(reports[reports["report_date"] >= DATES[-2]])
    for lag, share in [(1, 0.15), (2, 0.6), (3, 0.85)]:
        assert prior(task, lag).mean() == pytest.approx(share, abs=0.01)
        assert (prior(task, lag).std() > 0.03).all()


@pytest.mark.parametrize("fault", [Fault.STALE, Fault.SHORTFALL, Fault.BACKLOG, Fault.REVISION])
def test_a_faulty_report_does_not_teach_the_prior(fault):
    first = np.full(DAYS, 40_000)
    first[30] = 0
    task = task_of(feed(first))
    assert prior(task).mean() == pytest.approx(0.4 * 13 / 14, abs=1e-3)
    assert prior(marked(task, 31, fault)).mean() == pytest.approx(0.4, abs=1e-3)


def test_faulty_reports_are_used_where_there_is_nothing_else():
    task = marked(task_of(feed(np.full(DAYS, 40_000))), slice(None), Fault.SHORTFALL)
    assert prior(task).mean() == pytest.approx(0.4, abs=1e-3)


def test_a_day_without_a_publication_does_not_teach_the_prior():
    reports = feed(np.full(DAYS, 40_000))
    task = task_of(reports[reports["report_date"].dt.day_of_week < 5])
    assert prior(task).mean() == pytest.approx(0.4, abs=5e-3)


def test_lags_count_from_an_areas_last_news():
    reports = feed(np.full((2, DAYS), 40_000))
    task = task_of(reports[(reports["area_code"] == "A00") | (reports["report_date"] < DATES[-2])])
    stale = marked(task, -1, Fault.STALE)
    for given, area, days in [(task, 0, DAYS - 1), (task, 1, DAYS - 3), (stale, 0, DAYS - 2)]:
        found = latest_reports(given, learn_completeness(given), area)
        assert len(found.count) == days
        assert found.priors[-1, 0] / found.priors[-1].sum() == pytest.approx(0.4, abs=1e-3)


def test_neighbourhoods_reach_as_many_borders_as_asked():
    edges = task_of(feed(np.ones((5, DAYS))), adjacency=line(4)).geography.edges
    near = neighbourhoods(edges, 5, 2)
    assert [row.nonzero()[0].tolist() for row in near.toarray()] == [
        [1, 2], [0, 2, 3], [0, 1, 3], [1, 2], [],
    ]  # fmt: skip
    means = neighbour_mean(np.array([[0.1], [0.2], [0.4], [0.9], [0.5]]), np.ones((5, 1)), near)
    assert means[:, 0] == pytest.approx([0.3, 1.4 / 3, 0.4, 0.3, np.nan], nan_ok=True)


def test_neighbours_follow_a_change_that_an_areas_own_past_lags_behind():
    share = np.full((12, DAYS), 0.3)
    share[:6, -6:] = 0.7
    task = task_of(feed(100_000 * share), adjacency=line(12))
    assert prior(task, hops=2).mean()[[2, 9]] == pytest.approx([0.7, 0.3], abs=0.03)
    assert prior(task).mean()[2] < 0.45


@pytest.mark.parametrize(("varies", "steadier"), [((8, 1), 0), ((1, DAYS), 1)])
def test_stability_tells_whether_time_or_space_is_the_better_guide(varies, steadier):
    share = np.broadcast_to(np.random.default_rng(2).uniform(0.2, 0.7, varies), (8, DAYS))
    found = learn_completeness(task_of(feed(100_000 * share), adjacency=line(8))).diagnostics(3)
    assert [(item.name, item.at) for item in found] == [
        ("temporal_error", "lag 1"),
        ("spatial_error", "lag 1"),
    ]
    assert found[steadier].value < 1e-4 < 0.01 < found[1 - steadier].value


def test_hops_without_adjacency_are_refused():
    with pytest.raises(NowcastError, match="needs the areas' adjacency"):
        learn_completeness(task_of(feed(np.ones(DAYS))), hops=1)
