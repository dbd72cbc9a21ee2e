from datetime import date

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from nowcast_core import NowcastError, TooLittleHistory, Triangle, simulate
from nowcast_core.data.calendar import is_holiday, to_date, to_day, weekday
from nowcast_core.data.task import Task
from nowcast_core.data.window import Window

START = to_day("2021-03-01")


def frame(rows):
    """From (area, reference day, report day, count), with days counted from START."""
    dated = [(a, to_date(START + t), to_date(START + r), n) for a, t, r, n in rows]
    return pd.DataFrame(dated, columns=["area_code", "reference_date", "report_date", "count"])


cells = st.tuples(st.sampled_from("AB"), st.integers(0, 5), st.integers(0, 6))


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.dictionaries(cells, st.integers(-2, 9), min_size=1), st.sampled_from([1, 7]))
def test_a_window_holds_the_last_published_value_of_each_cell(counts, step):
    rows = [(a, t * step, t * step + lag * 2, n) for (a, t, lag), n in counts.items()]
    triangle = Triangle.from_reports(frame(rows))
    as_of = int(triangle.report.max()) + 1
    window = Window.of(triangle, as_of, max_lag=8)
    assume(not window.publications.days_late.any())  # test_task.py has reports off their day

    def published(area, reference, by):
        said = [
            (r, n) for a, t, r, n in rows if (a, START + t) == (area, reference) and START + r <= by
        ]
        return max(said, default=(0, 0))[1]

    for (area, time, lag), value in np.ndenumerate(window.counts):
        code, reference = window.areas[area], window.reference_days[time]
        known_on = reference + window.lags[lag]
        first = min(START + r for a, _, r, _ in rows if a == code or not triangle.restates)
        if known_on > as_of or known_on < first or lag < window.known_from[area, time]:
            assert np.isnan(value)
        else:
            assert value == published(code, reference, known_on)
        assert window.latest[area, time] == published(code, reference, as_of)


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ([("A", 2, 1, 5)], "before its reference date"),
        ([("A", 0, 1, 5), ("A", 0, 1, 6)], "another count"),
        ([("A", 0, 1, 2.5)], "no whole count"),
        ([(None, 0, 1, 2)], "no area_code"),
        ([("A", 0, 1, None)], "no counts"),
    ],
)
def test_impossible_reports_are_refused_with_their_cause(rows, cause):
    with pytest.raises(NowcastError, match=cause):
        Triangle.from_reports(frame(rows))


def test_equal_duplicates_count_once_and_falls_are_kept():
    triangle = Triangle.from_reports(frame([("A", 0, 1, 5), ("A", 0, 1, 5), ("A", 0, 2, -1)]))
    assert triangle.to_reports()["count"].tolist() == [5, -1]


def test_one_report_is_too_little_history():
    with pytest.raises(TooLittleHistory, match="at least 2"):
        Task.of(Triangle.from_reports(frame([("A", 0, 1, 5), ("A", 0, 2, 6)])), to_date(START + 1))


def test_stray_rows_at_lag_zero_do_not_move_the_headline():
    reports = simulate(areas=2, days=30).reports
    last = reports["report_date"].max()
    stray = pd.DataFrame([("SIM001", last, last, 1)], columns=reports.columns)
    task = Task.of(Triangle.from_reports(pd.concat([reports, stray])))
    assert task.headline_day == task.as_of - 1


def test_an_area_is_dropped_once_it_has_been_gone_for_max_delay():
    reports = simulate(areas=2, days=40).reports
    gone = (reports["area_code"] == "SIM002") & (reports["report_date"] > "2024-01-20")
    triangle = Triangle.from_reports(reports[~gone])
    assert Task.of(triangle, date(2024, 1, 30), max_delay=14).areas == ("SIM001", "SIM002")
    assert Task.of(triangle, date(2024, 2, 8), max_delay=14).areas == ("SIM001",)


def test_max_delay_is_chosen_to_reach_slow_reports():
    slow = simulate(
        areas=1, days=200, mean_count=500, completeness=np.linspace(0, 1, 34), delay_sd=0
    )
    assert Task.of(Triangle.from_reports(slow.reports)).max_delay == 35
    assert Task.of(Triangle.from_reports(simulate(areas=1, days=60).reports)).max_delay == 14


def test_holidays_are_those_of_the_place_and_never_plain_sundays():
    days = np.array([to_day(day) for day in ("2020-12-25", "2020-12-28", "2020-12-13")])
    assert weekday(days).tolist() == [4, 0, 6]
    assert is_holiday(days, "GB-ENG").tolist() == [True, True, False]
    assert is_holiday(days, "SE").tolist() == [True, False, False]
    with pytest.raises(NowcastError, match="ISO 3166"):
        is_holiday(days, "Narnia")
