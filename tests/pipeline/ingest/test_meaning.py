"""Files that read without error under a wrong guess at what they mean."""

import io
from datetime import date

import numpy as np
import pandas as pd
import pytest
import xlsxwriter

from nowcast_core import NowcastError
from nowcast_pipeline.ingest.read.codes import alike_warnings

SUNDAY = pd.Timestamp("2024-01-07")
DAY = pd.Timedelta(days=1)
NAME = "feed.csv"


def total(reading):
    return reading.reports.groupby(["area_code", "reference_date"])["count"].last().sum()


def known_on(reading, day):
    reports = reading.reports[reading.reports["report_date"] <= day]
    return reports.groupby(["area_code", "reference_date"])["count"].last().sum()


def last_loss(reading):
    return reading.losses.get(reading.reports["report_date"].max().date())


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def cases(rng):
    """Twelve weeks of cases in two regions, as known on the last day."""
    onset = np.repeat(np.arange(84), rng.poisson(12, 84))
    report = onset + rng.geometric(0.3, len(onset)) - 1
    rows = SUNDAY + pd.DataFrame({"onset": onset * DAY, "reported": report * DAY})
    rows["region"] = rng.choice(["North", "South"], len(rows))
    return rows[report < 84].reset_index(drop=True)


@pytest.fixture
def added(cases):
    return cases.groupby(["region", "onset", "reported"]).size().rename("cases").reset_index()


@pytest.fixture
def versions(cases):
    """Every fourth day, a version that lists every date so far."""
    parts = [
        cases[cases["reported"] <= day].groupby(["region", "onset"]).size().rename("cases")
        for day in SUNDAY + np.arange(47, 84, 4) * DAY
    ]
    days = SUNDAY + np.arange(47, 84, 4) * DAY
    return pd.concat(parts, keys=days, names=["version"]).reset_index()


def week_of(days, label=0):
    return SUNDAY + ((days - SUNDAY).dt.days // 7 * 7 + label) * DAY


@pytest.mark.parametrize(
    ("decoy", "values", "count"),
    [
        ("missing_value", [0], "value"),
        ("value_status", [1, 2], "obs"),
        ("n", [5], "admitted"),
        ("count", [0], "cases"),
        ("new_case", [0, 1], "Fallzahl"),
        ("value", [1, 2, 9], "hospitalisations"),
        ("ct_value", range(15, 40), "count"),
        ("count", [0], "hosp"),
        ("cases_qc", [0, 1, 5], "adm"),
        ("kind", [1, 2, 9], "obs"),
        ("count_method", [1, 2, 3], "admitted"),
        ("value_source", [100, 200, 300], "sick"),
        ("value_type", [1, 2, 3], "wert"),
        ("is_estimated_count", [0, 1], "obs"),
        ("deaths", [1, 2, 3], "obs"),
        ("n_labs", range(20, 40), "infections"),
        ("total_patients", range(200, 400), "ili_cases"),
        ("incidence", [0.5, 1.25, 2.75], "n"),
    ],
)
def test_a_constant_a_flag_or_a_code_is_no_count(read, versions, cases, rng, decoy, values, count):
    table = versions.rename(columns={"cases": count})
    table.insert(0, decoy, rng.choice(values, len(table)))
    assert total(read(table, NAME)) == len(cases)


@pytest.mark.parametrize(
    "decoy",
    [
        lambda table: table["region"].map({"North": 50_000, "South": 71_000}),
        lambda table: (table["version"] - table["onset"]).dt.days.clip(upper=30),
        lambda table: table["onset"].dt.day_of_year,
        lambda table: table.index + 1,
    ],
    ids=["area", "delay", "date", "row"],
)
def test_numbers_fixed_by_their_row_are_no_count(read, versions, cases, decoy):
    versions.insert(0, "x", decoy(versions))
    reading = read(versions.rename(columns={"cases": "y"}), NAME)
    assert (total(reading), reading.warnings) == (len(cases), ())


def test_unnamed_rivals_are_refused_with_their_totals(read, versions, cases):
    table = versions.rename(columns={"cases": "x"}).assign(y=versions["cases"] // 2)
    with pytest.raises(NowcastError, match=f'count_column = "x" gives {len(cases):,} .*\n.*"y"'):
        read(table, NAME)
    assert not read(table, NAME, count_column="y").warnings


@pytest.mark.parametrize("header", ["patient_count", "record_count", "cases_per_day"])
def test_a_count_may_be_of_patients_or_per_day(read, added, cases, header):
    assert total(read(added.rename(columns={"cases": header}), NAME)) == len(cases)


def test_counts_under_a_name_that_is_passed_over_make_no_line_list(read, versions):
    with pytest.raises(NowcastError, match="no column of counts"):
        read(versions.rename(columns={"cases": "rolling"}), NAME)


@pytest.mark.parametrize("header", ["case", "case_no", "n"])
def test_serial_numbers_in_a_line_list_are_no_count(read, cases, header):
    assert total(read(cases.assign(**{header: cases.index + 1000}), NAME)) == len(cases)


def test_a_line_list_may_name_its_patients_and_give_their_birth(read, cases, rng):
    table = cases.assign(
        name=[f"Person {row}" for row in cases.index],
        dob=SUNDAY - rng.integers(400, 30_000, len(cases)) * DAY,
        ct=rng.integers(15, 40, len(cases)),
    )
    pd.testing.assert_frame_equal(read(table, NAME).reports, read(cases, NAME).reports)


def test_a_sparse_line_list_is_told_from_a_sparse_table(read, cases, rng):
    few = cases.iloc[::6]
    few = few.assign(sex=rng.choice(["f", "m"], len(few)))
    coded = few.drop(columns="sex").assign(klass=rng.integers(1, 4, len(few)))
    assert total(read(coded, NAME)) == len(few)
    table = few.value_counts().rename("y").reset_index()
    assert total(read(table, NAME, counts="increments")) == len(few)


def test_increments_that_fall_off_slowly_are_not_totals(read):
    rows = [
        (SUNDAY + day * DAY, lag, round(900 * 0.97**lag))
        for day in range(20)
        for lag in range(20 - day)
    ]
    with pytest.raises(NowcastError, match=r"set input\.counts"):
        read(pd.DataFrame(rows, columns=["date", "lag", "cases"]), NAME)


def test_a_rare_disease_keeps_its_column(read, versions):
    table = versions.assign(tests=versions["cases"], cases=versions["onset"].dt.day // 30)
    reading = read(table.rename(columns={"cases": "measles_cases"}), NAME, counts="totals")
    assert reading.layout["Count"] == '"measles_cases"'


@pytest.mark.parametrize(
    "columns",
    [
        {"CLASSI_FIN": [1, 2, 5], "Idade": range(90)},
        {"deaths": [0, 1], "x": range(90)},
        {"value": [1, 2, 3]},
        {"leeftijd": range(90)},
        {"ct_value": range(15, 40), "ward": list("ABCDEFG")},
        {"case_definition": [1, 2, 3], "n_doses": [0, 1, 2, 3]},
        {"a": [1, 2], "b": [1, 2, 3], "c": range(5), "d": range(60), "e": list("xyz")},
    ],
    ids=lambda columns: next(iter(columns)),
)
def test_repeated_dates_with_no_clear_count_are_a_line_list(read, cases, rng, columns):
    table = cases.assign(**{name: rng.choice(v, len(cases)) for name, v in columns.items()})
    assert total(read(table, NAME)) == len(cases)


def test_two_dates_with_unknown_names_are_told_apart_in_any_order_of_parts(read, cases):
    table = cases.rename(columns={"onset": "DT_SIN_PRI", "reported": "DT_DIGITA"})
    reading = read(table.to_csv(index=False, date_format="%d/%m/%Y"), NAME)
    pd.testing.assert_frame_equal(reading.reports, read(cases, NAME).reports)


def test_a_table_of_changes_that_lost_its_counts_is_no_line_list(read, added):
    with pytest.raises(NowcastError, match="no column of counts"):
        read(added.drop(columns="cases"), NAME)


def test_a_refusal_does_not_offer_to_count_the_rows_of_a_table_of_counts(read, versions):
    with pytest.raises(NowcastError, match=r'to "sum"\. It was being read with'):
        read(versions.drop(columns="region"), NAME)


def test_numbers_that_make_rows_unique_are_areas_and_not_counts(read, versions, cases):
    table = versions.assign(region=versions["region"].map({"North": 11, "South": 12}))
    reading = read(table.rename(columns={"region": "kreis", "cases": "fallzahl"}), NAME)
    assert (total(reading), set(reading.reports["area_code"])) == (len(cases), {"11", "12"})


def test_rows_that_stand_for_several_cases_are_not_taken_for_one_each(read, cases, rng):
    table = cases.assign(fallzahl=rng.geometric(0.4, len(cases)))
    with pytest.raises(NowcastError, match=r'input.duplicates to "sum".*count: "fallzahl"'):
        read(table, NAME)
    assert total(read(table, NAME, duplicates="sum")) == table["fallzahl"].sum()


@pytest.mark.parametrize(
    ("header", "name"),
    [("d", NAME), ("value", NAME), ("age", NAME), ("verzug", "feed-2024-03-30.csv")],
)
def test_small_numbers_beside_one_date_are_delays(read, added, header, name):
    table = added.assign(**{header: (added["reported"] - added["onset"]).dt.days})
    expected = read(added, NAME).reports
    pd.testing.assert_frame_equal(read(table.drop(columns="reported"), name).reports, expected)


@pytest.mark.parametrize("kept", ["onset", "reported"])
def test_a_line_list_may_give_either_date_and_a_delay(read, cases, kept):
    table = cases[[kept, "region"]].assign(wait=(cases["reported"] - cases["onset"]).dt.days)
    pd.testing.assert_frame_equal(read(table, NAME).reports, read(cases, NAME).reports)


def test_delays_lead_back_from_report_dates_unless_those_are_named_the_reference(read, cases):
    table = cases[["reported"]].assign(wait=(cases["reported"] - cases["onset"]).dt.days)
    for settings, first in (({}, "onset"), ({"reference_column": "reported"}, "reported")):
        reports = read(table, NAME, delay_column="wait", **settings).reports
        assert set(reports["reference_date"]) == set(cases[first])


def test_long_delays_are_known_by_stopping_at_the_last_report(read, versions):
    table = versions.assign(x=(versions["version"] - versions["onset"]).dt.days)
    reading = read(table.drop(columns="version"), NAME)
    pd.testing.assert_frame_equal(reading.reports, read(versions, NAME).reports)
    assert not reading.warnings


def test_numbers_that_do_not_stop_at_a_last_report_are_no_delays(read, cases, rng):
    table = cases.drop(columns="reported").assign(x=np.resize([1, 2, 3], len(cases)))
    with pytest.raises(NowcastError, match=r"input\.delay_column"):
        read(table, NAME)
    assert not read(table, NAME, delay_column="x").warnings


def test_a_snapshot_with_no_date_in_its_name_is_still_refused(read, cases):
    snapshot = cases.groupby(["region", "onset"]).size().rename("fallzahl").reset_index()
    with pytest.raises(NowcastError, match="no date in its name"):
        read(snapshot, NAME)


def test_a_feed_of_zeros_names_its_count_column(read, versions):
    assert '"cases" come to zero' in read(versions.assign(cases=0), NAME).no_headline
    assert read(versions, NAME).no_headline is None


@pytest.mark.parametrize(
    ("header", "names"),
    [
        ("signal", "ab"),
        ("Pathogen", "ab"),
        ("syndrome", "ab"),
        ("event", "ab"),
        ("what", ["ICU cases", "deaths"]),
    ],
)
def test_different_measures_are_strata_with_no_total(read, versions, header, names):
    reading = read(pd.concat(versions.assign(**{header: name}) for name in names), NAME)
    assert set(reading.measures.values()) == set(names)
    assert len(reading.measures) == 4
    assert f'--where "{header}={names[0]}"' in reading.no_headline


def test_measures_that_a_setting_adds_together_are_warned_of(read, versions):
    table = pd.concat(versions.assign(target=name) for name in "ab")
    reading = read(table, NAME, area_columns="region", duplicates="sum")
    assert '--where "target=a"' in reading.warnings[0]


def test_a_line_list_is_split_by_disease_but_not_by_outcome(read, cases, rng):
    outcomes = cases.assign(outcome=rng.choice(["death", "recovered"], len(cases)))
    assert read(outcomes, NAME).no_headline is None
    assert read(outcomes.assign(virus=rng.choice(["A", "B"], len(cases))), NAME).no_headline


@pytest.mark.parametrize(
    ("header", "label"), [("week_ending", 6), ("semaine", 6), ("date", 6), ("week", 0)]
)
@pytest.mark.parametrize("shift", [0, 1])
def test_weeks_keep_their_labels_and_all_their_cases(read, cases, header, label, shift):
    weeks = week_of(cases["onset"], label) + shift * DAY
    table = pd.DataFrame({header: weeks, "stand": cases["reported"] + shift * DAY})
    reading = read(table, NAME)
    assert total(reading) == len(cases)
    assert set(reading.reports["reference_date"]) == set(weeks)


def test_a_week_with_both_its_ends_goes_by_the_last(read, cases):
    table = cases.assign(start=week_of(cases["onset"]), onset=week_of(cases["onset"], 6))
    assert set(read(table, NAME).reports["reference_date"]) == set(table["onset"])


def test_a_few_reports_before_a_week_starts_are_mistakes(read, cases):
    table = cases.assign(onset=week_of(cases["onset"]))
    table.loc[[300, 600], "reported"] = table["onset"] - 2 * DAY
    assert total(read(table, NAME)) == len(cases) - 2


def test_report_weeks_beside_daily_dates_stand_for_their_last_day(read, cases):
    table = cases.assign(report_week=week_of(cases["reported"])).drop(columns="reported")
    assert (
        known_on(read(table, NAME), SUNDAY + 13 * DAY) == (table.report_week <= "2024-01-14").sum()
    )


@pytest.mark.parametrize("pattern", ["value_{}w", "{}", "lag{}", "d_{}"])
@pytest.mark.parametrize("minus", "-.m")
def test_a_lag_may_be_negative(read, pattern, minus):
    weeks = pd.date_range("2024-01-07", periods=8, freq="7D")
    table = pd.DataFrame({"date": weeks})
    for lag, count in {-1: 50, 0: 40, 1: 9}.items():
        table[pattern.format(lag).replace("-", minus)] = pd.Series(
            [count] * (7 - lag), dtype="Int64"
        )
    reading = read(table, NAME)
    assert total(reading) == 8 * 50 + 7 * 40 + 6 * 9
    assert reading.reports.iloc[-1].tolist()[1:] == [weeks[-1], weeks[-2], 50]


def test_a_dash_in_every_lag_is_no_minus(read):
    reading = read("date,lag-0,lag-1\n2021-01-01,5,2\n2021-01-02,6,1\n2021-01-03,4,\n", NAME)
    assert reading.reports["report_date"].min() == pd.Timestamp("2021-01-01")


@pytest.mark.parametrize("label", [0, 6])
def test_the_day_of_the_extract_marks_a_partial_week(read, cases, label):
    seen = cases[cases["reported"] <= "2024-03-26"]  # a Tuesday
    table = pd.DataFrame(
        {
            "onset_week": week_of(seen["onset"], label),
            "report_week": week_of(seen["reported"], label),
        }
    )
    assert "input.extracted" in read(table, NAME).warnings[0]
    reading = read(table, NAME, extracted="2024-03-26")
    assert (reading.days_in_last_week, reading.warnings) == (3, ())
    assert read(table, NAME, extracted="2024-03-31").days_in_last_week == 7
    with pytest.raises(NowcastError, match=r"bring input\.extracted .* up to date"):
        read(table, NAME, extracted="2024-03-19")


@pytest.mark.parametrize("headers", [("time_value", "issue"), ("SEM_PRI", "SEM_NOT")])
def test_weeks_as_six_digits_lead_to_the_setting(read, cases, headers):
    weeks = 202402 + cases[["onset", "reported"]].apply(lambda day: (day - SUNDAY).dt.days // 7)
    table = weeks.set_axis(headers, axis=1)
    with pytest.raises(NowcastError, match=r"set input\.weeks"):
        read(table, NAME)
    reading = read(table, NAME, weeks="mmwr")
    assert (total(reading), reading.reports["reference_date"].min()) == (len(cases), SUNDAY)


@pytest.mark.parametrize("shape", ["cases", "increments", "totals"])
def test_rows_with_no_reference_date_are_undated_cases(read, cases, rng, shape):
    hidden = rng.random(len(cases)) < 0.3
    table = cases.assign(onset=cases["onset"].mask(hidden))
    if shape != "cases":
        table = table.groupby(list(table), dropna=False).size().rename("cases").reset_index()
    if shape == "totals":
        table["cases"] = table.groupby(["region", "onset"], dropna=False)["cases"].cumsum()
    reading = read(table, NAME)
    assert (total(reading), reading.undated["added"].sum()) == ((~hidden).sum(), hidden.sum())
    assert not reading.losses
    dropped = read(table, NAME, undated="drop")
    assert dropped.undated is None
    assert last_loss(dropped).share == pytest.approx(0.3, abs=0.05)


@pytest.mark.parametrize(
    "text", ["1900-01-01", "1970-01-01", "9999-12-31", "not known", "Sin dato", "99999999", "0"]
)
def test_a_placeholder_is_no_date(read, cases, text):
    onset = cases["onset"].dt.strftime("%F").mask(cases.index % 5 < 3, text)
    assert read(cases.assign(onset=onset), NAME).undated["added"].sum() == (onset == text).sum()


def test_a_flag_for_deleted_cases_is_warned_of(read, cases):
    table = cases.assign(is_deleted=cases.index % 9 == 0)
    assert '--where "is_deleted=False"' in read(table, NAME).warnings[0]
    assert not read(table, NAME, where="is_deleted=False").warnings


def test_a_status_of_deleted_is_warned_of_unless_dates_are_given(read, cases):
    gone = cases.index % 9 == 0
    table = cases.assign(status=np.where(gone, "Deleted", np.resize(["new", "old"], len(cases))))
    assert read(table, NAME).warnings[0].endswith('--where "status=new" --where "status=old".')
    assert not read(table.assign(deleted_on=cases["reported"].where(gone)), NAME).warnings


def test_dates_that_may_not_be_deletions_are_pointed_out(read, cases):
    dates = cases["reported"].where(cases.index % 9 == 0)
    table = cases.assign(catheter_removal_date=dates)
    with pytest.raises(NowcastError, match=f'withdrawn_column = "none" gives {len(cases):,}'):
        read(table, NAME)
    reading = read(table, NAME, withdrawn_column="none")
    assert (total(reading), reading.warnings) == (len(cases), ())
    reading = read(cases.assign(fim=dates), NAME, reference_column="onset")
    assert any("input.withdrawn_column" in note for note in reading.notes)


def test_a_total_with_a_blank_date_is_no_undated_case(read):
    reading = read("area,date,cases\nA,2021-03-18,4\nA,2021-03-19,5\nA,,9\nB,2021-03-19,2\nB,,2\n")
    assert (total(reading), reading.undated, reading.losses) == (11, None, {})


def test_a_last_row_of_sums_is_passed_over(read, added, versions, cases):
    delays = added.assign(reported=(added["reported"] - added["onset"]).dt.days)
    for table, sums in (
        (delays.rename(columns={"reported": "d"}), f"Total,,{delays.reported.sum()},{len(cases)}"),
        (versions, f"Total,,,{versions.cases.sum()}"),
    ):
        reading = read(f"{table.to_csv(index=False)}{sums}\n", NAME)
        assert (total(reading), reading.losses) == (len(cases), {})


def test_a_day_with_only_undated_cases_is_a_report_day(read):
    reading = read("onset,reported\n2021-03-01,2021-03-02\n2021-03-02,2021-03-04\n,2021-03-06\n")
    assert (total(reading), reading.reports["report_date"].max().day) == (2, 6)


@pytest.mark.parametrize(
    ("header", "never", "settings"),
    [
        ("version_deleted", None, {}),
        ("DateWithdrawn", None, {}),
        ("valid_to", "9999-12-31", {}),
        ("date_ruled_out", None, {}),
        ("fim", None, {"withdrawn_column": "fim"}),
    ],
)
def test_a_case_counts_until_it_is_withdrawn(read, cases, rng, header, never, settings):
    gone = cases["reported"] + rng.integers(0, 9, len(cases)) * DAY
    gone = gone.where((rng.random(len(cases)) < 0.2) & (gone <= cases["reported"].max()))
    text = gone.dt.strftime("%F").fillna(never or "")
    reading = read(cases.assign(**{header: text}), NAME, **settings)
    for day in (SUNDAY + 40 * DAY, SUNDAY + 90 * DAY):
        assert known_on(reading, day) == ((cases["reported"] <= day) & ~(gone <= day)).sum()


def test_a_vanished_row_is_warned_of_and_may_be_zero(read, versions, cases):
    wrong = versions[(versions["region"] == "North") & (versions["onset"] == "2024-02-10")]
    table = versions.drop(wrong.index[3:])
    lost = wrong["cases"].iloc[-1]
    assert not read(versions, NAME).warnings
    assert "input.complete_reports" in read(table, NAME).warnings[0]
    before, first = (day.date() for day in wrong["version"].iloc[2:4])
    assert [len(read(table, NAME).warnings_on(day)) for day in (before, first)] == [0, 1]
    assert not read(table, NAME, complete_reports=False).warnings
    reading = read(table, NAME, complete_reports=True)
    assert (total(reading), reading.warnings) == (len(cases) - lost, ())
    day = wrong["version"].iloc[2]
    assert known_on(reading, day) == (cases["reported"] <= day).sum()


@pytest.mark.parametrize("revised_dates", [1, 9])
def test_old_counts_that_are_listed_only_when_they_change_have_not_vanished(
    read, versions, revised_dates
):
    days = versions["version"].unique()[1:]
    revised = pd.DataFrame({"region": "North", "version": days, "cases": 50 + np.arange(9)})
    revised["onset"] = SUNDAY + np.arange(9) % revised_dates * DAY
    table = pd.concat([versions[versions["version"] - versions["onset"] < 50 * DAY], revised])
    table = table.reset_index(drop=True)
    assert not read(table, NAME).warnings
    wrong = table[(table["region"] == "South") & (table["onset"] == "2024-02-10")]
    assert "1 row with" in read(table.drop(wrong.index[3:]), NAME).warnings[0]


def test_dates_that_age_out_of_a_table_have_not_vanished(read, versions):
    table = versions[versions["version"] - versions["onset"] < 30 * DAY]
    assert not read(table, NAME).warnings
    straggler = versions.tail(1).assign(onset=SUNDAY)
    assert not read(pd.concat([table, straggler]), NAME).warnings
    assert total(read(table, NAME, complete_reports=True)) == total(read(table, NAME))


@pytest.mark.parametrize("fault", [{"reported": pd.NaT}, {"reported": pd.Timestamp("2024-03-01")}])
def test_loss_is_counted_in_recent_cases_and_not_in_rows(read, added, fault):
    row = added.tail(1).assign(cases=100, **fault)
    recent = added.loc[added["reported"] > "2024-03-02", "cases"].sum()
    if pd.notna(fault["reported"]):  # its report is too old to be recent
        assert last_loss(read(pd.concat([added, row]), NAME)) is None
        assert read(pd.concat([added, row]), NAME).losses[date(2024, 3, 2)].cases == 100
    else:
        loss = last_loss(read(pd.concat([added, row]), NAME))
        assert (loss.cases, loss.share) == (100, pytest.approx(100 / (100 + recent), abs=1e-4))
        assert "(100) are left out" in loss.warning


@pytest.mark.parametrize("text", ["<5", ""])
def test_increments_with_no_number_lose_at_least_a_case_each(read, added, text):
    hidden = added.index % 4 == 1
    table = added.assign(cases=added["cases"].astype(str).mask(hidden, text))
    recent = hidden & (added["reported"] > "2024-03-02")
    assert last_loss(read(table, NAME)).cases == recent.sum()
    assert bool(read(table, NAME, suppressed=2).losses) == (text == "")


def test_cases_with_neither_date_are_lost(read, cases):
    table = cases.copy()
    table.loc[::10, ["onset", "reported"]] = pd.NaT
    assert last_loss(read(table, NAME)).share == pytest.approx(0.1, abs=0.01)


@pytest.mark.parametrize("typo", ["North.", "Ｎｏｒｔｈ", "North *", "Nor-th"])
def test_a_rare_spelling_of_an_area_is_joined_to_the_common_one(read, cases, typo):
    table = cases.assign(region=cases["region"].mask(cases.index % 50 == 0, typo))
    assert set(read(table, NAME).reports["area_code"]) == {"North", "South"}
    assert typo in alike_warnings(["North", typo, "South"])[0]


def test_punctuation_among_digits_tells_areas_apart():
    assert not alike_warnings(["1.1", "11", "0-4", "04", "<5", "5", "80+", "80"])


@pytest.mark.parametrize(("date_1904", "serial"), [(False, 44270), (True, 42808)])
def test_serial_dates_follow_the_workbook(read, date_1904, serial):
    data = io.BytesIO()
    with xlsxwriter.Workbook(data, {"date_1904": date_1904}) as book:
        sheet = book.add_worksheet()
        for row, cells in enumerate([("date", "cases"), (serial, 3), (serial + 1, 4)]):
            sheet.write_row(row, 0, cells)
    reports = read(data.getvalue(), "2021-03-20.xlsx").reports
    assert reports["reference_date"].min() == pd.Timestamp("2021-03-15")
