"""Reports that are further along than their lag says, or less far: a late day, or a new speed.

F(a) is the feed's usual share reported at age a. A hypothesis gives each cell an effective age a′:

    a report d days late    a′ = a + θ d    θ is 1 if cases arrive daily, and 0 with a fixed cut-off
    a change of speed       a′ = s a        for reference dates, or for the days, since the change

Each is weighed by how well it explains the growth of the feed's total from lag to lag and from
date to date. Models see the counts times F(a) / F(a′) under the posterior mean, and their draws
are then spread over the posterior.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import softmax

from nowcast_core.data.arrays import Bools, Floats, median_of_known
from nowcast_core.data.calendar import to_date
from nowcast_core.data.undated import ALTERNATIVES
from nowcast_core.data.window import Window

THETAS, THETA_PRIOR = np.linspace(0, 1, 5), np.array([0.4, 0.07, 0.06, 0.07, 0.4])
# Smaller changes of speed are the drift that the models follow by themselves.
SPEEDS = np.exp(np.r_[-1.1:-0.4:0.15, 0.5:1.2:0.15])
CHANGE_PRIOR = 0.01
# However clear a change is, this share of draws takes the counts at face value.
FACE_VALUE = 0.15
# The cells of one report err together, so each counts as this share of an observation.
CELL_WEIGHT = 0.5
DEGREES_OF_FREEDOM = 6
USUAL_SPANS, CHANGE_SPANS = 12, 3  # learned from, and searched for a change
MOST_LAGS = 14
NEGLIGIBLE = 0.02  # on the log scale


@dataclass(frozen=True, eq=False)
class Retiming:
    lead: Floats  # [time, lag], the posterior mean of log(F(a′) / F(a))
    factors: Floats  # [time, alternative], by which other hypotheses scale the final count
    warning: str | None

    def applied_to(self, window: Window, rng: np.random.Generator) -> Window:
        """Counts stay whole, by rounding at random."""
        times, lags = self.lead.shape
        scale, rest = np.exp(-self.lead), rng.random((*window.latest.shape, 1))
        age = (window.last_updated[:, None] - np.arange(times)).clip(0, lags - 1)
        latest = np.floor(window.latest * scale[np.arange(times), age] + rest[..., 0])
        return replace(window, counts=np.floor(window.counts * scale + rest), latest=latest)


def retime(window: Window, sound: Bools, rng: np.random.Generator) -> Retiming | None:
    """None if no report is out of its time. `sound` [report] marks those to learn from."""
    total = _Total.of(window, sound)
    if total is None:
        return None
    times, lags = window.counts.shape[1:]
    lead, factors, notes = np.zeros((times, lags)), np.zeros((times, ALTERNATIVES)), []
    for weigh in (_late_reports, _changes_of_speed):
        found = weigh(total, window)
        if found is None:
            continue
        leads, chance, spread, note = found
        mean = np.tensordot(chance, leads, 1)
        recent = np.arange(times - leads.shape[1], times)
        age = (np.flatnonzero(window.published)[-1] - recent).clip(0, lags - 1)
        now = (mean - leads)[:, np.arange(len(recent)), age]
        evenly = (rng.permutation(ALTERNATIVES) + 0.5) / ALTERNATIVES
        lead[recent] += mean
        factors[recent] += now[np.searchsorted(np.cumsum(spread)[:-1], evenly)].T
        total = total.without(lead)
        notes += [note] if note else []
    newest = np.flatnonzero(window.published)[-1] - window.first_lag
    factors[newest:] = factors[max(newest, 0)]
    if max(np.abs(lead).max(), np.abs(factors).max()) < NEGLIGIBLE:
        return None
    return Retiming(lead, np.exp(factors), "; ".join(notes) or None)


@dataclass(frozen=True, eq=False)
class _Total:
    """The log growth of the feed's total, from the date before and from the lag before.

    It is NaN unless both reports are sound.
    """

    growth: Floats  # [time, (by date, by lag) × lag]
    counting_variance: Floats  # the same
    weight: Floats  # the same; a date's growth from the one before counts only at its latest lag
    first_lag: int
    ages: Floats  # [lag], days, of a report that comes when due
    share: Floats  # [lag], F

    @classmethod
    def of(cls, window: Window, sound: Bools) -> "_Total | None":
        first, span = window.first_lag, window.axis.span
        times = min(len(sound), max(USUAL_SPANS * span, 2 * USUAL_SPANS))
        counts = window.counts[:, -times:, first:]
        if counts.shape[2] < 3 or times < (CHANGE_SPANS + 2) * span:
            return None
        earlier = np.full((2, *counts.shape), np.nan)
        earlier[0, :, 1:], earlier[1, ..., 1:] = counts[:, :-1], counts[..., :-1]
        both = np.isfinite(counts + earlier)
        now, then = (np.where(both, x, 0).sum(axis=1).clip(0) for x in (counts, earlier))
        usual = slice(times - CHANGE_SPANS * span)
        kept = (then[1, usual].sum(axis=0) + 1) / (now[1, usual].sum(axis=0) + 1)
        share = np.maximum.accumulate(np.r_[np.cumprod(kept[:0:-1])[::-1], 1.0].clip(max=1))
        if share[0] > 1 - NEGLIGIBLE:
            return None
        lags = min(int(np.argmax(share > 1 - NEGLIGIBLE)) + 1, MOST_LAGS)
        now, then = now[..., :lags], then[..., :lags]
        report = np.arange(-times, 0)[:, None] + first + np.arange(lags)
        in_turn = (sound & np.roll(sound, 1))[report.clip(max=-1)] & (then > 0) & (now > 0)
        growth = np.log(np.where(in_turn, now, np.nan) / then.clip(1))
        variance = (np.abs(now - [[[-1]], [[1]]] * then) + 1) / (now * then).clip(1)
        is_latest = np.cumsum(in_turn[0, :, ::-1], axis=1)[:, ::-1] == 1
        weight = np.hstack([is_latest, np.full(is_latest.shape, CELL_WEIGHT)])
        axis, last = window.axis, window.axis.index(window.reference_days[-1])
        since_start = window.lags[first:] + window.reference_days[-1] - axis.first_days(last) + 1.0
        since_start -= window.publications.days_since_due
        ages = np.maximum(since_start - axis.step / 2, since_start.clip(0.5) / 2)
        return cls(np.hstack([*growth]), np.hstack([*variance]), weight, first, ages, share)

    def leads(self, ages: Floats) -> Floats:
        """[..., time, lag] log(F(a′) / F(a)), with zeros before the first lag.

        Between two lags the delay is taken as Weibull.
        """
        known = np.log(self.ages), np.log(-np.log1p(-0.999 * self.share.clip(1e-6)))
        slope = (known[1][1] - known[1][0]) / (known[0][1] - known[0][0])
        at = np.log(np.maximum(ages, self.ages[0] / 4))
        hazard = np.exp(np.interp(at, *known) + slope * (at - known[0][0]).clip(max=0))
        leads = np.log(np.expm1(-hazard) / np.expm1(-np.exp(known[1])))
        return np.pad(leads, [(0, 0)] * (leads.ndim - 1) + [(self.first_lag, 0)])

    def explained(self, leads: Floats) -> Floats:
        """[..., time, lag] The part of `growth` that these leads account for."""
        leads = leads[..., self.first_lag : self.first_lag + self.growth.shape[1] // 2]
        return np.concatenate([np.diff(leads, axis=at, prepend=0.0) for at in (-2, -1)], axis=-1)

    def without(self, lead: Floats) -> "_Total":
        return replace(self, growth=self.growth - self.explained(lead)[-len(self.growth) :])

    def log_likelihood(self, growth: Floats, usual: Floats, span: int) -> Floats:
        """Of the newest dates' `growth` [hypothesis, time, lag], were they like `usual`.

        `usual` [1 or hypothesis, time, lag] starts on the first date of this total.
        """
        time = np.arange(len(self.growth))
        centre = np.stack(
            [median_of_known(usual[:, day::span], axis=1) for day in range(span)], axis=1
        )
        errors = np.abs(usual - centre[:, time[: usual.shape[1]] % span])
        seen = np.isfinite(errors)
        # Each weekday's centre has used up one of the errors.
        scale = np.sum(errors, axis=1, where=seen) / (seen.sum(axis=1) - span).clip(1)
        newest = time[-growth.shape[1] :]
        variance = scale[:, None] ** 2 + self.counting_variance[newest]
        squares = (growth - centre[:, newest % span]) ** 2 / variance / DEGREES_OF_FREEDOM
        terms = (DEGREES_OF_FREEDOM + 1) * np.log1p(squares) + np.log(variance)
        terms = np.where((seen.sum(axis=1) > 2 * span)[:, None], terms, np.nan)
        return -np.nansum(terms * self.weight[newest], axis=(1, 2)) / 2


# Each hypothesis' leads on the newest dates, its chance, its share of the draws, and a warning.
Hypotheses = tuple[Floats, Floats, Floats, str | None]


def _late_reports(total: _Total, window: Window) -> Hypotheses | None:
    publications, times = window.publications, len(window.reference_days)
    if window.axis.is_daily or not publications.is_regular or not publications.days_late.any():
        return None
    late = np.zeros(times + len(window.lags))
    inside = publications.age < times
    late[times - 1 - publications.age[inside]] = publications.days_late[inside]
    report = np.arange(times)[:, None] + total.first_lag + np.arange(len(total.ages))
    leads = total.leads(total.ages + THETAS[:, None, None] * late[report])
    growth = total.growth - total.explained(leads)[:, -len(total.growth) :]
    # An epidemic's growth persists from one period to the next.
    by_date = growth[..., : growth.shape[2] // 2]
    change = np.nan_to_num(by_date - median_of_known(by_date, axis=1)[:, None])
    concordance = np.sign(change[:, 1:] * change[:, :-1]).mean(axis=1, keepdims=True)
    by_date[:, 1:] -= np.sin(np.pi / 2 * concordance.clip(0)) * change[:, :-1]
    chance = softmax(np.log(THETA_PRIOR) + total.log_likelihood(growth, growth, 1))
    days, theta_sd = (
        int(publications.days_late[-1]),
        np.sqrt(chance @ (THETAS - chance @ THETAS) ** 2),
    )
    newest = leads[-1, times - 1 - publications.age[-1] - total.first_lag, total.first_lag]
    note = None
    if theta_sd * abs(newest) > NEGLIGIBLE:
        note = (
            f"the report of {to_date(publications.days[-1])} is {abs(days)} "
            f"day{'s' * (abs(days) > 1)} {'later' if days > 0 else 'earlier'} than usual. The feed "
            "has not shown whether that makes a report more complete, so the intervals are wider"
        )
    return leads, chance, chance, note


def _changes_of_speed(total: _Total, window: Window) -> Hypotheses | None:
    span, step, times = window.axis.span, window.step, len(total.growth)
    # How many steps ago it changed. In the newest report alone, a change looks like a real rise.
    since = np.arange(total.first_lag + 2, total.first_lag + CHANGE_SPANS * span + 2)
    recent = min(since[-1] + total.growth.shape[1] // 2, times - 2 * span)
    ago = np.arange(recent, 0, -1)[:, None]
    reported_ago = ago - total.first_lag - np.arange(len(total.ages))
    changed = since[:, None, None]
    by_date = total.ages * (ago <= changed)
    by_report = ((changed - total.first_lag + 1 - reported_ago) * step).clip(0, total.ages)
    extra = (SPEEDS - 1)[:, None, None, None] * np.concatenate([by_date, by_report])
    extra = np.concatenate([np.zeros((1, *extra.shape[2:])), *extra])
    few = replace(total, ages=total.ages[: MOST_LAGS + 1], share=total.share[: MOST_LAGS + 1])
    explained = total.explained(few.leads(few.ages + extra[..., : len(few.ages)]))
    usual = total.growth[None, : max(times - since[-1], 0)]
    evidence = total.log_likelihood(total.growth[-recent:] - explained, usual, span)
    evidence /= _design_effect(usual[0, :, usual.shape[2] // 2 :], span)
    evidence[1:] += np.log(CHANGE_PRIOR / (len(extra) - 1))
    chance = softmax(evidence)
    if chance[0] > 1 - FACE_VALUE:
        return None
    kept = np.union1d(0, np.flatnonzero(chance > chance[1:].max() / 100))
    chance = chance[kept] / chance[kept].sum()
    spread = np.r_[max(chance[0], FACE_VALUE), chance[1:] / chance[1:].sum()]
    spread[1:] *= 1 - spread[0]
    speed, at = divmod(int(kept[1:][chance[1:].argmax()]) - 1, 2 * len(since))
    day = window.reference_days[-min(since[at % len(since)], times)]
    note = (
        f"reporting seems to have become {'quicker' if SPEEDS[speed] > 1 else 'slower'} about "
        f"{to_date(day)}, with delays {1 / SPEEDS[speed]:.1f} times as long. The intervals allow "
        f"both for that and for a real {'rise' if SPEEDS[speed] > 1 else 'fall'}"
    )
    return total.leads(total.ages + extra[kept]), chance, spread, note


def _design_effect(by_lag: Floats, span: int) -> float:
    """How many times over the cells [time, lag] repeat one another, where reporting wanders.

    A change counts as abrupt only against the feed's usual runs of quick and slow reports.
    """
    time, lag = np.meshgrid(*map(np.arange, by_lag.shape), indexing="ij")
    centre = np.stack([median_of_known(by_lag[day::span], axis=0) for day in range(span)])
    signs = np.nan_to_num(np.sign(by_lag - centre[time[:, 0] % span]))
    effects = [1.0]
    for group in (time, time + lag):
        sums = np.bincount(group.ravel(), signs.ravel())
        runs = np.convolve(sums, np.ones(CHANGE_SPANS + span))
        effects.append(float(runs @ runs) / (CHANGE_SPANS + span) / max(np.abs(signs).sum(), 1))
    return float(max(effects))
