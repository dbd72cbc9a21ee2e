import numpy as np
import pandas as pd
import pytest
from scipy import stats

from nowcast_core import NowcastError, NowcastWarning, Triangle, nowcast
from nowcast_core.seasons.ordinary import Law
from tests.core.seasons.feeds import dates, fit_of, newest, reports, winter

WEEKS = dates(6)


def areas_of(table):
    return table[table["area_code"] != "total"]


@pytest.mark.parametrize("frequency", ["D", "7D", "ME"])
def test_the_trend_and_season_are_recovered_and_ordinary_counts_are_covered(frequency):
    days, rng = dates(6, frequency), np.random.default_rng(0)
    mean = 150 * winter(days) * np.exp(-0.08 * (days - days[0]).days.to_numpy() / 365)
    if frequency == "D":
        mean = mean * np.where(days.day_of_week >= 5, 0.5, 1.2)
    if frequency == "ME":
        mean = mean * days.days_in_month.to_numpy() / 7
    counts = rng.negative_binomial(mean, 0.5, (30, len(days)))
    table = fit_of(counts, days).seasonal(since="2024-03-01")
    table = table[table["reference_date"] <= days[-1]]
    truth = table["reference_date"].map(pd.Series(mean, days))
    truth *= np.where(table["area_code"] == "total", 30, 1)
    assert (table["expected"] / truth).between(0.92, 1.08).all()
    rows = areas_of(table)
    covered = rows["count"].between(rows["expected_lower_95"], rows["expected_upper_95"])
    assert 0.92 < covered.mean() < 0.99


def test_the_interval_allows_for_seasons_that_differ():
    rng, years = np.random.default_rng(0), (WEEKS - WEEKS[0]).days.to_numpy() // 365
    severity = rng.lognormal(0, 0.3, (60, years.max() + 1))[:, years]
    rows = areas_of(fit_of(rng.poisson(2000 * winter(WEEKS) * severity), WEEKS).seasonal())
    assert rows["count"].between(rows["expected_lower_95"], rows["expected_upper_95"]).mean() > 0.88
    assert (rows["expected_upper_95"] / rows["expected"]).median() < 3


def test_past_outbreaks_and_the_present_one_do_not_raise_the_expected_level():
    counts = np.random.default_rng(0).poisson(100, (1, len(WEEKS)))
    counts[:, -55:-49] += 600
    counts[:, -20:] += 30
    row = newest(fit_of(counts, WEEKS).seasonal()).loc["a00"]
    assert row["expected"] == pytest.approx(100, rel=0.06)
    assert row["expected_upper_95"] < 135


def test_a_small_area_borrows_its_season_from_the_others():
    mean = np.r_[np.full(10, 0.15), np.full(10, 50)][:, None] * winter(WEEKS, 1.5)
    counts = np.random.default_rng(0).poisson(mean)

    def error_in_shape(table):
        small = table[table["area_code"] == "a00"].tail(52)
        return np.std(np.log(small["expected"] / winter(WEEKS[-52:], 1.5)))

    together, alone = (fit_of(x, WEEKS).seasonal(since="2023-01-01") for x in (counts, counts[:1]))
    assert error_in_shape(together) < error_in_shape(alone) / 2


def test_a_span_that_is_left_out_has_no_effect():
    counts = np.random.default_rng(0).poisson(200 * winter(WEEKS), (2, len(WEEKS)))
    span = ("2022-01-01", "2023-10-31")
    pandemic = np.where((span[0] <= WEEKS) & (span[1] >= WEEKS), counts // 10, counts)
    plain, disturbed = fit_of(counts, WEEKS), fit_of(pandemic, WEEKS)
    pd.testing.assert_frame_equal(
        plain.seasonal(leave_out=[span]), disturbed.seasonal(leave_out=[span])
    )
    assert (disturbed.seasonal()["expected"] < 0.8 * plain.seasonal()["expected"]).all()
    with pytest.raises(NowcastError, match="pairs of a first and a last date"):
        plain.seasonal(leave_out=span)


def test_under_two_years_there_is_no_baseline():
    fit = fit_of(np.full((1, 103), 50), WEEKS[-103:])
    for frame, column in ((fit.seasonal, "expected"), (fit.unusual, "p_value")):
        with pytest.warns(NowcastWarning, match="no seasonal baseline: that takes two years"):
            table = frame()
        assert len(table) and table[column].isna().all()
    assert fit_of(np.full((1, 104), 50), WEEKS[-104:]).seasonal()["expected"].round().eq(50).all()


def test_an_area_that_joined_late_has_no_baseline_and_is_no_trend_in_the_total():
    rows = reports(np.random.default_rng(0).poisson([[400], [400], [200]], (3, len(WEEKS))), WEEKS)
    rows = rows[(rows["area_code"] != "a02") | (rows["reference_date"] >= WEEKS[-60])]
    with pytest.warns(NowcastWarning, match="no seasonal baseline for a02:"):
        expected = newest(fit_of(rows, WEEKS).seasonal())["expected"]
    assert np.isnan(expected["a02"])
    assert expected["total"] == pytest.approx(1000, rel=0.03)


def test_excess_adds_up_over_a_span_and_its_interval_covers_the_cases_added():
    counts = np.random.default_rng(0).poisson(300 * winter(WEEKS), (60, len(WEEKS)))
    counts[:, -40:] += 100
    fit = fit_of(counts, WEEKS, (0.6, 0.3, 0.1))
    summed = areas_of(fit.excess(WEEKS[-40].date()))
    assert summed["excess"].mean() == pytest.approx(4000, rel=0.03)
    assert ((summed["excess_lower_95"] < 4000) & (summed["excess_upper_95"] > 4000)).mean() > 0.88
    assert (summed["excess_upper_95"] - summed["excess_lower_95"]).median() < 1500
    with pytest.raises(NowcastError, match="no excess from 2001-01-01"):
        fit.excess("2001-01-01")


def test_the_interval_of_excess_has_the_nowcast_s_uncertainty_too():
    counts = np.random.default_rng(0).poisson(500, (1, len(WEEKS)))
    fit = fit_of(counts, WEEKS, (0.1, 0.6, 0.3), model="chain-ladder")
    table = fit.seasonal(since=WEEKS[-10].date()).query("area_code == 'a00'")
    settled, latest = table.iloc[0], table.iloc[-1]
    assert settled["excess_lower_95"] == pytest.approx(
        counts[0, -10] - settled["expected_upper_95"]
    )
    ordinary = stats.norm.rvs(500, (latest["expected_upper_95"] - 500) / 1.96, 1000, random_state=0)
    ends = np.quantile(fit.draws().iloc[-1] - ordinary, [0.025, 0.975])
    assert latest[["excess_lower_95", "excess_upper_95"]].tolist() == pytest.approx(ends, abs=20)


@pytest.mark.parametrize(("mean", "dispersion", "sd"), [(3, 1, 0), (20, 3, 0), (500, 2, 0.7)])
def test_the_law_of_an_ordinary_count_matches_a_simulation(mean, dispersion, sd):
    rng = np.random.default_rng(0)
    level = mean * rng.lognormal(-(sd**2) / 2, sd, 400_000)
    extra = dispersion - 1 + 1e-9
    counts = rng.poisson(rng.gamma(level / extra) * extra)
    law = Law.of(*np.array([[mean], [mean], [dispersion * mean], [mean**2 * np.expm1(sd**2)]]))
    for share in (0.025, 0.5, 0.975):
        assert law.quantile(share) == pytest.approx(np.quantile(counts, share), rel=0.03, abs=1)
    high = np.quantile(counts, 0.995)
    mid_p = (counts > high).mean() + (counts == high).mean() / 2
    assert law.tail(np.array([high])) == pytest.approx(mid_p, rel=0.15)


def test_a_series_of_zeros_expects_none():
    counts = np.vstack([np.zeros(len(WEEKS), int), np.full(len(WEEKS), 30)])
    fit = fit_of(counts, WEEKS)
    row = newest(fit.seasonal()).loc["a00"]
    assert row["expected"] < 0.05 and row["expected_upper_95"] < 1
    assert fit.unusual()["p_value"].between(0.3, 1).all()


@pytest.mark.parametrize("frequency", ["D", "7D"])
def test_a_rate_s_results_do_not_depend_on_its_unit(frequency):
    days = dates(4, frequency)
    rates = 2 * winter(days, 1.5) * np.random.default_rng(0).lognormal(0, 0.05, (2, len(days)))
    rates[0, days > "2024-08-20"] *= 3
    rows = reports(rates, days).rename(columns={"count": "rate"})
    feeds = (rows.assign(rate=rows["rate"] * unit) for unit in (1, 0.01))
    percent, share = (fit_of(feed, days, model="pooled") for feed in feeds)
    first, second = (newest(fit.seasonal()) for fit in (percent, share))
    assert list(first.index) == ["a00", "a01"]
    assert first["expected"].tolist() == pytest.approx([2 * winter(days, 1.5)[-1]] * 2, rel=0.06)
    assert first["high_above"].between(8, 12).all()  # the peaks are at 9
    figures = ["expected_upper_95", "excess", "high_above"]
    np.testing.assert_allclose(first[figures], 100 * second[figures], rtol=1e-3, atol=1e-3)
    assert (percent.unusual()["q_value"] < 0.01).tolist() == [True, False]


def test_a_margin_has_the_level_of_its_own_cells():
    means = np.array([[10], [30], [100], [300]])
    rows = reports(np.random.default_rng(0).poisson(means, (4, len(WEEKS))), WEEKS)
    cell = rows.pop("area_code").str[1:].astype(int)
    rows = rows.assign(
        region=np.where(cell < 2, "east", "west"), age=np.where(cell % 2, "old", "young")
    )
    triangle = Triangle.from_reports(rows, strata=["region", "age"])
    expected = newest(nowcast(triangle, model="mean-increments").seasonal())["expected"]
    margins = expected[["east", "west", "young", "old", "total"]].tolist()
    assert margins == pytest.approx([40, 400, 110, 330, 440], rel=0.05)


@pytest.mark.parametrize("frequency", ["7D", "D"])
def test_with_a_denominator_a_count_is_ordinary_if_its_ratio_is(frequency):
    rng, days = np.random.default_rng(0), dates(4, frequency)
    sites = np.where(days > days[-1] - pd.Timedelta(days=70), [[4], [4], [1]], 1)
    share = (
        0.02 * winter(days) * np.where(days > days[-1] - pd.Timedelta(days=21), [[1], [1], [3]], 1)
    )
    visits = rng.poisson(20_000 * sites)
    delays = (0.6, 0.3, 0.1)
    fit = fit_of(
        rng.binomial(visits, share), days, delays, denominator=reports(visits, days, delays)
    )
    rows, p_values = newest(fit.seasonal()), fit.unusual().set_index("area_code")["p_value"]
    usual = 0.02 * winter(days)[-1] * 20_000 * np.array([4, 4, 1, 9])
    assert rows["expected"].to_numpy() == pytest.approx(usual, rel=0.06)
    assert rows["band"]["a00"] == "baseline"
    assert rows["low_above"]["a00"] == pytest.approx(4 * rows["low_above"]["a02"], rel=0.15)
    assert p_values["a02"] < 1e-6 < 0.01 < p_values[["a00", "a01"]].min()


def test_a_long_run_of_zeros_in_a_busy_area_is_no_part_of_its_baseline():
    days = dates(5)
    counts = np.random.default_rng(0).poisson(200 * winter(days), (3, len(days)))
    counts[0, -110:-6] = 0
    fit = fit_of(counts, days)
    assert newest(fit.seasonal())["expected"]["a00"] == pytest.approx(
        200 * winter(days)[-1], rel=0.1
    )
    assert fit.unusual()["p_value"].min() > 0.01


def test_a_steady_ratio_is_no_lower_in_a_short_month():
    days = dates(4, "ME")
    tests = np.tile(100 * days.days_in_month.to_numpy(), (4, 1))
    positives = np.random.default_rng(0).binomial(tests, 0.1)
    fit = fit_of(positives, days, denominator=reports(tests, days))
    rows = areas_of(fit.seasonal(since="2023-09-01"))
    shares = rows["expected"] / (100 * rows["reference_date"].dt.days_in_month)
    by_month = shares.groupby(rows["reference_date"].dt.month).mean()
    assert by_month[2] == pytest.approx(by_month[[1, 3]].mean(), rel=0.015)


def test_an_area_whose_rate_is_always_zero_has_the_same_results_in_any_unit():
    days = dates(3)
    rates = [[2], [0]] * winter(days) * np.random.default_rng(0).lognormal(0, 0.2, len(days))
    rows = reports(rates, days).rename(columns={"count": "rate"})
    fits = [fit_of(rows.assign(rate=rows["rate"] * x), days, model="pooled") for x in (1, 1e-5)]
    first, second = (newest(fit.seasonal())["expected_upper_95"] for fit in fits)
    np.testing.assert_allclose(first, 1e5 * second, rtol=1e-3)
    np.testing.assert_allclose(*(fit.trend()["upper"] for fit in fits), atol=1e-5)


@pytest.mark.filterwarnings("ignore:no counts have been reported")
def test_a_steady_rate_with_no_rows_for_weekends_is_never_taken_for_zero():
    days = dates(2.2, "D")[:-1]
    rates = np.random.default_rng(0).normal(5, 0.001, (1, len(days)))
    rows = reports(rates, days).rename(columns={"count": "rate"})
    fit = fit_of(rows[rows["reference_date"].dt.day_of_week < 5], days, model="pooled", horizon=7)
    np.testing.assert_allclose(fit.seasonal()[["count", "expected"]], 5, rtol=0.01)
    assert abs(fit.trend()["growth"].item()) < 1e-4
    unusual = fit.unusual().iloc[0]
    assert unusual["reported"] == pytest.approx(unusual["expected_so_far"], rel=0.01)
