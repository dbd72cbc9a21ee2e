"""Months, seasons, silence, strata, ratios and rates, from the file to the page's words."""

import re
from datetime import date

import numpy as np
import pandas as pd
import pytest

from nowcast_pipeline.cli import running
from nowcast_pipeline.figures import ReportFigures
from nowcast_pipeline.outputs.notifications.text import results
from nowcast_pipeline.outputs.report.briefing import Briefing
from nowcast_pipeline.store.home import Home
from nowcast_pipeline.store.warehouse import Catalogue
from tests.pipeline.outputs.report.conftest import Built

SHARES = (0.6, 0.9, 1)  # of a count, in its first report and those after


def reports_of(final, delay, reports):
    """From final counts by reference date and area, with a first report `delay` after each."""
    cells = final.stack(list(range(final.columns.nlevels))).rename("final").reset_index()
    rows = cells.merge(pd.DataFrame({"report_date": final.index[-reports:] + delay}), how="cross")
    age = final.index.searchsorted(rows["report_date"] - delay) - final.index.searchsorted(
        rows["reference_date"]
    )
    rows["count"] = (rows.pop("final") * np.take(SHARES, age, mode="clip")).round()
    return rows[age >= 0]


def run(root, reports, **flags):
    reports.to_csv(root / "feed.csv", index=False)
    built = Built(Home.open(root / "home"), reports)
    flags |= {"snapshots": root / "feed.csv", "partition_by": "none"}
    running.run(built.home, flags, None, ())
    return built


def series(figure, name):
    (trace,) = figure.select_traces({"name": name})
    return pd.Series(trace.y, trace.x)


@pytest.fixture(scope="module")
def months():
    """Five winters to January 2025, when North has four times its usual count."""
    index = pd.date_range("2019-07", "2025-01", freq="MS", name="reference_date")
    level = 300 + 250 * np.cos(2 * np.pi * (index.month.to_numpy() - 1) / 12)
    counts = np.random.default_rng(0).poisson(level[:, None], (len(index), 3))
    final = pd.DataFrame(counts, index, pd.Index(["East", "North", "South"], name="area_code"))
    final.loc["2025-01-01", "North"] *= 4
    return final


@pytest.fixture(scope="module")
def monthly(tmp_path_factory, months):
    """South's January is blank, and the report of September 2024 is missing."""
    reports = reports_of(months, pd.DateOffset(months=1, days=9), 16)
    is_blank = (reports["area_code"] == "South") & (reports["reference_date"] == "2025-01-01")
    reports.loc[is_blank, "count"] = None
    reports = reports[reports["report_date"] != "2024-09-10"]
    return run(tmp_path_factory.mktemp("monthly"), reports, horizon=60, max_delay=120)


def test_a_monthly_page_speaks_only_of_months(monthly):
    text = monthly.text()
    assert re.match(r"We expect [\d,]+ for Jan 2025", text["today"])
    assert "Forecast, Feb 2025" in text["today"]
    assert not re.findall(r".{20}\b(?:day|week)s?\b", " ".join(text.values()), re.IGNORECASE)


def test_a_quiet_area_is_named_and_estimated_with_no_verdict_or_bar(monthly):
    text = monthly.text()
    assert "No report for Jan 2025 from South" in text["today"]
    assert "of 2 reporting areas" in text["today"]
    estimate = re.search(r"South no report: estimated – ([\d,]+)", text["areas"])[1]
    assert 300 < int(estimate.replace(",", "")) < 2500
    bars = series(ReportFigures(monthly.home.path).counts("South"), "Reported so far")
    assert bars.index[-1] == pd.Timestamp("2024-12-01")


def test_a_missed_report_does_not_pass_for_slow_reporting(monthly):
    seen = series(ReportFigures(monthly.home.path).completeness("East"), "Seen in past months")
    assert seen.tolist()[:3] == pytest.approx(SHARES, abs=0.005)


def test_the_opening_says_where_counts_are_high_for_the_season(monthly):
    today = monthly.text()["today"]
    assert "Higher than usual for the time of year: North." in today
    usually = re.search(r"Higher than usual usually ([\d,]+)", today)[1]
    assert int(usually.replace(",", "")) == pytest.approx(3 * 550, rel=0.1)


def test_past_seasons_are_drawn_under_the_same_months_of_this_one(monthly, months):
    figure = ReportFigures(monthly.home.path).seasons("East")
    past = series(figure, "2022–23")
    assert past.tolist() == months["East"][past.index - pd.DateOffset(years=2)].tolist()
    assert len(past) == 12
    stored = monthly.query("FROM seasonal WHERE area_code = 'East'")["very_high_above"][0]
    assert set(series(figure, "Very high")) == {stored}


def weeks(columns):
    index = pd.date_range(end="2024-03-02", periods=20, freq="7D", name="reference_date")
    counts = np.random.default_rng(1).poisson(
        100 * np.arange(1, len(columns) + 1), (20, len(columns))
    )
    return reports_of(pd.DataFrame(counts, index, columns), pd.Timedelta(days=4), 12)


def newest(reports):
    return reports[reports["reference_date"] == "2024-03-02"]


def test_a_crossed_ratio_leads_with_the_share_and_is_told_by_either_key(tmp_path):
    keys = {"region": ["North", "South"], "age_group": ["0-17", "18+"]}
    reports = weeks(pd.MultiIndex.from_product(keys.values(), names=list(keys)))
    built = run(tmp_path, reports.assign(denominator=reports["count"] * 20))
    text = built.text()
    assert re.match(r"We expect (5\.0\d|4\.9\d)% for the week ending 2 Mar", text["today"])
    for key, heading in (("region", "By region"), ("age_group", "By age group")):
        table = text["areas"].split(heading)[1]
        for label, count in newest(reports).groupby(key)["count"].sum().items():
            assert re.search(
                rf"{re.escape(label)} [a-z ]+[\d.]+%( \S+% to \S+%)? {count:.0f} ", table
            )
    assert "South · 18+" in text["areas"]


def test_a_ratios_seasons_are_of_the_share_and_its_count_has_no_forecast(tmp_path, months):
    """North's count is four times the usual in the last month, but so is its denominator."""
    reports = reports_of(months, pd.DateOffset(months=1, days=9), 8)
    reports["denominator"] = reports["count"] * 10 + 100
    built = run(tmp_path, reports, horizon=60, max_delay=120)
    today, figures = built.text()["today"], ReportFigures(built.home.path)
    assert "Higher than usual" not in today
    assert float(re.search(r"usually ([\d.]+)%", today)[1]) == pytest.approx(9.8, abs=0.5)
    past = series(figures.seasons("East"), "2022–23")
    counts = months["East"][past.index - pd.DateOffset(years=2)]
    assert past.tolist() == pytest.approx((counts / (counts * 10 + 100)).tolist())
    assert series(figures.counts("East"), "Nowcast").index[-1] == months.index[-1]
    assert series(figures.seasons("East"), "2024–25").index[-1] > months.index[-1]


@pytest.fixture(scope="module")
def rates(tmp_path_factory):
    """Proportions of 0.01 to 0.04, in areas of one person each, with a level rule of each kind."""
    root = tmp_path_factory.mktemp("rates")
    reports = weeks(pd.Index(["01", "02", "04", "US"], name="area_code"))
    reports["rate"] = reports.pop("count") / 10_000
    (root / "areas.csv").write_text("area_code,population\n01,1\n02,1\n04,1\nUS,1\n")
    rules = [
        {"name": "cases", "kind": "level", "weekly_rate": 200},
        {"name": "own", "kind": "level", "count": 0.025, "on": "week"},
    ]
    return run(root, reports, geography=root, **{"alerts.rules": rules})


def test_a_rate_is_not_taken_for_cases_and_divided_by_the_population(rates):
    raised = rates.query("SELECT rule, area_code FROM alerts WHERE active ORDER BY ALL")
    assert raised.to_numpy().tolist() == [["own", "04"], ["own", "US"]]


def test_rates_are_never_added_and_the_national_one_leads(rates):
    reports, text = rates.reports, rates.text()
    rate = float(re.match(r"We expect a rate of (\S+) in US ", text["today"])[1])
    assert rate == pytest.approx(0.04, rel=0.2)
    assert f"{newest(reports)['rate'].iloc[-1]:.4f} reported so far" in text["today"]
    assert "All areas" not in " ".join(text.values())


def test_an_alert_gives_the_rate_alike_on_the_page_in_the_terminal_and_in_a_message(rates, capsys):
    text = rates.text()
    said = re.match(r"We expect (a rate of \S+)", text["today"])[1]
    running.run(rates.home, {}, None, ())
    briefing = Briefing.load(Catalogue.load(rates.home), "pooled", date(2024, 3, 6))
    message = " ".join(results(briefing, None, briefing.alerts, False, False).lines)
    assert all(said in x for x in (text["alerts"], capsys.readouterr().out, message))
