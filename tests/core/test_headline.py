"""The headline's date, and warnings of what a feed cannot show."""

import numpy as np
import pandas as pd
import pytest

from nowcast_core import NowcastError, NowcastWarning, Triangle, nowcast
from nowcast_core.data.calendar import is_holiday, to_day
from nowcast_core.data.task import Task

START = pd.Timestamp("2024-01-07")  # a Sunday
FIRST = to_day(START)


def frame(rows):
    table = pd.DataFrame(rows, columns=["reference_date", "report_date", "count"])
    for name in ("reference_date", "report_date"):
        table[name] = START + pd.to_timedelta(table[name], "D")
    return table.assign(area_code="A")


def snapshots(newest, days_listed=1000, mean_delay=1.0):
    """`newest` gives each report day's newest reference day."""
    rows = [
        (day, report, round(100 * (1 - np.exp(-(report - day + 1) / mean_delay))))
        for report, last in newest.items()
        for day in range(max(report - days_listed + 1, 0), last + 1)
    ]
    return Triangle.from_reports(frame(rows))


@pytest.mark.parametrize(
    ("newest", "headline"),
    [
        ({r: r - 2 for r in range(10, 60)}, 57),
        ({r: r - 2 for r in range(10, 60)} | {r: r - 7 for r in (66, 73, 80)}, 73),
        ({r: r - 7 for r in range(10, 60)} | {r: r - 2 for r in (60, 61, 62)}, 60),
        ({r: min(r - 2, 30) for r in range(10, 60)}, 30),
    ],
    ids=["steady", "turns weekly", "turns quicker", "dates stop"],
)
def test_the_headline_is_the_newest_date_published(newest, headline):
    task = Task.of(snapshots(newest))
    assert task.headline_day - FIRST == headline
    assert task.headline_day in task.result_days
    assert bool(task.warnings) == (headline in (30, 73))


def test_a_steady_feed_whose_dates_stop_is_not_declining():
    with pytest.warns(NowcastWarning, match="no cases dated after"):
        fit = nowcast(snapshots({r: min(r - 2, 45) for r in range(10, 60)}))
    assert fit.trend()["trend"].iloc[0] == "no clear change"


@pytest.mark.parametrize(("daily", "gap", "headline"), [(20, 1, 41), (1, 8, 78)])
def test_stragglers_do_not_make_a_headline_of_zero_but_a_quiet_spell_does(daily, gap, headline):
    rows = [(day, day + lag, daily) for day in range(1, 42, gap) for lag in (0, 2)]
    triangle = Triangle.from_increments(frame([*rows, (37, 60, 1), (41, 80, 1)]))
    assert Task.of(triangle, max_delay=14).headline_day - FIRST == headline


@pytest.mark.parametrize("step", [1, 7])
def test_stragglers_with_new_dates_do_not_move_the_headline(step):
    rows = [(day, day + lag, 20) for day in range(0, 43, step) for lag in (0, 7)]
    triangle = Triangle.from_increments(frame([*rows, (56, 63, 1), (77, 84, 1)]))
    assert Task.of(triangle, max_delay=14).headline_day - FIRST == 42


def test_a_fast_decline_and_slow_reports_are_not_stragglers():
    falling = [(day, day, round(2000 * 0.8 ** max(day - 20, 0)) + (day == 70)) for day in range(71)]
    slow = [(day, day + lag, n) for day in range(71) for lag, n in ((0, 1), (20, 500))]
    for rows in (falling, slow):
        triangle = Triangle.from_increments(frame([row for row in rows if row[1] <= 70]))
        assert Task.of(triangle, max_delay=28).headline_day - FIRST == 70


@pytest.mark.parametrize("label", [0, 6])
@pytest.mark.parametrize(("as_of", "week"), [(71, 9), (76, 10)])
def test_a_week_just_begun_is_not_the_headline_whichever_end_labels_it(label, as_of, week):
    rows = [(day // 7 * 7 + label, day + lag, 5) for day in range(77) for lag in (0, 3)]
    task = Task.of(Triangle.from_increments(frame(rows)), START + pd.Timedelta(days=as_of))
    assert task.headline_day - FIRST == 7 * week + label
    assert task.week_ends == bool(label)
    assert task.window.counts[0, 5, 0] == {71: 10, 76: 55}[as_of]  # lag index 0 is the first report


@pytest.mark.parametrize(("columns", "is_short"), [(14, True), (40, False)])
def test_a_wide_triangle_with_too_few_columns_is_warned_of(columns, is_short):
    days, lags = np.arange(90)[:, None], np.arange(columns)
    added = np.where(days + lags < 90, np.round(100 * np.exp(-lags / 6)), np.nan)
    triangle = Triangle.from_wide(pd.DataFrame(added, pd.date_range(START, periods=90)))
    assert any("still growing" in text for text in Task.of(triangle).warnings) == is_short


@pytest.mark.parametrize(("days_listed", "is_short"), [(14, True), (28, False), (1000, False)])
def test_counts_that_still_grow_as_dates_drop_out_are_warned_of(days_listed, is_short):
    triangle = snapshots({r: r for r in range(30, 90)}, days_listed, mean_delay=6)
    assert any("still growing" in text for text in Task.of(triangle).warnings) == is_short


def test_a_restatement_of_dates_a_year_old_is_no_sign_of_short_snapshots():
    rows = [
        (day, report, 100 + 20 * (report >= 630 and report - day > 280))
        for report in range(420, 700, 7)
        for day in range(report - 364, report, 7)
    ]
    assert Task.of(Triangle.from_reports(frame(rows))).warnings == ()


def test_holidays_of_the_whole_uk_are_warned_of_and_unknown_parts_get_the_known_ones():
    (warning,) = Task.of(snapshots({5: 4, 6: 5}), holidays="GB").warnings
    assert "lacks England's bank holidays" in warning
    with pytest.raises(NowcastError, match="GB-ENG, GB-NIR, GB-SCT or GB-WLS"):
        is_holiday([FIRST], "GB-LND")
