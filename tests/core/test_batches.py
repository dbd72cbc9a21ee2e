from dataclasses import dataclass

import numpy as np
import pandas as pd

from nowcast_core import Triangle, simulate
from nowcast_core.data.task import Task
from nowcast_core.models.interface import AreaDraws, Shared
from nowcast_core.models.pooled.model import Pooled
from nowcast_core.results.batches import AREAS
from nowcast_core.results.draws import learn
from nowcast_core.results.summary import summarise

MADE = simulate(areas=AREAS + 5, days=40, regions=3)


@dataclass(frozen=True)
class Numbered:
    """Draw i of area a is (a + 1) · i on every day. The eighth area fails."""

    name = "numbered"
    broken: int | None = 7

    def draw_batch(self, task, shared, areas, streams):
        if self.broken in areas:
            raise ZeroDivisionError("no luck")
        days = np.ones((len(task.days), 1))
        return [AreaDraws(days * (area + 1) * np.arange(1, 101)) for area in areas]


def task_of(reports):
    return Task.of(Triangle.from_reports(reports), areas=MADE.areas)


def test_an_area_drawn_alone_has_the_rows_that_it_has_among_others():
    reports = MADE.reports
    is_late = reports["report_date"] > reports["report_date"].max() - pd.Timedelta(days=3)
    task = task_of(reports[~(is_late & (reports["area_code"] == "SIM004"))])
    shared = learn(task, Pooled())
    assert shared.reported_days[3] < shared.reported_days[4]
    whole = summarise(task, Pooled(), shared, range(len(task.areas)))
    for area in (3, 4, AREAS + 1):
        alone = summarise(task, Pooled(), shared, [area])
        for table in ("nowcasts", "area_trends", "one_step", "diagnostics"):
            rows = getattr(whole, table)
            rows = rows[rows["area_code"] == task.areas[area]].reset_index(drop=True)
            pd.testing.assert_frame_equal(getattr(alone, table), rows, check_exact=True)


def test_a_region_adds_up_its_own_areas_from_every_batch():
    task = task_of(MADE.reports)
    totals = summarise(task, Numbered(None), Shared(), range(len(task.areas))).totals
    newest = totals[totals["target"] == "count"].groupby("area_code")["median"].last()
    numbers = pd.Series(np.arange(len(task.areas)) + 1.0, task.areas)
    expected = 50 * numbers.groupby(MADE.areas.set_index("area_code")["region_code"]).sum()
    assert newest.to_dict() == expected.to_dict() | {"total": expected.sum()}


def test_an_area_that_fails_spares_the_rest_of_its_batch():
    task = task_of(MADE.reports)
    summary = summarise(task, Numbered(), Shared(), range(len(task.areas)))
    assert summary.failures == {"SIM008": "ZeroDivisionError: no luck"}
    assert set(summary.nowcasts["area_code"]) == set(task.areas) - {"SIM008"}
