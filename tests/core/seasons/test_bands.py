import statistics

import numpy as np
import pandas as pd
import pytest

from nowcast_core.seasons.bands import thresholds
from nowcast_core.seasons.excess import CHANCES
from tests.core.seasons.feeds import dates, fit_of, newest, winter


def test_the_thresholds_match_a_calculation_by_hand():
    """Five seasons, so six weeks of each are used. Each epidemic is its eight weeks, which add
    from 4.9% to 17% of the season each, while no other week adds over 0.7%."""
    before = [4, 5, 6, 5, 7, 8, 9, 10, 12, 11]
    epidemic = [90, 150, 240, 300, 280, 200, 130, 85]
    scales = [1.0, 1.4, 0.7, 2.0, 1.1]
    seasons = np.array([[np.array(before + epidemic + [5] * 34) * scale for scale in scales]])

    pre_epidemic = [week * scale for week in (12, 11, 10, 9, 8, 7) for scale in scales]
    logs = [np.log(week * scale) for week in (300, 280, 240, 200, 150, 130) for scale in scales]
    start = statistics.mean(pre_epidemic) + 1.645 * statistics.stdev(pre_epidemic)
    mean, sd = statistics.mean(logs), statistics.stdev(logs)
    by_hand = [start, *(np.exp(mean + z * sd) for z in (-0.2533, 1.2816, 1.96))]
    assert thresholds(seasons)[0] == pytest.approx(by_hand, rel=1e-3)


def test_one_season_is_too_few():
    season = np.r_[np.ones(20), np.full(8, 50), np.ones(24)]
    assert np.isnan(thresholds(np.array([[season, season * np.nan, season * 0]]))).all()


@pytest.mark.parametrize("frequency", ["D", "7D", "ME"])
def test_each_hemisphere_has_its_own_season(frequency):
    """On 31 August the north is in its summer, and the south at a peak of twice the usual."""
    days = dates(6, frequency)
    mean = 30 * np.stack([winter(days, 2.5, peak=30), winter(days, 2.5, peak=235)])
    mean[1, days > "2024-05-01"] *= 2
    table = fit_of(np.random.default_rng(0).poisson(mean), days).seasonal()
    north, south = (
        newest(table[table["reference_date"] <= days[-1]]).loc[x] for x in ("a00", "a01")
    )
    assert (north["band"], south["band"]) == ("baseline", "very high")
    assert abs(north["season_start"] - pd.Timestamp("2024-07-31")).days < 20
    assert abs(south["season_start"] - pd.Timestamp("2024-02-21")).days < 20


def test_the_probabilities_are_the_shares_of_the_draws_now_and_in_the_forecast():
    days, rng = dates(6), np.random.default_rng(0)
    severity = rng.lognormal(0, 0.2, 7)[days.year - 2018]
    counts = rng.poisson(8 * winter(days, 2.5, peak=245) * severity, (1, len(days)))
    fit = fit_of(counts, days, (0.3, 0.5, 0.2), model="pooled", horizon=14)
    table = fit.seasonal().query("area_code == 'a00'")
    assert table["reference_date"].max() == days[-1] + pd.Timedelta(days=14)
    edges = [-np.inf, *table.filter(like="_above").iloc[0], np.inf]
    shares = np.array([np.histogram(row, edges)[0] / len(row) for row in fit.draws().to_numpy()])
    np.testing.assert_allclose(table[list(CHANCES)], shares, atol=1e-9)
    assert shares[-1].max() < 0.9
