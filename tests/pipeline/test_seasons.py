"""The asset `seasonal`, its rules and their backtests, on five years of weekly counts."""

import numpy as np
import pandas as pd
import pytest

from nowcast_core import Triangle, nowcast
from nowcast_pipeline.settings import toml_file
from nowcast_pipeline.settings.schema import Settings
from nowcast_pipeline.steps.graph import setting_values
from tests.pipeline.conftest import Site

WEEKS = pd.date_range("2019-01-05", "2024-08-31", freq="7D")
OUTBREAK = pd.date_range("2024-07-06", periods=2, freq="7D")
AS_OF = "2024-07-17"


@pytest.fixture(scope="module")
def reports():
    """Winter peaks in three areas, and a summer outbreak in A. Half of a week comes a week late."""
    rng = np.random.default_rng(0)
    mean = 40 * np.exp(1.5 * np.cos(2 * np.pi * WEEKS.day_of_year.to_numpy() / 365.25))
    rows = []
    for code in "ABC":
        final = rng.poisson(mean + 300 * (code == "A") * WEEKS.isin(OUTBREAK))
        for lag, counts in ((4, rng.binomial(final, 0.5)), (11, final)):
            report = np.maximum(
                WEEKS + pd.Timedelta(days=lag), pd.Timestamp("2024-05-01").to_numpy()
            )
            columns = {"reference_date": WEEKS, "report_date": report, "count": counts}
            rows.append(pd.DataFrame({"area_code": code, **columns}))
    return pd.concat(rows).drop_duplicates(
        ["area_code", "reference_date", "report_date"], keep="last"
    )


@pytest.fixture(scope="module")
def home(tmp_path_factory, reports):
    site = Site(tmp_path_factory.mktemp("seasons"))
    reports.to_csv(site.root / "feed.csv", index=False)
    settings = ["--model", "chain-ladder", "--max-delay", 14]
    site.do("backfill", site.root / "feed.csv", *settings, "--from", AS_OF, "--to", AS_OF)
    return site


def test_the_table_has_the_figures_that_python_gives(home, reports):
    fit = nowcast(
        Triangle.from_reports(reports), AS_OF, model="chain-ladder", max_delay=14, truth_lag=14
    )
    stored = home.query("FROM seasonal").astype({"reference_date": "M8[ns]"})
    both = fit.seasonal().merge(stored, on=["area_code", "reference_date"])
    assert set(both["area_code"]) == {"A", "B", "C", "total"}
    for name in ("count", "expected", "expected_upper_95", "excess_lower_95", "high_above"):
        np.testing.assert_allclose(both[f"{name}_x"], both[f"{name}_y"], rtol=1e-6)
    np.testing.assert_allclose(both["p_high_x"], both["p_high_y"], atol=0.01)
    assert set(stored.loc[stored["summed"], "area_code"]) == {"total"}
    assert stored["reference_date"].min() < pd.Timestamp("2024-01-15")


def test_a_new_home_with_the_history_is_alerted_to_the_outbreak_and_scores_it(home):
    rules = "rule IN ('unusual', 'high')"
    alerts = home.query(f"SELECT area_code, rule FROM alerts WHERE active AND {rules}")
    assert alerts.to_numpy().tolist() == [["A", "high"], ["A", "unusual"]]
    outcomes = home.query(f"FROM alert_outcomes WHERE {rules}")
    assert len(outcomes) == 6
    assert (outcomes["happened"] == (outcomes["area_code"] == "A")).all()


def test_a_short_feed_gets_neither_rows_nor_rules(backfilled):
    assert backfilled.query("FROM seasonal").empty
    assert "unusual" not in (backfilled.home / "nowcast.toml").read_text()


def test_leaving_out_most_years_ends_the_baseline_and_says_so(home):
    span = 'seasons.leave_out=[["2019-01-01", "2023-01-01"]]'
    outcome = home.do("run", "--as-of", "2024-07-24", "--set", span)
    assert "'unusual' is not judged yet" in " ".join((outcome.out + outcome.err).split())
    assert home.query("FROM seasonal WHERE as_of = '2024-07-24'").empty


def test_r_waits_for_a_generation_time_which_a_flag_can_set_in_part():
    unset = Settings()
    given = toml_file.override(unset, {"reproduction.generation_time.mean": 5})
    assert given.reproduction.generation.mean == 5
    assert [setting_values(s)["generation_time_is_set"] for s in (unset, given)] == [False, True]
