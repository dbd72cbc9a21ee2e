"""Files whose headers mislead or say nothing, and whose numbers tell."""

import io

import numpy as np
import pandas as pd
import pytest
import xlsxwriter

from nowcast_core import NowcastError

DAYS = pd.date_range("2021-02-08", periods=40, name="date")
NAME = "feed.csv"


def total(reading):
    return reading.reports.groupby(["area_code", "reference_date"])["count"].last().sum()


def days(reading, column="reference_date"):
    return sorted(set(reading.reports[column].dt.strftime("%F")))


def draw(seed=0, **means):
    rng = np.random.default_rng(seed)
    return pd.DataFrame({name: rng.poisson(mean, 40) for name, mean in means.items()}, DAYS)


@pytest.fixture
def cases():
    rng = np.random.default_rng(0)
    onset = DAYS.repeat(rng.poisson(9, 40))
    rows = pd.DataFrame(
        {"date": onset, "report": onset + pd.to_timedelta(rng.poisson(3, len(onset)), "D")}
    )
    return rows[rows["report"] <= DAYS[-1]].reset_index(drop=True)


@pytest.mark.parametrize(
    "headers",
    [
        ("Faelle_gesamt", "Faelle_7-Tage", "Faelle_neu"),
        ("cases", "count", "uudet"),
        ("p", "q", "r"),
    ],
)
def test_a_running_or_rolling_sum_gives_way_to_what_it_sums(read, headers):
    new = draw(new=30)["new"]
    columns = 40_000 + new.cumsum(), new.rolling(7, 1).sum().astype(int), new
    reading = read(pd.concat(columns, axis=1, keys=headers).reset_index())
    assert (reading.reports["count"].tolist(), reading.warnings) == (new.tolist(), ())


def test_a_lone_running_sum_is_differenced_whatever_its_header(read):
    new = draw(cases=30)
    assert read(new.cumsum().reset_index()).reports["count"].tolist() == new["cases"].tolist()
    assert total(read((40_000 + new.cumsum()).reset_index())) == new["cases"][1:].sum()
    rising = new.assign(cases=np.random.default_rng(0).poisson(300 * 1.2 ** np.arange(40)))
    with pytest.raises(NowcastError, match=r"set input\.cumulative"):
        read(rising.reset_index())
    assert total(read(rising.reset_index(), cumulative=False)) == rising["cases"].sum()
    with pytest.raises(NowcastError, match=r"check input\.cumulative"):
        read(new.reset_index(), cumulative=True)


def test_a_lone_rolling_sum_is_warned_of(read):
    table = draw(cases=30).rolling(7).sum().dropna().astype(int)
    assert "too smooth" in read(table.reset_index()).warnings[0]


def test_a_date_may_be_in_three_columns_or_repeated_in_them(read):
    table = draw(cases=30).assign(day=DAYS.day, month=DAYS.month, year=DAYS.year)
    for dated in (table, table.reset_index(names="dateRep")):
        assert days(read(dated)) == list(DAYS.strftime("%F"))


def test_a_week_may_be_given_in_several_ways_at_once(read):
    rows = [f"2020SunW4{n},W4{n} 2020-11-{7 * n - 34:02},2020SunW4{n},{n}\n" for n in (5, 6, 7)]
    reading = read("periodid,periodname,periodcode,cases\n" + "".join(rows))
    assert days(reading) == ["2020-11-01", "2020-11-08", "2020-11-15"]


def test_among_many_dates_the_report_is_the_one_that_follows_and_no_flag_is_a_delay(read, cases):
    rng = np.random.default_rng(1)
    table = cases.rename(columns={"report": "date_announced"}).assign(
        date_positive=cases["date"] - pd.to_timedelta(rng.integers(12, size=len(cases)), "D"),
        date_dose1=cases["date"].where(cases.index % 9 == 0) - pd.Timedelta(days=60),
        bid=rng.integers(2, size=len(cases)),
    )
    expected = read(cases, NAME).reports
    assert read(table, NAME, reference_column="date").reports.equals(expected)
    with pytest.raises(NowcastError, match=f'"date_announced" gives {len(cases)} '):
        read(table, NAME)
    with pytest.raises(NowcastError, match="no column of report dates or delays"):
        read(table[["date", "bid"]].assign(delay_flag=table["bid"]), NAME)


def test_a_line_list_of_very_many_areas_must_ask_for_them(read, cases):
    table = cases.iloc[np.arange(12_000) % len(cases)].assign(area=[f"A{n}" for n in range(12_000)])
    with pytest.raises(NowcastError, match=r"12,000 areas(?s:.*)area_columns = \[\] gives 12,000"):
        read(table, NAME)


def test_a_reading_that_drops_most_of_a_file_is_refused(read, cases):
    with pytest.raises(NowcastError, match=r"few usable rows.*input\.reference_column"):
        read(cases, NAME, reference_column="report", report_column="date")


def test_cases_are_chosen_over_deaths_and_the_rivals_are_named(read):
    table = draw(DEATH_COUNT=5, HOSPITALIZED_CASE_COUNT=20, NEW_COVID_CASE_COUNT=90)
    reading = read(table.reset_index())
    assert total(reading) == table["NEW_COVID_CASE_COUNT"].sum()
    deaths = f'input.count_column = "DEATH_COUNT" gives {table["DEATH_COUNT"].sum()} '
    assert any(deaths in note for note in reading.notes)
    with pytest.raises(NowcastError, match=deaths):
        read(table.iloc[:, :2].reset_index())


@pytest.mark.parametrize(
    ("names", "areas"),
    [
        ([f"{a}_{b}_COUNT" for b in ("CASE", "DEATH") for a in ("BK", "BX")], ["BK", "BX"]),
        (["cases_NW", "cases_BY", "cases_HH"], ["BY", "HH", "NW"]),
        (["Blekinge", "Dalarna", "Totalt_antal_fall"], ["Blekinge", "Dalarna"]),
    ],
)
def test_a_column_for_each_area(read, names, areas):
    table = draw(**dict.fromkeys(names, 20))
    parts = table.iloc[:, : len(areas)].sum(axis=1)
    reading = read(
        (table.assign(**{names[-1]: parts}) if "Total" in names[-1] else table).reset_index()
    )
    assert (total(reading), sorted(set(reading.reports["area_code"]))) == (parts.sum(), areas)


def test_a_stale_date_inside_a_file_gives_way_to_its_name(tmp_path, read_feed):
    table = draw(cases=20).reset_index()
    for day, stamp in ((20, 20), (21, 21), (22, 22), (23, 22)):
        snapshot = table.assign(Datenstand=f"2021-03-{stamp}")
        snapshot.to_csv(tmp_path / f"2021-03-{day}.csv", index=False)
    *_, before, last = read_feed(tmp_path)
    assert (days(last, "report_date"), before.warnings) == (["2021-03-23"], ())
    assert '1 day earlier under "Datenstand"' in last.warnings[0]


def test_snapshots_whose_counts_shrink_are_warned_of(tmp_path, read_feed):
    for day, mean in ((20, 30), (21, 3)):
        draw(cases=mean).to_csv(tmp_path / f"2021-03-{day}.csv")
    assert "check input.count_column" in read_feed(tmp_path)[0].warnings[0]


def test_a_triangle_may_have_its_reports_down_the_side(read, cases):
    known = pd.crosstab(cases["report"], cases["date"]).cumsum().rename(columns="{:%F}".format)
    for table in (known.rename_axis("Publicacion"), known.T.rename(columns="{:%F}".format)):
        assert total(read(table.reset_index(), NAME)) == len(cases)


@pytest.mark.parametrize("words", ["Uppgift saknas", "不明", "date not yet known"])
def test_a_row_of_undated_cases_may_have_any_wording(read, words):
    reading = read(f"date,deaths\n2021-03-17,40\n2021-03-18,30\n{words},25\nSource: us\n")
    assert (total(reading), reading.undated["count"].tolist()) == (70, [25])
    assert read(f"date,deaths\n2021-03-17,40\n2021-03-18,30\n{words},70\n").undated is None


@pytest.mark.parametrize(
    ("text", "first"),
    [
        ("2020SunW45", "2020-11-01"),
        ("2020WedW5", "2020-01-29"),
        ("W45 2020-11-01 - 2020-11-07", "2020-11-01"),
        ("23MAR2020:00:00:00", "2020-03-23"),
        ("Week ending 2020-11-07", "2020-11-07"),
        ("X2020.11.07", "2020-11-07"),
        ("d_2020_11_07", "2020-11-07"),
    ],
)
def test_ordinary_spellings_of_a_date(read, text, first):
    assert days(read(f"periodid,cases\n{text},3\n")) == [first]


@pytest.mark.parametrize(
    ("zone", "first"), [("Europe/Helsinki", "2024-03-20"), ("Australia/Sydney", "2024-03-25")]
)
@pytest.mark.parametrize("form", ["text", "unix", "parquet"])
def test_local_midnights_written_in_utc_keep_their_dates(read, zone, first, form):
    def content(dates):
        utc = dates.tz_localize(zone).tz_convert("UTC")
        written = {"text": utc.strftime("%FT%TZ"), "unix": utc.as_unit("ms").astype(int)}
        table = pd.DataFrame({"date": written.get(form, utc), "cases": 5})
        return table.to_parquet() if form == "parquet" else table

    dates, name = pd.date_range(first, periods=20), "2024-05-01.csv"  # the clocks change
    assert days(read(content(dates), name)) == list(dates.strftime("%F"))
    with pytest.raises(NowcastError, match=r"set input\.timezone"):
        read(content(dates[:5]), name)
    assert days(read(content(dates[:5]), name, timezone=zone))[0] == first


def test_times_are_dated_in_the_zone_but_plain_midnights_are_not_moved(read):
    text = "date,cases\n2021-03-02T{0}:00:00Z,1\n2021-03-03T{0}:00:00Z,2\n"
    assert days(read(text.format("03"), timezone="America/Chicago"))[0] == "2021-03-01"
    assert days(read(text.format("00"), timezone="America/Chicago"))[0] == "2021-03-02"


def test_a_year_with_no_week_53_shows_epiweeks_to_be_iso(read):
    text = "year,epiweek,cases\n2025,51,7\n2025,52,9\n2026,1,4\n"
    assert days(read(text, "2026-01-08.csv")) == ["2025-12-15", "2025-12-22", "2025-12-29"]
    assert "WHO" in read(text.replace("2026,1,4\n", ""), "2026-01-08.csv").warnings[0]
    assert "week 53 of 2025" in read(text, "2026-01-08.csv", weeks="mmwr").warnings[0]


def test_a_label_may_be_given_once_for_its_block(read):
    data, table = io.BytesIO(), draw(a=9, b=20)
    with xlsxwriter.Workbook(data) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["location", "date", "count"])
        for at, area in enumerate(table):
            sheet.merge_range(1 + 40 * at, 0, 40 + 40 * at, 0, f"0{at}")
            sheet.write_column(1 + 40 * at, 1, DAYS.strftime("%F"))
            sheet.write_column(1 + 40 * at, 2, table[area])
    counts = read(data.getvalue(), "2021-03-20.xlsx").reports.groupby("area_code")["count"].sum()
    assert counts.to_dict() == {"00": table["a"].sum(), "01": table["b"].sum()}


def test_a_stray_nul_is_passed_over_but_lost_bytes_are_not(read):
    text = "date,cases,note\n2021-03-01,12,by phone\0\n2021-03-02,5,\n"
    assert total(read(text)) == 17
    for damaged in (text.replace("12", "1\0" + "2"), text + "\0" * 64):
        with pytest.raises(NowcastError, match="damaged"):
            read(damaged)


MONTHS = pd.date_range("2020-09-01", periods=6, freq="MS")


@pytest.mark.parametrize(
    "columns",
    [
        *({"when": MONTHS.strftime(p)} for p in ("%Y-%m", "%b %Y", "%Y%m", "%m/%Y", "%YM%m")),
        *({"date": MONTHS.strftime(p)} for p in ("%F", "%d/%m/%Y", "%m/%d/%Y", "%b-%y")),
        {"year": MONTHS.year, "month": MONTHS.month},
        {"Jahr": MONTHS.year, "Monat": MONTHS.strftime("%B")},
    ],
)
def test_a_month_is_dated_by_its_first_day(read, columns):
    reading = read(pd.DataFrame(columns | {"cases": [9, 4, 7, 3, 8, 2]}).drop(2))
    assert (days(reading), total(reading)) == (list(MONTHS.strftime("%F")), 26)


def test_a_month_dated_by_its_last_day_may_be_reported_on_before_then(read):
    reading = read("date,cases\n2021-01-31,5\n2021-02-28,7\n2021-03-31,2\n")
    assert (days(reading)[-1], total(reading)) == ("2021-03-31", 14)


def test_monthly_lags_and_report_months_end_with_their_months(read):
    wide = read("month,lag0,lag1\n2020-01,9,2\n2020-02,8,3\n2020-03,7,\n", NAME)
    long = read("month,report_month,n\n2020-01,2020-01,9\n2020-01,2020-02,11\n", NAME)
    assert (
        days(wide, "report_date")[:2] == days(long, "report_date") == ["2020-01-31", "2020-02-29"]
    )


@pytest.mark.parametrize(
    ("settings", "frequency"),
    [
        ({"period": "week"}, "W-SUN"),
        ({"period": "week", "weeks": "mmwr"}, "W-SAT"),
        ({"period": "month"}, "M"),
    ],
)
def test_finer_dates_are_counted_by_the_period(read, cases, settings, frequency):
    first = cases["date"].dt.to_period(frequency).dt.start_time
    added = cases.value_counts().rename("cases").reset_index()
    for table in (cases, added):
        reports = read(table, NAME, **settings).reports
        reports = reports[reports["report_date"] <= "2021-03-10"]
        known = first[cases["report"] <= "2021-03-10"].value_counts()
        assert reports.groupby("reference_date")["count"].last().to_dict() == known.to_dict()


def test_a_snapshot_that_starts_in_mid_week_loses_that_week(read):
    table = draw(cases=20)
    reading = read(table[2:].reset_index(), period="week")
    assert (days(reading)[0], total(reading)) == ("2021-02-15", table["cases"][7:].sum())


def test_an_area_that_has_stopped_is_unknown_and_a_rare_one_is_zero(read):
    table = draw(big=50, stopped=50, rare=0.1).reset_index().melt("date", var_name="area")
    gone = (table["area"] != "big") & (table["date"] > DAYS[-11])
    reading = read(table[~gone & (table["value"] > 0)])
    assert reading.blanks["area_code"].value_counts().to_dict() == {"stopped": 10}
