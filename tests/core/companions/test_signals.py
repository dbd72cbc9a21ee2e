import numpy as np
import pandas as pd
import pytest

from nowcast_core import NowcastWarning, Triangle, nowcast
from nowcast_core.data.companions import with_signals
from nowcast_core.data.task import Task

AREAS, WEEKS = [f"A{area}" for area in range(6)], 90
QUICK = {"model": "revision", "max_delay": 28}


@pytest.fixture
def feeds(reports_of):
    """Admissions, of which a small and changing share is in at first, and visits a week ahead."""
    rng = np.random.default_rng(0)
    steps = rng.normal(0, 0.15, WEEKS + 1) + rng.normal(0, 0.15, (len(AREAS), WEEKS + 1))
    level = np.zeros(steps.shape)
    for week in range(1, WEEKS + 1):
        level[:, week] = 0.8 * level[:, week - 1] + steps[:, week]
    shares = rng.dirichlet([3, 10, 3], (len(AREAS), WEEKS))
    admissions = rng.poisson(1000 * np.exp(level[:, :-1, None]) * shares)
    admissions = np.pad(admissions, [(0, 0), (0, 0), (0, 2)]).cumsum(axis=2)
    visits = rng.poisson(5000 * np.exp(level[:, 1:, None])).repeat(3, axis=2)
    return admissions, reports_of(admissions, AREAS), reports_of(visits, AREAS)


def fitted(reports, as_of, **signals):
    signals = {name: Triangle.from_reports(frame) for name, frame in signals.items()}
    return nowcast(Triangle.from_reports(reports), as_of, signals=signals, **QUICK)


def newest(fit):
    return fit.draws().groupby("area_code").last().to_numpy()


def diagnostic(fit, name):
    return fit.diagnostics().query("name == @name")["value"]


def test_a_signal_that_leads_lowers_the_error_and_its_lead_is_found(feeds, day_after):
    final, admissions, visits = feeds
    errors, inside = np.zeros(2), []
    for week in range(60, WEEKS, 3):
        fits = fitted(admissions, day_after(week)), fitted(admissions, day_after(week), ed=visits)
        truth = final[:, week, -1]
        errors += [abs(np.median(newest(fit), axis=1) - truth).sum() for fit in fits]
        lower, upper = np.quantile(newest(fits[1]), [0.025, 0.975], axis=1)
        inside.append((lower <= truth) & (truth <= upper))
    assert errors[1] < 0.7 * errors[0]
    assert np.mean(inside) >= 0.85
    assert diagnostic(fits[1], "lead of signal").tolist() == pytest.approx([7] * 6, abs=0.5)
    assert (diagnostic(fits[1], "gain from signal") > 0.5).all()


def test_a_signal_of_noise_changes_nothing(feeds, day_after):
    _, admissions, visits = feeds
    noise = visits.assign(count=np.random.default_rng(1).poisson(50, len(visits)))
    fit = fitted(admissions, day_after(70), noise=noise)
    assert fit.draws().equals(fitted(admissions, day_after(70)).draws())
    assert (diagnostic(fit, "gain from signal") == 0).all()


def test_no_report_of_a_signal_after_the_as_of_date_is_seen(feeds, day_after):
    _, admissions, visits = feeds
    later = visits["report_date"] > pd.Timestamp(day_after(70))
    spoilt = visits.assign(count=visits["count"] * (1 + 9 * later))
    draws = [fitted(admissions, day_after(70), ed=x).draws() for x in (visits[~later], spoilt)]
    assert draws[0].equals(draws[1])
    assert not draws[0].equals(fitted(admissions, day_after(70)).draws())


def test_a_second_signal_does_not_repeat_what_the_first_has_said(feeds, day_after):
    _, admissions, visits = feeds
    twice = fitted(admissions, day_after(70), first=visits, second=visits)
    leads = twice.diagnostics().query("name == 'lead of signal'").groupby("at")["value"].mean()
    assert leads["first"] == pytest.approx(7, abs=0.5)
    assert leads["second"] != pytest.approx(7, abs=2)


def test_a_signal_of_rates_says_the_same_in_any_unit(feeds, day_after):
    _, admissions, visits = feeds
    first, second = (
        fitted(
            admissions,
            day_after(70),
            ed=visits.assign(rate=visits["count"] * x).drop(columns="count"),
        )
        for x in (1e-6, 1e-2)
    )
    assert np.allclose(newest(first), newest(second), atol=1)
    assert (diagnostic(first, "gain from signal") > 0.5).all()


def test_one_national_series_informs_every_area(feeds, day_after):
    _, admissions, visits = feeds
    nation = visits.groupby(["reference_date", "report_date"], as_index=False)["count"].sum()
    fit = fitted(admissions, day_after(70), ed=nation.assign(area_code="UK"))
    assert (diagnostic(fit, "gain from signal") > 0.1).all()


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda x: x.assign(area_code="Z" + x["area_code"]), "has areas that are not .*: ZA0, ZA1"),
        (lambda x: x[x["report_date"] < "2023-01-01"], "has nothing after 2022-12-24"),
        (lambda x: x[x["report_date"] > "2023-07-01"], "has no recent reports by 2023-05-10"),
    ],
)
def test_an_unusable_signal_is_named_and_stops_nothing(feeds, day_after, spoil, message):
    _, admissions, visits = feeds
    with pytest.warns(NowcastWarning, match=f"the signal ed {message}"):
        fit = fitted(admissions, day_after(70), ed=spoil(visits))
    assert fit.draws().equals(fitted(admissions, day_after(70)).draws())


def test_a_daily_signal_of_regions_is_put_on_the_feeds_weeks_and_areas(
    feeds, reports_of, day_after
):
    daily = np.arange(1, 401).reshape(2, 200, 1)
    signal = Triangle.from_reports(reports_of(daily, ["east", "west"], step=1))
    areas = pd.DataFrame({"area_code": AREAS[:3], "region_code": ["west", "east", "west"]})
    task = Task.of(Triangle.from_reports(feeds[1]), day_after(20), areas=areas)
    settled = with_signals(task, {"ed": signal}).signals["ed"].settled
    assert settled[:3, 2].tolist() == [daily[region, 8:15].sum() for region in (1, 0, 1)]
    assert np.isnan(settled[3:]).all() and np.isnan(settled[:, 0]).all()
