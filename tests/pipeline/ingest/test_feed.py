"""Shapes, weeks and awkward content."""

from datetime import date

import pandas as pd
import pytest

from nowcast_core import NowcastError
from nowcast_pipeline.ingest import findings as rule
from nowcast_pipeline.ingest.dates import week_start


def counts(reading):
    return reading.reports["count"].tolist()


def days(reading, column="reference_date"):
    return reading.reports[column].dt.strftime("%F").tolist()


def test_a_snapshot_has_zeros_for_absent_rows_but_not_for_blank_ones(read):
    reading = read(
        "area,date,cases\na,2021-03-01,1\na,2021-03-04,4\nb,2021-03-02,\nb,2021-03-03,<5\n"
        "b,2021-03-04,2\nnone,2021-03-04,\n"
    )
    assert counts(reading) == [1, 0, 0, 4, 0, 2]
    assert reading.oddities == {rule.BLANK: 2, rule.SUPPRESSED: 1}
    assert reading.restates


def test_blank_cells_are_listed_and_a_report_of_only_blanks_stays(read):
    reading = read(
        "date,as_of,cases\n2021-03-01,2021-03-02,30\n2021-03-02,2021-03-02,\n"
        "2021-03-02,2021-03-03,\n2021-03-03,2021-03-03,NA\n"
    )
    assert reading.blanks["reference_date"].dt.day.tolist() == [2, 2, 3]
    assert (days(reading, "report_date"), counts(reading)) == (
        ["2021-03-02", "2021-03-03"],
        [30, 30],
    )


def test_a_blank_may_be_declared_a_small_count(read):
    text = "date,deaths\n2021-02-20,11\n2021-02-27,\n2021-03-06,5\n2021-03-13,\n"
    assert any("input.blank" in note for note in read(text).notes)
    assert not any("input.blank" in note for note in read(text.replace(",5", ",3")).notes)
    assert counts(read(text, blank="suppressed")) == [11, 2, 5, 2]
    assert counts(read(text, blank="suppressed", suppressed=3)) == [11, 3, 5, 3]


def test_a_weekly_snapshot_is_filled_by_the_week(read):
    assert counts(read("date,cases\n2021-02-20,1\n2021-03-06,*\n", suppressed=2)) == [1, 0, 2]


def test_the_count_is_the_first_column_that_is_not_cumulative(read):
    text = "date,TotalCases,rate,new\n2021-03-01,5,0.1,5\n2021-03-02,8,0.2,3\n2021-03-03,9,0.1,1\n"
    assert counts(read(text)) == [5, 3, 1]
    assert counts(read(text, count_column="total cases", cumulative=True)) == [5, 3, 1]
    assert counts(read("date,cum_cases\n2021-03-01,5\n2021-03-02,8\n")) == [5, 3]
    with pytest.raises(NowcastError, match=r'no column "deaths" \(input.count_column\)'):
        read(text, count_column="deaths")


def test_numbers_are_not_mistaken_for_dates_or_counts(read):
    assert counts(read("date,reported\n2021-03-01,44000\n2021-03-02,44100\n")) == [44000, 44100]
    assert counts(read("date,cases_7day_sum,cases\n2021-03-01,70,10\n")) == [10]
    assert counts(read("onset,report,died\n2021-03-01,2021-03-02,0\n")) == [1]


def test_equal_duplicates_count_once_and_conflicts_follow_the_setting(read):
    text = "date,cases\n2021-03-01,5\n2021-03-01,5\n2021-03-02,1\n"
    assert read(text).oddities == {rule.REPEATED: 1}
    text += "2021-03-02,2\n"
    with pytest.raises(NowcastError, match=r"line 5.*line 4.*input.duplicates"):
        read(text)
    assert counts(read(text, duplicates="last")) == [5, 2]
    assert counts(read(text, duplicates="sum")) == [10, 3]


def test_a_line_list_counts_what_it_leaves_out(read):
    odd = [",2021-03-02", "2021-03-05,2021-03-02", "2021-03-01,2921-03-02", "1921-03-01,2021-03-02"]
    lines = ["2021-03-01,2021-03-02"] * 8 + ["2021-03-01,2021-03-04", "2021-03-01,2022-03-04", *odd]
    text = "id,age,onset,reported\n" + "".join(f"{i},{30 + i},{x}\n" for i, x in enumerate(lines))
    reading = read(text, "cases.csv")
    assert counts(reading) == [8, 9]
    assert reading.oddities == {rule.UNDATED: 1, rule.EARLY: 1, rule.FUTURE: 1, rule.FAR_OFF: 2}
    assert not reading.restates


def test_the_first_case_after_a_quiet_year_is_no_typo(read):
    text = "onset,reported\n" + "2021-03-01,2021-03-02\n" * 9 + "2022-06-01,2022-06-03\n"
    assert counts(read(text)) == [9, 1]


def test_a_table_that_lost_its_counts_is_not_taken_for_a_line_list(read):
    week = pd.date_range("2021-03-01", periods=8)
    pairs = [(a, b) for a in week for b in week if a <= b]
    table = pd.DataFrame(pairs, columns=["reference_date", "report_date"])
    with pytest.raises(NowcastError, match="no column of counts"):
        read(table)
    assert counts(read(table, shape="line-list"))[:3] == [1, 2, 3]


def test_report_dates_in_a_table_win_over_the_name(read):
    reading = read("date,as_of,n\n2021-03-01,2021-03-02,3\n2021-03-01,2021-03-03,4\n")
    assert days(reading, "report_date") == ["2021-03-02", "2021-03-03"]


def test_two_candidate_dates_are_refused_until_one_is_chosen(read):
    text = "onset,specimen_date,report_date\n2021-03-01,2021-03-03,2021-03-04\n"
    with pytest.raises(NowcastError, match=r"input\.reference_column"):
        read(text)
    assert days(read(text, reference_column="onset")) == ["2021-03-01"]


def test_counts_that_could_be_totals_or_increments_are_refused(read):
    text = "date,delay,n\n" + "".join(f"2021-03-01,{d},{n}\n" for d, n in enumerate([10, 9, 8]))
    with pytest.raises(NowcastError, match=r"input\.counts"):
        read(text)
    assert counts(read(text, counts="increments")) == [10, 19, 27]


def test_weeks_agree_with_the_iso_calendar_and_the_published_mmwr_one():
    epoch = date(1970, 1, 1)
    for year in range(2014, 2027):
        for week in range(1, date(year, 12, 28).isocalendar().week + 1):
            assert (
                week_start(year, week, "iso") == (date.fromisocalendar(year, week, 1) - epoch).days
            )
    assert week_start(2020, 53, "mmwr") == (date(2020, 12, 27) - epoch).days
    assert [y for y in range(2010, 2027) if week_start(y, 53, "mmwr")] == [2014, 2020, 2025]


@pytest.mark.parametrize(
    ("text", "first"),
    [
        ("week,cases\n2020-W53,1\n2021-W01,2\n", "2020-12-28"),
        ("epiweek,cases\n202053,1\n202101,2\n", "2020-12-27"),
        ("MMWR year,MMWR week,cases\n2020,53,1\n2021,1,2\n", "2020-12-27"),
        ("week,cases\n2014-53,1\n2015-01,2\n", "2014-12-28"),
    ],
)
def test_week_labels_stand_for_their_first_day(read, text, first):
    reading = read(text)
    assert (days(reading)[0], counts(reading)) == (first, [1, 2])


def test_bare_week_numbers_need_their_system(read):
    with pytest.raises(NowcastError, match=r"input\.weeks"):
        read("year,week,cases\n2021,1,1\n2021,2,2\n")


def test_an_open_last_column_makes_no_report_after_the_last(read):
    reading = read("date,d0,d1,d>1\n2021-03-01,9,2,1\n2021-03-02,8,3,1\n2021-03-03,7,,\n")
    assert counts(reading) == [9, 11, 12, 8, 12, 7]
    assert max(days(reading, "report_date")) == "2021-03-03"


def test_a_fault_in_a_wide_triangle_names_its_line_and_column(read):
    with pytest.raises(NowcastError, match='line 3: "few" under "d1" is not a number'):
        read("date,d0,d1\n2021-03-01,9,2\n2021-03-02,8,few\n2021-03-03,7,\n")


def test_columns_may_be_headed_by_report_dates(read):
    reading = read("date,2021-03-02,2021-03-03\n2021-03-01,4,6\n2021-03-02,1,5\n2021-03-03,,2\n")
    assert counts(reading) == [4, 6, 1, 5, 2]


def test_day_and_month_order_is_settled_by_the_whole_feed(tmp_path, read_feed):
    (tmp_path / "2021-03-05.csv").write_text("date,cases\n03/02/2021,1\n")
    (tmp_path / "2021-03-15.csv").write_text("date,cases\n03/14/2021,1\n")
    assert days(read_feed(tmp_path)[0]) == ["2021-03-02"]


def test_a_feed_keeps_its_count_column_and_its_codes_when_the_layout_changes(tmp_path, read_feed):
    (tmp_path / "2021-03-05.csv").write_text("area,date,cases,deaths\nYork,2021-03-01,9,1\n")
    (tmp_path / "2021-03-06.csv").write_text("DEATHS;Date;Region;CASES\n2;1 Mar 2021;YORK;11\n")
    later = read_feed(tmp_path)[1].reports
    assert later[["area_code", "count"]].to_numpy().tolist() == [["York", 11]]
