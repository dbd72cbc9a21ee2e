import numpy as np
import pandas as pd
import pytest

from nowcast_core import NowcastError, NowcastWarning, Triangle

DAYS = pd.date_range("2021-03-01", periods=6)


def known(triangle, area, reference, by):
    rows = triangle.to_reports().query(
        "area_code == @area and reference_date == @reference and report_date <= @by"
    )
    return rows["count"].iloc[-1] if len(rows) else 0


@pytest.fixture
def cases():
    rng = np.random.default_rng(0)
    reference = rng.integers(6, size=200)
    report = rng.integers(reference, 6)
    return pd.DataFrame(
        {
            "area_code": rng.choice(["a", "b"], 200),
            "reference_date": DAYS[reference],
            "report_date": DAYS[report],
        }
    )


def test_a_line_list_counts_the_cases_known_by_each_report(cases):
    triangle = Triangle.from_line_list(cases)
    for (area, reference), group in cases.groupby(["area_code", "reference_date"]):
        for by in DAYS[::2]:
            assert known(triangle, area, reference, by) == (group["report_date"] <= by).sum()
    assert not triangle.restates


@pytest.mark.parametrize("cumulative", [False, True])
@pytest.mark.parametrize("corner", [np.nan, 0])
def test_wide_frames_of_either_kind_give_the_running_totals(cumulative, corner):
    cells = np.array([[3, 2, -1], [4, 1, np.nan], [5, np.nan, np.nan]])
    cells = np.where(np.isnan(cells), corner, cells)
    wide = pd.DataFrame(cells.cumsum(1) if cumulative else cells, DAYS[:3], ["d0", "d1", "d2"])
    reports = Triangle.from_wide(wide, cumulative=cumulative).to_reports()
    assert reports["count"].tolist() == [3, 5, 4, 4, 5, 5]
    assert reports["report_date"].dt.day.tolist() == [1, 2, 3, 2, 3, 3]


def test_weekly_lags_and_an_open_last_column():
    wide = pd.DataFrame({"reference_date": ["2021-03-01"], 0: [1], 1: [2], ">1": [4]})
    reports = Triangle.from_wide(wide, lag_days=7).to_reports()
    assert reports["report_date"].dt.day.tolist() == [1, 8, 15]
    assert reports["count"].tolist() == [1, 3, 7]


@pytest.mark.parametrize(("cumulative", "row"), [(False, [8, 3, 1]), (True, [8, 11, 12])])
def test_an_open_last_column_makes_no_report_after_the_last(cumulative, row):
    wide = pd.DataFrame([row, [7, None, None]], DAYS[:2], ["0", "1", ">1"])
    reports = Triangle.from_wide(wide, cumulative=cumulative).to_reports()
    assert reports["count"].tolist() == [8, 12, 7]
    assert reports["report_date"].max() == DAYS[1]


def test_zero_increments_keep_their_area_and_their_report_date():
    rows = [("a", DAYS[0], DAYS[0], 2), ("a", DAYS[0], DAYS[1], 0), ("z", DAYS[0], DAYS[0], 0)]
    columns = ["area_code", "reference_date", "report_date", "count"]
    triangle = Triangle.from_increments(pd.DataFrame(rows, columns=columns))
    assert triangle.areas == ("a", "z")
    assert len(triangle.report_days) == 2


def test_cases_with_impossible_dates_are_left_out_with_a_warning(cases):
    cases.loc[0, "report_date"] = pd.NaT
    cases.loc[1, "report_date"] = pd.Timestamp("2020-01-01")
    with pytest.warns(NowcastWarning, match="2 of 200"):
        assert Triangle.from_line_list(cases).increment.sum() == 198


def test_bad_frames_are_refused_by_name(cases):
    with pytest.raises(NowcastError, match="no column report_date"):
        Triangle.from_line_list(cases.drop(columns="report_date"))
    with pytest.raises(NowcastError, match="not a whole number"):
        Triangle.from_increments(cases.assign(count=0.5))
    with pytest.raises(NowcastError, match="'notes' is not"):
        Triangle.from_wide(pd.DataFrame({"reference_date": DAYS, "d0": 1, "notes": 2}))
