"""Strata, a denominator, rates and signals, from files to the warehouse."""

import pandas as pd
import pytest

from nowcast_core import Triangle, nowcast
from nowcast_pipeline.definitions import build_definitions
from nowcast_pipeline.steps.staleness import result_dates, steps_to_redo
from nowcast_pipeline.steps.workspace import Workspace
from nowcast_pipeline.store.home import Home
from nowcast_pipeline.store.pruning import prune

QUICK = ["--model", "mean-increments", "--max-delay", 7]
LABELS = {"region": ["north", "north", "south", "south"], "Age group": ["0-17", "18+"] * 2}


@pytest.fixture
def reports(simulation):
    return simulation.reports.astype({"area_code": str})


def outdated(site):
    workspace = Workspace.open(Home.open(site.home))
    return [str(day) for day in steps_to_redo(workspace, result_dates(workspace))]


def test_a_crossed_file_with_a_denominator_gives_margins_and_their_ratios(site, reports):
    labels = pd.DataFrame(LABELS, sorted(set(reports["area_code"])))
    table = reports.join(labels, on="area_code").drop(columns="area_code")
    table = table.assign(denominator=3 * table["count"] + 20)
    table.to_csv(site.root / "crossed.csv", index=False)
    site.do("run", site.root / "crossed.csv", *QUICK)

    triangles = (
        Triangle.from_reports(table.assign(count=table[name]), strata=list(LABELS))
        for name in ("count", "denominator")
    )
    above, below = triangles
    fit = nowcast(above, denominator=below, model="mean-increments", max_delay=7, truth_lag=7)
    expected = fit.totals([0.5]).query("target == 'ratio7' and area_code == '18+'")
    found = site.query(
        "FROM totals WHERE target = 'ratio7' AND age_group = '18+' AND region IS NULL"
    )
    assert found["median"].tolist() == pytest.approx(expected["value"].tolist(), rel=0.01)
    assert found["reported"].between(0.2, 1 / 3).all()
    judged = set(site.query("FROM alerts WHERE rule = 'rising'")["area_code"])
    assert {"north", "18+", "total", "south/0-17"} < judged
    assert site.query("SELECT DISTINCT region FROM areas ORDER BY 1")["region"].tolist() == [
        "north",
        "south",
    ]
    assert site.query("SELECT measure, strata[2] FROM results").values.tolist() == [
        ["ratio", "age_group"]
    ]


def test_a_file_of_rates_is_stored_with_its_decimals_and_never_summed(site, reports):
    rates = reports.assign(rate=(reports["count"] + 30) / 800).drop(columns="count")
    rates.to_csv(site.root / "rates.csv", index=False)
    site.do("run", site.root / "rates.csv", "--count-column", "rate", "--max-delay", 7)
    assert site.query("SELECT max(count) FROM lag_triangle").iat[0, 0] == rates["rate"].max()
    assert site.query("FROM totals").empty
    found = site.query("FROM nowcasts WHERE target = 'rate' AND lag = 2 ORDER BY area_code")
    fit = nowcast(Triangle.from_reports(rates), max_delay=7, truth_lag=7)
    expected = fit.quantiles([0.5]).query("target == 'rate'")
    expected = expected[expected["reference_date"] == "2024-01-28"]
    assert found["median"].tolist() == pytest.approx(expected["value"].tolist())


def test_a_corrected_signal_puts_out_of_date_only_the_results_that_saw_it(site, reports):
    path = site.root / "visits.csv"
    reports.to_csv(path, index=False)
    signal = ["--set", f"signals.visits.snapshots={path}"]
    site.start("backfill", "--from", "2024-01-15", "--to", "2024-01-16", *signal)
    assert site.query("SELECT DISTINCT signals[1] FROM results").iat[0, 0] == "visits"
    assert set(site.query("FROM diagnostics WHERE name = 'gain from signal'")["at"]) == {"visits"}
    prune(Home.open(site.home), 0)
    assert outdated(site) == []

    wrong = (reports["report_date"] == "2024-01-16") & (reports["reference_date"] == "2024-01-14")
    reports.assign(count=reports["count"] + 1000 * wrong).to_csv(path, index=False)
    assert "of the signal visits: 1 new or corrected, from visits.csv" in site.do("status").out
    site.do("run", "--as-of", "2024-01-15")
    assert "of the signal" not in site.do("status").out
    assert outdated(site) == ["2024-01-16"]
    assert site.query("SELECT max(count) FROM signals WHERE signal = 'visits'").iat[0, 0] > 1000

    graph = build_definitions(site.home).resolve_asset_graph()
    fit = next(key for key in graph.get_all_asset_keys() if key.path == ["lag_priors"])
    assert "signal_visits" in {key.path[0] for key in graph.get(fit).parent_keys}


def test_other_rows_of_the_feeds_file_are_a_signal_and_a_lost_one_stops_nothing(site, reports):
    visits = reports.assign(count=(reports["count"] + 0.5) / 100, target="visits")
    pd.concat([reports.assign(target="cases"), visits]).to_csv(site.root / "hub.csv", index=False)
    quarters = {"reference_date": pd.date_range("2023-01-01", periods=5, freq="QS"), "count": 9}
    slow = pd.DataFrame(quarters).merge(
        pd.Series(["2024-01-09", "2024-01-16"], name="report_date"), "cross"
    )
    slow.to_csv(site.root / "slow.csv", index=False)
    signals = ["signals.ed.where=target=visits", f"signals.lost.snapshots={site.root / 'nowhere'}"]
    signals.append(f"signals.slow.snapshots={site.root / 'slow.csv'}")
    flags = ["--where", "target=cases", *(part for text in signals for part in ("--set", text))]
    outcome = site.do("run", site.root / "hub.csv", *QUICK, *flags)
    assert "the signal lost has no recent reports" in outcome.err + outcome.out
    assert "3 months apart" in outcome.err + outcome.out
    assert site.query("SELECT signals FROM results").iat[0, 0].tolist() == ["ed"]
    assert site.query("SELECT max(count) FROM signals").iat[0, 0] == visits["count"].max()


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("signals.ed.decimal=.", "give snapshots, or else the where or count_column"),
        ("signals.ED visits.where=a=b", "name a signal in small letters"),
    ],
)
def test_a_signal_that_names_no_series_is_refused(site, setting, message):
    outcome = site.attempt("run", site.snapshots, "--set", setting)
    assert outcome.code != 0 and message in outcome.err
