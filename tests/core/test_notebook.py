import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from nowcast_core import NowcastError, Triangle, nowcast, simulate

OPTIONS = {"model": "mean-increments", "max_delay": 7, "horizon": 7}


@pytest.fixture(scope="module")
def made():
    return simulate(areas=3, days=30, mean_count=10)


@pytest.fixture(scope="module")
def fit(made):
    return nowcast(made.reports, areas=made.areas, **OPTIONS)


def increments(reports):
    before = reports.groupby(["area_code", "reference_date"])["count"].shift(fill_value=0)
    return reports.assign(count=reports["count"] - before)


def test_a_frame_of_reports_or_of_cases_gives_what_its_triangle_does(made, fit):
    triangle = Triangle.from_reports(made.reports)
    expected = nowcast(triangle, areas=made.areas, **OPTIONS)
    pd.testing.assert_frame_equal(fit.quantiles(), expected.quantiles())
    added = increments(made.reports)
    cases = added.loc[added.index.repeat(added["count"])].drop(columns="count")
    assert nowcast(cases, **OPTIONS).reported().tail(20).equals(expected.reported().tail(20))


def test_a_single_series_needs_no_area_code(made):
    one = made.reports.query("area_code == 'SIM001'").drop(columns="area_code")
    assert nowcast(one, **OPTIONS).plot().data


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (increments, "from_increments"),
        (lambda x: x.rename(columns={"count": "cases"}), "rename 'cases'"),
        (lambda x: x.rename(columns={"report_date": "as_of"}), "it has area_code, reference_date"),
        (lambda x: "cases.csv", "not a str"),
    ],
)
def test_a_frame_that_would_be_misread_is_refused(made, change, message):
    with pytest.raises(NowcastError, match=message):
        nowcast(change(made.reports))


@pytest.mark.parametrize("code", [None, "SIM002", "SIMR3"])
def test_the_plot_has_the_last_snapshot_and_the_fits_quantiles(made, fit, code):
    traces = {trace.name: trace for trace in fit.plot(code).data}
    last = made.reports.query("report_date == report_date.max()").merge(made.areas)
    last = last if code is None else last.query("area_code == @code or region_code == @code")
    assert list(traces["Reported so far"].y) == list(last.groupby("reference_date")["count"].sum())
    rows = pd.concat([fit.quantiles([0.975]), fit.totals([0.975])])
    rows = rows[(rows["area_code"] == (code or "total")) & (rows["target"] == "count")]
    assert np.array_equal(traces["95% interval"].y, rows["value"])


def test_plotting_an_unknown_area_suggests_one(fit):
    with pytest.raises(NowcastError, match="such as 'SIM00"):
        fit.plot("SIM02")


def test_the_summary_gives_the_weeks_total_and_its_forecast(fit):
    totals = fit.totals([0.5]).query("area_code == 'total' and target == 'sum7'")
    medians = totals.set_index("reference_date")["value"][["2024-01-29", "2024-02-05"]]
    shown = re.findall(r"cast for the week to (.*?) 2024: (\d+)", repr(fit))
    assert shown == [
        ("29 January", f"{medians.iloc[0]:.0f}"),
        ("5 February", f"{medians.iloc[1]:.0f}"),
    ]


def test_the_summary_of_a_ratio_gives_the_share(made):
    tests = made.reports.assign(count=made.reports["count"] * 10)
    share = re.search(
        r"As a share: (\S+)%", repr(nowcast(made.reports, denominator=tests, **OPTIONS))
    )
    assert float(share[1]) == pytest.approx(10, abs=0.2)


def test_plotly_is_loaded_only_to_plot():
    code = "import sys; from nowcast_core import nowcast; sys.exit('plotly' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
