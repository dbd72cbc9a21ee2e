from dataclasses import replace

import numpy as np
import pytest

from nowcast_core import Triangle, nowcast

REGIONS, AGES, WEEKS = 8, 6, 40


def cell_reports(reports_of, counts):
    reports = reports_of(counts.reshape(REGIONS * AGES, WEEKS, -1), range(REGIONS * AGES))
    area = reports.pop("area_code")
    reports = reports.assign(
        region=(area // AGES).map("r{}".format), age=(area % AGES).map("a{}".format)
    )
    return Triangle.from_reports(reports, strata=["region", "age"])


@pytest.mark.parametrize("model", ["hazard", "revision"])
def test_small_cells_borrow_from_their_region_and_their_age(reports_of, day_after, model):
    """Each region has its own delays and trend, and so has each age."""
    rng = np.random.default_rng(0)
    shapes = (REGIONS, 1, WEEKS, 1), (1, AGES, WEEKS, 1)
    level, speed = (sum(rng.normal(0, sd, x).cumsum(axis=2) for x in shapes) for sd in (0.1, 0.08))
    waiting = np.exp(-np.exp(speed - 0.7) * np.arange(1, 7) ** 1.5)
    counts = rng.poisson(15 * np.exp(level) * -np.diff(waiting, prepend=1)).cumsum(axis=3)
    crossed = cell_reports(reports_of, counts)
    errors = np.zeros(2)
    for week in (31, 35, 39):
        for at, triangle in enumerate((replace(crossed, strata=None), crossed)):
            draws = nowcast(triangle, day_after(week), model=model, max_delay=35).draws()
            newest = draws.groupby("area_code").last().median(axis=1)
            errors[at] += abs(newest - counts[:, :, week, -1].ravel()).mean()
    assert errors[1] < 0.97 * errors[0]


def test_cells_that_are_revised_together_widen_their_margin(reports_of, day_after):
    """Each week, each region holds back a share of all its ages."""
    rng = np.random.default_rng(0)
    final = rng.poisson(1000 * rng.lognormal(0, 0.5, (REGIONS, AGES, WEEKS, 1)))
    first = rng.binomial(final, rng.uniform(0.6, 1, (REGIONS, 1, WEEKS, 1)))
    triangle = cell_reports(reports_of, np.concatenate([first, final, final], axis=3))
    draws = nowcast(triangle, day_after(39), model="revision").draws().groupby("area_code").last()
    correlation = draws.T.corr()
    assert correlation.loc["r0/a0", "r0/a1"] > 0.8
    assert correlation.loc["r0/a0", "r1/a0"] < 0.55
