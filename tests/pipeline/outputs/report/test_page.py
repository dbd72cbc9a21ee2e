import re
import subprocess
import sys
from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pytest

from nowcast_core.monitoring.trend import WORDS
from nowcast_pipeline.outputs.report import alert_list, answers, story, wording
from nowcast_pipeline.outputs.report.briefing import Briefing
from nowcast_pipeline.outputs.report.feed import Source
from nowcast_pipeline.outputs.report.health import health as health_of
from nowcast_pipeline.outputs.report.latest_week import latest_week
from nowcast_pipeline.outputs.report.page import bulletin as page_of
from nowcast_pipeline.outputs.report.track_record import TrackRecord
from nowcast_pipeline.store.warehouse import Catalogue


@pytest.fixture(scope="module")
def text(daily):
    return daily.text()


def render(catalogue, model, as_of):
    return page_of([Source(Briefing.load(catalogue, model, as_of), "Nowcast")])


def briefing(built, as_of, model="pooled"):
    """A copy, which a test may alter."""
    return replace(Briefing.load(Catalogue.load(built.home), model, as_of))


def test_the_sections_come_in_the_order_that_they_are_needed(text):
    assert list(text) == [
        "today",
        "total",
        "changes",
        "alerts",
        "areas",
        "area",
        "record",
        "reading",
    ]


def test_the_headline_gives_the_stored_total_and_what_the_files_reported(daily, text):
    week = daily.snapshot("2024-02-09").query("'2024-02-02' <= reference_date <= '2024-02-08'")
    total = daily.query(
        "FROM totals WHERE area_code = 'total' AND target = 'sum7' "
        "AND as_of = '2024-02-09' AND reference_date = '2024-02-08'"
    ).iloc[0]
    shown = re.search(r"Week to 8 Feb (\S+) (\S+) to (\S+)", text["today"])
    assert [float(x.replace(",", "")) for x in shown.groups()] == pytest.approx(
        total[["median", "lower_95", "upper_95"]].tolist(),
        abs=(total["upper_95"] - total["lower_95"]) / 12,
    )
    assert f"{week['count'].sum():,} reported so far" in text["today"]
    assert text["today"].startswith(f"We expect {shown[1]} for the week to 8 Feb")


def test_the_page_opens_with_the_stored_verdicts(daily, text):
    areas = daily.query(
        "FROM trends JOIN areas USING (area_code) WHERE as_of = '2024-02-09' AND NOT summed"
    )
    assert story.tally(areas["trend"])[0] in text["today"]
    listed = re.sub(r" (level|rising|doubling|unusual|\(fading\))", "", text["areas"])
    assert all(f"{x.area_name} {x.region_name} {x.trend}" in listed for x in areas.itertuples())


def test_r_is_shown_only_once_a_generation_time_is_set(text, troubled):
    assert "a generation time of 5 days" in text["today"]
    assert not re.search(r"\bR\b|generation", " ".join(troubled.text().values()))


def test_no_flag_or_setting_reaches_the_reader(text, weekly, troubled):
    for page in (text, weekly.text(), troubled.text()):
        assert not re.search(
            r"--\w|[a-z][._][a-z]", " ".join(page.values()).replace("window.hit", "")
        )


def test_what_changed_adds_up_to_the_stored_figures_and_the_files(daily):
    said, says = (
        daily.query(
            f"FROM totals WHERE as_of = '{day}' AND area_code = 'total' AND target = 'sum7' "
            "AND reference_date = '2024-01-17'"
        ).iloc[0]
        for day in ("2024-01-18", "2024-01-19")
    )
    before, after = (
        daily.snapshot(day).query("'2024-01-11' <= reference_date <= '2024-01-17'")["count"].sum()
        for day in ("2024-01-18", "2024-01-19")
    )
    shown = re.match(
        r".*?On 18 Jan we said (\S+) .*? for the week to 17 Jan, and expected about (\S+) more to "
        r"be reported. Since then (\S+) have come, and about (\S+) more .*? say (\S+)",
        daily.text("2024-01-19")["changes"],
    )
    then, due, come, left, now = (float(x.replace(",", "")) for x in shown.groups())
    assert come == after - before
    assert [due, left] == pytest.approx([said["median"] - before, says["median"] - after], rel=0.05)
    assert [then, now] == pytest.approx([said["median"], says["median"]], rel=0.01)
    assert "changes" not in daily.text("2024-01-18")


def test_the_outlooks_table_is_the_stored_forecast(daily, text):
    stored = daily.query(
        "FROM totals WHERE as_of = '2024-02-09' AND area_code = 'total' AND target = 'sum7' "
        "AND reference_date = '2024-02-11'"
    ).iloc[0]
    shown = re.search(r"latest week 11 Feb (\S+) (\S+) to (\S+)", text["total"]).groups()
    assert [float(x.replace(",", "")) for x in shown] == pytest.approx(
        stored[["median", "lower_95", "upper_95"]].tolist(), rel=0.02
    )
    assert f"Forecast, week to 11 Feb {shown[0]}" in text["today"]
    then, now = (float(x.replace(",", "")) for x in (shown[0], text["today"].split()[2]))
    assert f"{shown[2]} {wording.change(then / now - 1)}" in text["total"]


def test_an_alerts_start_is_stated_only_if_the_report_before_it_was_run(daily):
    """Only 18 and 19 Jan follow one another, and over a week's reports precede 9 Feb."""
    early, late = (briefing(daily, day).alerts for day in (date(2024, 1, 19), date(2024, 2, 9)))
    assert {x["may_be_older"] for x in early} == {True, False}
    assert all(x["may_be_older"] == (x["since"] != date(2024, 1, 19)) for x in early)
    assert {(x["since"], x["may_be_older"]) for x in late} == {(date(2024, 2, 9), True)}
    assert "since 18 Jan or earlier" in daily.text("2024-01-19")["alerts"]
    assert "new" not in daily.text("2024-01-18")["alerts"]


def test_an_open_alert_that_would_not_be_raised_today_is_fading(daily):
    day = briefing(daily, date(2024, 2, 9))
    like = alert_list.of_places(day)[0] | {"status": "continuing", "rule": "rising"}
    chances = {"SIM004": 0.6, "SIM009": 0.8}
    vars(day).update(alerts=[like | {"area_code": x, "probability": p} for x, p in chances.items()])
    first, last = alert_list.of_places(day)
    assert (first["area_code"], alert_list.tag(first)) == ("SIM009", "rising")
    assert alert_list.tag(last) == "rising (fading)"
    assert page_of([Source(day, "Nowcast")]).count(">fading; open since") == 1


@pytest.mark.parametrize(
    ("figures", "expected"),
    [
        (
            {"season": "in the usual range", "band": "high", "trend": "no clear change"},
            "in the usual range for the time of year, but at high intensity, and showing no clear",
        ),
        ({"year_ago": 1e9, "trend": "growing"}, ": below last year, and growing."),
    ],
)
def test_the_headline_reconciles_its_verdicts(daily, figures, expected):
    day = briefing(daily, date(2024, 2, 9))
    assert expected in story.headline(day, latest_week(day).assign(**figures).iloc[0])


@pytest.mark.parametrize(
    ("trend", "change", "expected"),
    [
        ("no clear change", (0.2, 0.05, 0.4), "the change may be chance, or have ended"),
        ("no clear change", (0.2, -0.05, 0.4), ""),
        ("likely growing", (-0.03, -0.1, 0.1), "a turn in the last days"),
        ("declining", (-0.03, -0.1, 0.1), ""),
    ],
)
def test_a_trend_that_differs_from_the_change_says_why(daily, trend, change, expected):
    row = dict(zip(("change", "change_lower", "change_upper"), change, strict=True), trend=trend)
    assert answers.why_they_differ(briefing(daily, date(2024, 2, 9)).run, row) == expected


def test_a_rare_rules_new_alert_is_in_view_and_in_the_opening(daily):
    day = briefing(daily, date(2024, 2, 9))
    like = alert_list.of_places(day)[0] | {"status": "new", "probability": 1}
    common = [like | {"area_code": code, "rule": "rising"} for code in daily.areas["area_code"]]
    vars(day).update(alerts=[*common, *common, like | {"area_code": "SIM009", "rule": "rare"}])
    page = page_of([Source(day, "Nowcast")])
    assert page.index("<td>rare</td>") < page.index("<td>rising</td>")
    assert re.search('are new, in <a href="#area=SIM009"', page)


@pytest.mark.parametrize(("last_touched", "is_kept"), [("2024-01-26", True), ("2024-01-25", False)])
def test_a_backlog_is_a_caution_while_its_dates_are_in_the_figures(daily, last_touched, is_kept):
    """The headline's week and the one before it start on 26 Jan."""
    day = briefing(daily, date(2024, 2, 9))
    over = {"kind": "backlog", "severity": "critical", "area_code": None, "detail": "Many came."}
    over |= {"areas": [], "last_report": pd.Timestamp("2024-02-01")}
    over |= {"last_reference": pd.Timestamp(last_touched)}
    vars(day).update(past_incidents=pd.DataFrame([over]))
    notes = [note.text for note in health_of(day).notes if note.label == "Earlier backlog"]
    assert bool(notes) == is_kept
    assert all("The model keeps the counts" in text for text in notes)


def test_a_bulletin_opens_with_each_feeds_own_answers(bulletin, daily, weekly, text):
    page = daily.read(bulletin)
    assert list(page)[:2] == ["overview", "home.1/today"]
    for alone in (text, weekly.text()):
        figures = re.search(r"Week (to|of) \d+ \w+ [\d,]+ .*?reported so far", alone["today"])
        assert figures[0] in page["overview"]
    assert page["home.1/changes"] == text["changes"]
    assert "serious fault" in page["overview"]


@pytest.mark.parametrize(
    ("counts", "expected"),
    [
        ((3, 0, 1, 0, 0), ("3 of 4 areas are declining, and none is growing.", "")),
        (
            (1, 1, 0, 2, 2),
            (
                "2 of 6 areas are growing, and 1 is declining.",
                "2 more areas are likely growing and 1 is likely declining.",
            ),
        ),
        (
            (0, 0, 2, 1, 0),
            ("None of 3 areas is clearly growing or declining.", "1 area is likely growing."),
        ),
    ],
)
def test_the_headline_counts_the_verdicts_and_leads_with_the_commoner(counts, expected):
    assert story.tally(pd.Series(WORDS).repeat(counts)) == expected


@pytest.mark.parametrize(
    ("people", "expected"),
    [
        (1e5, "Growing and over 200 a week per 100,000: York."),
        (1e12, "Growing: York and Simulated area 4."),
    ],
)
def test_the_default_level_is_used_only_by_a_feed_that_comes_near_it(daily, people, expected):
    """Area 4 and York are growing, and York and New York are over the rule."""
    day = briefing(daily, date(2024, 2, 9))
    week = latest_week(day).assign(population=people, rate=1)
    is_high = week["code"].isin(["SIM005", "SIM006"])
    week["trend"] = np.where(week["code"].isin(["SIM004", "SIM005"]), "growing", "declining")
    week["median"] = np.where(is_high, 1e6, 1)
    chances = week.assign(as_of=pd.Timestamp("2024-02-09"), rule="level", probability=is_high * 0.9)
    vars(day).update(probabilities=chances.rename(columns={"code": "area_code"}))
    assert story.opening(day, week)[-1] == expected


def test_a_date_stored_without_trends_has_a_page_without_verdicts(daily):
    catalogue = Catalogue.load(daily.home)
    files = {name: found for name, found in catalogue.files.items() if name != "trends"}
    page = render(Catalogue(daily.home, files), "pooled", date(2024, 2, 9))
    assert '<p class="headline">We expect ' in page
    assert "on the week before" in page and "in the median area" in page
    assert "growing" not in page[: page.index('id="alerts"')]


@pytest.mark.parametrize(
    ("figures", "expected"),
    [
        ((8, 2, 47), ("8", "2 to 47")),
        ((141, 84, 270), ("140", "84 to 270")),
        ((139_946, 139_900, 139_990), ("139,950", "139,900 to 139,990")),
        ((4_140, 3_700, 5_400, 4_128), ("4,140", "3,700 to 5,400")),
        ((4_141, 4_141, 4_141), ("4,141", "")),
    ],
)
def test_rounding_follows_the_uncertainty(figures, expected):
    assert wording.rounded(*figures) == expected


def test_every_alert_and_area_can_be_read_without_scripts(daily, text):
    alerted = daily.query(
        "FROM alerts JOIN areas USING (area_code) "
        "WHERE as_of = '2024-02-09' AND status IS NOT NULL AND rule != 'reporting'"
    )
    assert len(alerted)
    assert all(name in text["alerts"] for name in alerted["area_name"])
    assert all(name in text["areas"] for name in daily.areas["area_name"])
    assert "not judged for 1 area with no population" in text["alerts"]


def test_a_page_made_later_is_the_page_made_on_the_day(daily):
    assert "2 runs, 18 Jan 2024 to 19 Jan 2024" in daily.on_the_day
    assert daily.file("2024-01-28").read_text(encoding="utf-8") == daily.on_the_day


def test_truth_that_came_after_the_date_is_left_out(daily):
    """Forecasts and growth are judged a week after the counts, which 28 Jan had yet to see."""
    then, now = (
        TrackRecord.of(briefing(daily, day)) for day in (date(2024, 1, 28), date(2024, 2, 9))
    )
    assert set(then.skill["rule"]) == {"level"}
    assert set(now.skill["rule"]) == {"level", "rising", "doubling"}
    assert "No nowcast had been scored" in daily.text("2024-01-19")["record"]


def test_the_track_record_is_the_mean_of_the_stored_scores(daily, text):
    scores = daily.query(
        "FROM backtest_scores NATURAL JOIN nowcasts WHERE headline AND target = 'sum7'"
    )
    ours, theirs = ((scores[x] - scores["truth"]).abs().mean() for x in ("median", "reported"))
    assert (
        f"out by {wording.error(ours)} on average, the count as reported by {wording.error(theirs)}"
    ) in text["record"]
    assert "9 days after its date" in text["reading"]
    assert f"held the final count {scores['coverage_95'].mean():.0%}" in text["record"]


def test_one_weekly_series_is_told_in_weeks_without_areas_or_intervals(weekly):
    text = weekly.text()
    assert "for the week of 1 Apr" in text["today"]
    assert "areas" not in text
    assert "Counts by week" in text["total"]
    assert not re.search(r"95%|\bdays?\b", " ".join(text.values()), re.IGNORECASE)
    assert "3 runs, 5 Mar 2024 to 19 Mar 2024" in text["record"]


def test_a_failed_area_and_a_missing_snapshot_are_said_first(troubled):
    text = troubled.text()
    week = troubled.snapshot("2024-01-19").query("reference_date >= '2024-01-12'")
    assert "failed for some of the data. The feed has a serious fault" in text["today"]
    assert "1 has no nowcast" in text["today"]
    assert f"{week['count'].sum():,} reported so far" in text["today"]
    assert "The model failed for SIM002" in text["today"]
    assert "Missing report (critical)" in text["today"]
    assert "No fault found" not in text["today"]
    assert "nan" not in " ".join(text.values()).split()


def test_a_day_off_is_no_fault_but_the_page_says_what_it_rests_on(troubled):
    day = briefing(troubled, date(2024, 1, 20), "mean-increments")
    vars(day).update(incidents=day.incidents[:0])
    health = health_of(day)
    assert health.verdict.startswith("No fault found")
    assert health.notes[0].label == "No snapshot for 20 Jan"
    assert "19 Jan 2024" in health.notes[0].text


def test_a_page_is_written_even_if_every_area_failed(troubled):
    catalogue = Catalogue.load(troubled.home)
    empty = {name: [] for name in ("nowcasts", "totals", "reproduction", "trends", "alerts")}
    page = render(
        Catalogue(troubled.home, catalogue.files | empty), "mean-increments", date(2024, 1, 20)
    )
    assert "There is no nowcast of the total" in page


@pytest.mark.parametrize(("status", "is_critical"), [("new", True), ("cleared", False)])
def test_the_reporting_alert_is_a_verdict_on_the_fit_and_no_areas_alert(daily, status, is_critical):
    day = briefing(daily, date(2024, 2, 9))
    alert = {"rule": "reporting", "status": status, "quantity": "misfit", "estimate": 2.34}
    vars(day).update(alerts=[alert], incidents=day.incidents[:0])
    health = health_of(day)
    assert (health.severity == "critical") == is_critical
    assert any("miss by 2.3 times" in note.text for note in health.notes) == is_critical
    assert alert_list.of_places(day) == []


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        (["A"], "A"),
        (list("ABCD"), "A, B, C and D"),
        (list("ABCDE"), "A, B, C and 2 others"),
        (["A", "Barking and Dagenham"], "A, and Barking and Dagenham"),
        (["Bristol, City of", "B", "C"], "Bristol, City of; B; and C"),
    ],
)
def test_names_are_listed_so_that_they_can_be_told_apart(names, expected):
    assert wording.listing(names) == expected


def test_the_daily_run_does_not_pay_for_plotly():
    code = "import sys, nowcast_pipeline.outputs.report.page; sys.exit('plotly' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
