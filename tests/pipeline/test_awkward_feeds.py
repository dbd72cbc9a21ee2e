"""What the readers find reaches the summary, the report, the tables and the checks."""

import re
import shlex

import dagster as dg
import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from nowcast_pipeline.cli import app
from nowcast_pipeline.defs.instance import open_instance
from nowcast_pipeline.store.home import Home
from tests.pipeline.conftest import Site

SUNDAY = pd.Timestamp("2024-01-07")
DAY = pd.Timedelta(days=1)


@pytest.fixture
def everyone():
    """Twelve weeks of 30 cases a day, whenever they are reported."""
    onset = np.repeat(np.arange(84), 30)
    report = onset + np.random.default_rng(0).geometric(0.3, len(onset)) - 1
    return SUNDAY + pd.DataFrame({"onset": onset * DAY, "reported": report * DAY})


@pytest.fixture
def run(tmp_path):
    """Gives the site, what the command printed, and the report."""

    def run(table, *flags):
        site = Site(tmp_path)
        table.to_csv(tmp_path / "feed.csv", index=False)
        done = site.do("run", tmp_path / "feed.csv", "--model", "mean-increments", *flags)
        return site, done.out + done.err, (site.home / "report.html").read_text()

    return run


def week_ending(days):
    return SUNDAY + ((days - SUNDAY).dt.days // 7 * 7 + 6) * DAY


def test_undated_cases_are_nowcast_and_lost_ones_are_said(run, everyone):
    seen = everyone[everyone["reported"] <= "2024-03-30"]
    table = seen.assign(
        onset=seen["onset"].mask(seen.index % 5 < 2),
        reported=seen["reported"].mask(seen.index % 50 == 3),
    )
    site, said, page = run(table)
    (week,) = site.query("FROM totals WHERE target = 'sum7' AND lag = 0").itertuples()
    assert week.lower_95 <= 210 <= week.upper_95
    assert week.reported == len(table.dropna().query("onset >= '2024-03-24'"))
    undated = site.query("SELECT sum(added) AS n FROM undated_cases")["n"][0]
    assert undated == table["onset"].isna().sum()
    for text in (said, page):
        assert "no reference date for" in text.lower()
        assert "are left out, so the nowcast is too low" in text
    with open_instance(Home.open(site.home)) as instance:
        key = dg.AssetCheckKey(dg.AssetKey("raw_snapshots"), "few_cases_are_left_out")
        assert not instance.get_latest_asset_check_evaluation_record(key).evaluation.passed


def test_a_partial_week_labelled_by_its_last_day_is_no_fault(run, everyone):
    table = everyone[everyone["reported"] <= "2024-03-26"].apply(week_ending)
    site, said, _ = run(table.add_suffix("_week"), "--set", "input.extracted=2024-03-26")
    assert "Feed: no incident" in said
    assert "Week ending 2024-03-23" in said
    weeks = site.query("FROM nowcasts WHERE target = 'count' AND lag <= 7")
    assert ((weeks["lower_95"] <= 210) & (weeks["upper_95"] >= 210)).tolist() == [True, True]


def test_two_measures_get_no_total_but_the_commands_for_a_bulletin(
    run, everyone, monkeypatch, tmp_path
):
    table = everyone[everyone["reported"] <= "2024-03-30"]
    site, said, page = run(table.assign(pathogen=np.where(table.index % 3, "flu", "RSV")))
    assert "reported so far" not in said
    assert "No total is given" in page
    assert 'id="total"' not in page
    assert site.query("FROM totals").empty
    assert "--where" not in page
    monkeypatch.chdir(tmp_path)
    for command in re.findall("^  nowcast (.*)", said, re.MULTILINE):
        assert CliRunner().invoke(app, shlex.split(command), catch_exceptions=False).exit_code == 0
    bulletin = (tmp_path / "bulletin.html").read_text()
    is_flu = table.index[table["onset"] > "2024-03-23"] % 3 > 0
    for name, cases in (("flu", is_flu.sum()), ("RSV", (~is_flu).sum())):
        assert re.search(rf">{name}</a></h2>.*?(\d+) reported so far", bulletin, re.S)[1] == str(
            cases
        )


def test_snapshots_that_drop_growing_counts_are_warned_of(run, everyone):
    versions = {
        day: everyone[(everyone["reported"] <= day) & (everyone["onset"] > day - 5 * DAY)]
        for day in SUNDAY + np.arange(40, 60) * DAY
    }
    rows = pd.concat(versions, names=["version"]).groupby(["version", "onset"]).size()
    _, said, page = run(rows.rename("cases").reset_index())
    assert "still growing" in said
    assert "still growing" in page
