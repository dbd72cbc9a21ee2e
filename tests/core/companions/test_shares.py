import numpy as np
import pandas as pd
import pytest

from nowcast_core import NowcastError, NowcastWarning, Triangle, find_incidents, nowcast

AREAS, WEEKS = [f"A{area:02}" for area in range(30)], 50
QUICK = {"model": "mean-increments", "max_delay": 28}


def positives_and_tests(seed=0, step=7):
    """[area, period, lag] Positives are reported sooner than negatives."""
    rng = np.random.default_rng(seed)
    wave = 0.6 * np.sin(np.arange(WEEKS) / 8)
    positivity = 0.1 * np.exp(rng.normal(0, 0.4, (len(AREAS), 1)) + wave)
    volume = rng.lognormal(9, 0.4, (len(AREAS), WEEKS, 1))
    tests = rng.poisson(volume * rng.dirichlet([8, 6, 4], volume.shape[:2]))
    positives = rng.binomial(tests, positivity[..., None] * [1.3, 1, 0.7])
    return (np.pad(x, [(0, 0), (0, 0), (0, 2)]).cumsum(axis=2) for x in (positives, tests))


def newest(table, target):
    rows = table[
        (table["target"] == target) & (table["reference_date"] == table["reference_date"].max())
    ]
    return rows.pivot(index="area_code", columns="quantile", values="value")


def test_the_ratio_beats_the_ratio_so_far_and_covers_the_truth(reports_of, day_after):
    positives, tests = positives_and_tests()
    above, below = (Triangle.from_reports(reports_of(x, AREAS)) for x in (positives, tests))
    errors, so_far, inside = [], [], []
    for week in (25, 35, 45):
        fit = nowcast(above, day_after(week), denominator=below, **QUICK)
        found = pd.concat([newest(fit.quantiles(), "ratio"), newest(fit.totals(), "ratio")])
        parts = (np.vstack([x[:, week], x[:, week].sum(axis=0)]) for x in (positives, tests))
        ratio = np.divide(*parts)
        errors.append(abs(found[0.5] - ratio[:, -1]).mean())
        so_far.append(abs(ratio[:, 0] - ratio[:, -1]).mean())
        inside.append(((found[0.025] <= ratio[:, -1]) & (ratio[:, -1] <= found[0.975])).mean())
        counts = newest(fit.quantiles(), "count")
        widths = [((x[0.975] - x[0.025]) / x[0.5]).median() for x in (found, counts)]
        assert widths[0] < widths[1] / 2
    assert np.mean(errors) < 0.5 * np.mean(so_far)
    assert 0.88 <= np.mean(inside) < 1


def test_a_settled_total_is_the_ratio_of_the_sums(reports_of):
    positives, tests = (x[:4] for x in positives_and_tests())
    above, below = (Triangle.from_reports(reports_of(x, AREAS, step=1)) for x in (positives, tests))
    fit = nowcast(above, "2022-02-19", denominator=below, model="mean-increments", max_delay=21)
    totals = fit.totals([0.1]).set_index(["target", "reference_date"])["value"]
    day, week = slice(35, 36), slice(30, 37)  # 5 February, and the week to Sunday 6 February
    assert totals["ratio", "2022-02-05"] == positives[:, day, -1].sum() / tests[:, day, -1].sum()
    expected = positives[:, week, -1].sum() / tests[:, week, -1].sum()
    assert totals["ratio7", "2022-02-06"] == pytest.approx(expected)
    weeks = fit.totals([0.1], weeks="iso").set_index(["target", "reference_date"])["value"]
    assert weeks["ratio", "2022-02-06"] == pytest.approx(expected)


def test_no_later_report_of_the_denominator_is_seen(reports_of, day_after):
    above, below = (reports_of(x[:3], AREAS) for x in positives_and_tests())
    later = below["report_date"] > pd.Timestamp(day_after(30))
    first, second = (
        nowcast(
            Triangle.from_reports(above),
            day_after(30),
            denominator=Triangle.from_reports(x),
            **QUICK,
        ).draws("ratio")
        for x in (below, below.assign(count=below["count"] * (1 + 5 * later)))
    )
    assert first.equals(second)


def test_a_numerator_above_its_denominator_is_named(reports_of, day_after):
    positives, tests = (x[:3] for x in positives_and_tests())
    positives[1, 30] = tests[1, 30] + 1
    above, below = (Triangle.from_reports(reports_of(x, AREAS)) for x in (positives, tests))
    with pytest.warns(NowcastWarning, match="above its denominator in 1 of .* A01 on 2022-07-30"):
        fit = nowcast(above, day_after(30), denominator=below, **QUICK)
    assert fit.draws("ratio").max(axis=None) <= 1
    with pytest.raises(NowcastError, match="are the two swapped"):
        nowcast(below, day_after(30), denominator=above, **QUICK)
    with pytest.raises(NowcastError, match="denominator has no counts by 2022-08-03 for A02"):
        nowcast(above, day_after(30), denominator=below.select(below.area < 2), **QUICK)


@pytest.fixture
def rates():
    """[area, week, lag] Four in five are never revised."""
    rng = np.random.default_rng(1)
    final = 5 * np.exp(rng.normal(0, 0.05, (len(AREAS), WEEKS, 1)).cumsum(axis=1))
    error = rng.normal(0, 0.1, final.shape) * (rng.random(final.shape) < 0.2)
    return final * np.exp(error * [1, 0, 0, 0, 0])


def test_a_rate_that_is_seldom_revised_has_a_spike_at_no_change(rates, reports_of, day_after):
    fit = nowcast(Triangle.from_reports(reports_of(rates, AREAS, "rate")), day_after(40))
    draws = fit.draws().groupby("area_code").last().to_numpy()
    assert 0.65 < np.isclose(draws, rates[:, 40, :1], rtol=1e-7, atol=0).mean() < 0.9
    assert fit.totals().empty
    assert set(fit.quantiles()["target"]) == {"rate", "intensity", "drift"}


@pytest.mark.parametrize("unit", [0.01, 7.3, 1000])
def test_a_rates_nowcast_does_not_depend_on_its_unit(rates, reports_of, day_after, unit):
    first, second = (
        nowcast(
            Triangle.from_reports(reports_of(rates[:6] * x, AREAS, "rate")),
            day_after(40),
            horizon=14,
        )
        for x in (1, unit)
    )
    assert np.allclose(first.draws() * unit, second.draws(), rtol=1e-4)
    assert first.trend()["trend"].equals(second.trend()["trend"])
    assert "too few cases" not in set(second.trend()["trend"])
    assert np.allclose(first.trend()["growth"], second.trend()["growth"], atol=1e-5)


@pytest.mark.parametrize(("shape", "maximum"), [((30, 1), None), ((0.3, 0.9), 100)])
def test_a_rate_stays_within_its_bounds(reports_of, day_after, shape, maximum):
    percent = 100 * np.random.default_rng(2).beta(*shape, (5, WEEKS, 3))
    triangle = Triangle.from_reports(reports_of(percent, AREAS, "rate"), maximum=maximum)
    draws = nowcast(triangle, day_after(40), horizon=14).draws()
    assert draws.min(axis=None) >= 0
    assert draws.max(axis=None) == 100


def test_a_rate_with_no_report_is_not_zero(rates, reports_of, day_after):
    reports = reports_of(rates[:3] / 1000, AREAS, "rate")
    reports = reports[(reports["area_code"] != "A00") | (reports["reference_date"] < "2022-10-08")]
    with pytest.warns(NowcastWarning, match="no counts have been reported for A00"):
        fit = nowcast(Triangle.from_reports(reports), day_after(40))
    found = newest(fit.quantiles(), "rate").loc["A00"]
    assert 0.7 * found[0.5] < found[0.025] < rates[0, 39, -1] / 1000 < found[0.975]


def test_rates_are_refused_where_they_would_be_added(rates, reports_of):
    reports = reports_of(rates[:2], AREAS, "rate", step=1)
    with pytest.raises(NowcastError, match="cannot be added up by week"):
        Triangle.from_reports(reports, period="week")
    with pytest.raises(NowcastError, match="cannot be summed into weeks"):
        nowcast(Triangle.from_reports(reports)).quantiles(weeks="iso")
    with pytest.raises(NowcastError, match="nobbs is a model of counts"):
        nowcast(Triangle.from_reports(reports), model="nobbs")


def test_a_feed_of_rates_misses_reports_but_no_cases(rates, reports_of, day_after):
    reports = reports_of(rates * 1e4, AREAS, "rate")
    reports = reports[reports["report_date"] < pd.Timestamp(day_after(40))]
    found = find_incidents(Triangle.from_reports(reports), day_after(40) + pd.Timedelta(days=3))
    assert found["kind"].tolist() == ["missing_report"]
    assert "cases" not in found["detail"].item()


@pytest.mark.parametrize("others", [0, 1])
def test_a_rare_disease_s_rate_of_zero_is_a_report(rates, reports_of, others):
    cases = np.resize([1, 0, 2, 1], WEEKS) * (np.arange(WEEKS) < 39)
    feed = np.vstack([0.37 * cases[None, :, None].repeat(5, axis=2), rates[:others]])
    reports = reports_of(feed, AREAS, "rate")
    last = reports["reference_date"].drop_duplicates().sort_values().iloc[40]
    fit = nowcast(reports[reports["report_date"] < last + pd.Timedelta(days=7)])
    assert fit.trend().loc[0, ["reference_date", "trend"]].tolist() == [last, "too few cases"]


def test_a_busy_area_s_sudden_rates_of_zero_are_no_report(rates, reports_of, day_after):
    rates[0, 39:] = 0
    with pytest.warns(NowcastWarning, match="no counts have been reported for A00"):
        nowcast(reports_of(rates[:2], AREAS, "rate"), day_after(40))


def test_areas_that_stay_at_zero_do_not_make_a_busy_one_s_revision_doubtful():
    weeks, rng = pd.date_range("2024-01-06", periods=40, freq="7D"), np.random.default_rng(0)
    rows = [
        (area, week, week + pd.Timedelta(days=4 + 7 * lag), 100 * share * (area == "busy"))
        for area in ("busy", "empty", "void")
        for time, week in enumerate(weeks)
        for lag, share in enumerate([rng.normal(0.7, 0.01), 1, 1, 1, 1][: len(weeks) - time])
    ]
    reports = pd.DataFrame(rows, columns=["area_code", "reference_date", "report_date", "rate"])
    found = nowcast(reports).quantiles([0.025]).query("area_code == 'busy' and target == 'rate'")
    assert found.set_index("reference_date")["value"][weeks[-1]] > 90  # about 70 are reported
