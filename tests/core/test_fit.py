import pickle
import subprocess
import sys
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

from nowcast_core import NowcastError, NowcastWarning, Triangle, nowcast, simulate
from nowcast_core.models.interface import AreaDraws, Shared

SIMULATION = simulate(areas=4, days=30, regions=2)
TRIANGLE = Triangle.from_reports(SIMULATION.reports)


@dataclass(frozen=True)
class Ladder:
    """Draw i adds i to every count, so all sums are known exactly."""

    name = "ladder"
    broken: int | None = None

    def learn(self, task):
        return Shared()

    def draw(self, task, shared, area, rng):
        if area == self.broken:
            raise ZeroDivisionError("no luck")
        return AreaDraws(task.reported[area][:, None] + np.arange(1, 101))


def test_quantiles_of_sums_and_totals_come_from_joint_draws():
    fit = nowcast(TRIANGLE, model=Ladder(), max_delay=7, areas=SIMULATION.areas)
    reports = SIMULATION.reports
    week = reports[
        (reports["report_date"] == "2024-01-30") & (reports["reference_date"] > "2024-01-22")
    ]
    rows = pd.concat([fit.quantiles([0.9]), fit.totals([0.9])])
    found = rows[(rows["target"] == "sum7") & (rows["reference_date"] == "2024-01-29")]
    found = found.set_index("area_code")["value"]
    reported = week.groupby("area_code")["count"].sum()
    assert found["SIM001"] == reported["SIM001"] + 7 * 90
    assert found["SIMR2"] == reported[["SIM003", "SIM004"]].sum() + 2 * 7 * 90
    assert found["total"] == reported.sum() + 4 * 7 * 90


def test_results_run_from_max_delay_back_to_the_horizon():
    dates = nowcast(TRIANGLE, "2024-01-20", model=Ladder(), max_delay=5, horizon=2).draws().index
    assert dates.unique("reference_date").equals(pd.date_range("2024-01-15", "2024-01-22"))


def test_a_failed_area_is_reported_and_takes_only_its_own_totals_with_it():
    with pytest.warns(NowcastWarning, match="SIM002 failed: ZeroDivisionError: no luck"):
        fit = nowcast(TRIANGLE, model=Ladder(broken=1), areas=SIMULATION.areas)
    assert set(fit.quantiles()["area_code"]) == {"SIM001", "SIM003", "SIM004"}
    assert set(fit.totals()["area_code"]) == {"SIMR2"}


@pytest.mark.parametrize("options", [{"model": "oracle"}, {"horizon": 57}, {"max_delay": 0}])
def test_bad_arguments_are_refused(options):
    with pytest.raises(NowcastError):
        nowcast(TRIANGLE, **options)


def test_the_core_does_not_load_the_pipeline_s_libraries():
    code = "import sys, nowcast_core.models.pooled.model; from nowcast_core import *"
    code += "; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "pandas" in loaded
    assert not {"dagster", "duckdb", "numba", "scipy.stats", "scipy.optimize"} & set(loaded)


def test_the_simulator_has_the_delays_and_weekdays_that_it_is_given():
    steady = {"delay_sd": 0, "trend_sd": 0, "outbreaks": 0, "mean_count": 5000}
    weekdays = (1, 1, 1, 1, 1, 0.5, 0.5)
    simulation = simulate(3, 70, completeness=(0, 0.3, 0.8), weekday_effects=weekdays, **steady)
    rows = simulation.reports.merge(simulation.truth, on=["area_code", "reference_date"])
    lag = (rows["report_date"] - rows["reference_date"]).dt.days
    sums = rows.groupby(lag)[["count_x", "count_y"]].sum()
    assert (sums["count_x"] / sums["count_y"])[:3].tolist() == pytest.approx(
        [0.3, 0.8, 1], abs=0.01
    )
    by_day = simulation.truth.groupby(simulation.truth["reference_date"].dt.day_of_week >= 5)[
        "count"
    ].mean()
    assert by_day[True] / by_day[False] == pytest.approx(0.5, abs=0.02)


def test_a_fit_can_be_sent_to_another_process():
    triangle = Triangle.from_reports(simulate(areas=2, days=30).reports)
    fit = nowcast(triangle, model="mean-increments", signals={"same": triangle})
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(fit)).quantiles(), fit.quantiles())
