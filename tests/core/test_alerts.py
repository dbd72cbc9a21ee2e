import numpy as np
import pandas as pd
import pytest
from scipy import stats

from nowcast_core import NowcastError
from nowcast_core.evaluation.alert_skill import reliability, skill
from nowcast_core.monitoring.alerts import Rule, coinciding_incidents, evaluate
from nowcast_core.results.summary import POINT_LEVELS

NORMAL = stats.norm.ppf(POINT_LEVELS)
HEADLINES = pd.DataFrame(
    [
        (code, pd.Timestamp("2021-01-01"), target, average, mean + sd * NORMAL)
        for code in "AB"
        for target, average, mean, sd in (
            ("week", 380, 420, 20),
            ("intensity", 55, 60, 5),
            ("growth", 0.01, 0.04, 0.02),
            ("trend", -0.01, 0.06, 0.01),
        )
    ],
    columns=["area_code", "reference_date", "target", "moving_average", "points"],
)
POPULATION = pd.Series({"A": 200_000, "B": np.nan})


@pytest.mark.parametrize(
    ("rule", "z", "by_average"),
    [
        (Rule("r", "level", count=50), 2, True),
        (Rule("r", "level", weekly_rate=200), 1, False),
        (Rule("r", "level", weekly_rate=200, on="intensity"), (60 - 400 / 7) / 5, False),
        (Rule("r", "level", count=60, on="week"), 0, False),
        (Rule("r", "rising"), 2, True),
        (Rule("r", "doubling", days=14), (0.04 - np.log(2) / 14) / 0.02, False),
        (Rule("r", "rising", over=7), 6, False),
        (Rule("r", "doubling", days=14, over=7), (0.06 - np.log(2) / 14) / 0.01, False),
    ],
)
def test_a_rule_s_probability_is_the_mass_beyond_its_threshold(rule, z, by_average):
    row = evaluate([rule], HEADLINES, POPULATION, step=1).iloc[0]
    assert row["probability"] == pytest.approx(stats.norm.cdf(z), abs=0.005)
    assert row["active"] == (stats.norm.cdf(z) > 0.8)
    assert row["moving_average_active"] == by_average


def test_an_area_with_too_few_cases_has_no_alert_on_its_trend():
    cases = [np.full(len(NORMAL), count) for count in (9, 10)]
    recent = HEADLINES.query("target == 'week'").assign(target="fortnight", points=cases)
    rules = [Rule("trend", "rising", over=7), Rule("paper", "rising")]
    rows = evaluate(rules, pd.concat([HEADLINES, recent]), POPULATION, step=1)
    assert rows["active"].tolist() == [False, True, True, True]
    assert rows["clear"].tolist() == [True, False, False, False]


def test_a_rate_is_not_judged_without_a_population():
    rows = evaluate([Rule("r", "level", weekly_rate=1)], HEADLINES, POPULATION, step=1)
    assert rows["area_code"].tolist() == ["A"]


@pytest.mark.parametrize(
    "options",
    [
        {"kind": "level"},
        {"kind": "level", "count": 1, "weekly_rate": 1},
        {"kind": "rising", "days": 3},
        {"kind": "doubling", "days": 0},
        {"kind": "rising", "over": 3},
        {"kind": "level", "count": 1, "over": 7},
        {"kind": "rising", "probability": 0.5, "clear_below": 0.6},
    ],
)
def test_a_rule_that_makes_no_sense_is_refused(options):
    with pytest.raises(NowcastError):
        Rule("r", **options)


def test_an_area_is_told_of_its_own_incidents_and_the_whole_feed_s():
    incidents = pd.DataFrame({"kind": ["stale", "backlog"], "areas": [[], ["B", "gone"]]})
    found = coinciding_incidents(pd.Series(["A", "B"]), incidents)
    assert found.tolist() == ["stale", "backlog, stale"]


def test_skill_of_an_alert_that_is_three_days_ahead():
    day = np.arange(20)
    outcomes = pd.DataFrame(
        {
            "as_of": pd.date_range("2021-01-01", periods=20),
            "area_code": "A",
            "rule": "level",
            "happened": day >= 10,
            "probability": np.where(day >= 11, 0.9, 0.0),
            "active": day >= 11,
            "moving_average_active": day >= 14,
        }
    )
    row = skill(outcomes).iloc[0]
    assert row["lead_days"] == 3
    assert (row["precision"], row["recall"], row["moving_average_recall"]) == (1, 0.9, 0.6)
    assert row["brier"] == pytest.approx((1 + 9 * 0.01) / 20)
    assert row["moving_average_brier"] == 4 / 20
    assert reliability(outcomes)["observed"].tolist() == pytest.approx([1 / 11, 1])


def test_a_late_alert_for_one_episode_is_no_early_warning_of_the_next():
    """Two episodes, six days apart. Our alerts run two days behind them, and the others seven."""
    happened = pd.Series(np.repeat([False, True, False, True, False], [5, 10, 6, 10, 9]))
    outcomes = pd.DataFrame(
        {
            "as_of": pd.date_range("2021-01-01", periods=40),
            "area_code": "A",
            "rule": "rising",
            "happened": happened,
            "probability": 0.5,
            "active": happened.shift(2, fill_value=False),
            "moving_average_active": happened.shift(7, fill_value=False),
        }
    )
    assert skill(outcomes)[["episodes", "lead_days"]].to_numpy().tolist() == [[2, 5]]


def test_a_false_alarm_that_ended_before_an_episode_is_no_warning_of_it():
    day = np.arange(20)
    flags = {"happened": day >= 10, "active": day >= 11}
    outcomes = pd.DataFrame(flags).assign(
        as_of=pd.date_range("2021-01-01", periods=20),
        area_code="A",
        rule="rising",
        probability=0.5,
        moving_average_active=(day == 5) | (day >= 14),
    )
    assert skill(outcomes)["lead_days"].item() == 3


def test_growth_that_rounds_to_nothing_or_follows_a_fall_ends_a_rising_alert():
    def judged(trend, change):
        rows = HEADLINES.query("area_code == 'A'").iloc[:2]
        points = [trend + 1e-4 * NORMAL, change + 0.01 * NORMAL]
        rows = rows.assign(target=["trend", "change"], points=points)
        row = evaluate([Rule("r", "rising", over=7)], rows, POPULATION, step=7).iloc[0]
        return row["active"], row["clear"]

    assert judged(0.01, 0.07) == (True, False)
    assert judged(np.log(2) / 4727, 0.001) == (False, True)
    assert judged(0.01, -0.2) == (False, True)
    assert judged(0.01, -0.005) == (False, True)  # for weeks, the median is enough


def test_seasonal_rules_take_their_limits_from_the_baseline():
    seasonal = pd.DataFrame(
        {"area_code": ["A", "B", "A"], "target": "sum7", "high_above": [400, np.nan, 900]}
    ).assign(reference_date=pd.to_datetime(["2021-01-01", "2021-01-01", "2020-12-31"]))
    unusual = pd.DataFrame(
        {"area_code": ["A", "B"], "q_value": [0.01, 0.2], "reported": 90, "expected_so_far": 30}
    ).assign(
        expected=200,
        limit=700,
        first_date=pd.Timestamp("2020-12-19"),
        last_date=pd.Timestamp("2021-01-01"),
    )
    rules = [Rule("high", "band", band="high"), Rule("odd", "unusual", probability=0.95)]
    rows = evaluate(rules, HEADLINES, POPULATION, 1, seasonal, unusual)
    assert rows["area_code"].tolist() == ["A", "A", "B"]
    assert rows["probability"].tolist() == pytest.approx([stats.norm.cdf(1), 0.99, 0.8], abs=0.005)
    assert rows["active"].tolist() == [True, True, False]
    assert rows[["estimate", "threshold"]].iloc[1].tolist() == [3, 3.5]
    assert rows["moving_average_active"].tolist() == [False, True, True]  # 760 in the two weeks
    assert evaluate(rules, HEADLINES, POPULATION, 1).empty


@pytest.mark.parametrize(
    "limits", [{"kind": "band"}, {"kind": "unusual", "count": 5}, {"kind": "rising", "band": "low"}]
)
def test_a_rule_with_the_wrong_limit_is_refused(limits):
    with pytest.raises(NowcastError, match="rule takes"):
        Rule("r", **limits)


def test_a_q_value_is_not_scored_as_a_probability():
    flags = {"happened": [False, True], "active": [False, True], "probability": [0.5, 0.99]}
    outcomes = pd.DataFrame(flags).assign(
        as_of=pd.date_range("2021-01-01", periods=2),
        area_code="A",
        rule="odd",
        quantity="unusual",
        moving_average_active=False,
    )
    assert skill(outcomes)["brier"].item() == 0
    assert reliability(outcomes).empty


def test_the_default_rising_alert_starts_where_likely_growing_does():
    def is_raised(points_above_zero):
        points = np.where(np.arange(200) < points_above_zero, 0.05, -0.05)
        rows = HEADLINES[HEADLINES["target"] == "trend"].assign(points=[points, points])
        rule = Rule("r", "rising", probability=0.75, over=7)
        return evaluate([rule], rows, POPULATION, step=1)["active"][0]

    assert [is_raised(150), is_raised(151)] == [False, True]
