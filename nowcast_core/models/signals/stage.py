"""The two steps of using signals: learn their effects, then move any area's draws by them."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from nowcast_core.data import rates
from nowcast_core.data.arrays import Floats, Ints
from nowcast_core.data.signals import Signal
from nowcast_core.data.task import Task
from nowcast_core.models.interface import AreaDraws, Diagnostic
from nowcast_core.models.signals.effect import Effect, Update, shift
from nowcast_core.models.signals.growth import GROWTHS, Regression, over_leads

# The feed as a whole is taken as its largest areas, which are drawn in the first step too.
WHOLE_AREAS = 24
LONGEST_LEAD = {"day": 21, "week": 3, "month": 2}  # periods
HALF_LIFE = {"day": 240, "week": 104, "month": 48}  # periods
# A span is learned from once this share of max_delay has passed.
MATURE = 0.4
OFFSET_SHARE = 0.01  # of a rate's mean, added before its logarithm is taken


def learn_effects(task: Task, draw: Callable[[int], AreaDraws | None]) -> tuple[Effect, ...]:
    """`draw` gives an area's draws, or None if the model fails there."""
    window, everywhere = task.window, np.arange(len(task.areas))
    parts = task.strata.disjoint(task.areas, everywhere) if task.strata else everywhere
    parts = parts[~task.is_quiet[parts]]
    largest = parts[np.argsort(-window.latest[parts].sum(axis=1), kind="stable")[:WHOLE_AREAS]]
    drawn = {area: found for area in largest.tolist() if (found := draw(area))}
    if not drawn:
        return ()
    whole, end = np.array(list(drawn)), int(window.time_of(task.headline_day)) + 1
    growth = _growth_of_draws(task, whole, np.sum([x.count for x in drawn.values()], axis=0))
    past = np.where(window.known | ~window.unreported, window.latest, np.nan)[:, : max(end, 1)]
    terms = _past_growth(task, past[whole].sum(axis=0, keepdims=True))
    own_terms = _past_growth(task, past) - terms
    age = np.arange(past.shape[1])[::-1]
    is_mature = task.as_of - window.reference_days[: len(age)] >= MATURE * task.max_delay
    weight = is_mature * (age > 0) * 0.5 ** (age / HALF_LIFE[task.axis.unit]) / task.axis.span
    # Each signal is judged given those before it, so that two alike do not count twice.
    given, own_given = np.ones((*terms.shape[:2], 1)), np.ones((*own_terms.shape[:2], 1))
    effects = []
    for name, signal in task.signals.items():
        by_lead, own_by_lead = _signal_growth(task, signal, whole, len(age))
        own_by_lead -= by_lead
        of_whole, of_areas = np.dstack([terms, given]), np.dstack([own_terms, own_given])
        evidence = [
            Regression.of(x, of_whole, weight).evidence
            + Regression.of(own_x[whole], of_areas[whole], weight).evidence
            for x, own_x in zip(by_lead, own_by_lead, strict=True)
        ]
        of_leads = over_leads(np.array(evidence), np.isfinite(by_lead[:, 0, -1]), task.axis.span)
        x, own_x = _averaged(by_lead, of_leads), _averaged(own_by_lead, of_leads)
        fit, own = Regression.of(x, of_whole, weight), Regression.of(own_x, of_areas, weight)
        update = None
        if fit.trust and np.isfinite(observed := x[0, -1] - given[0, -1] @ fit.slopes[GROWTHS:]):
            update = Update.of(fit.slopes[:GROWTHS] @ growth, observed, fit.variance[0], fit.trust)
            growth = growth + shift(growth, [update])
            given = np.dstack([given, x])
        observed = own_x[:, -1] - own_given[:, -1] @ own.slopes[GROWTHS:]
        if own.trust:
            own_given = np.dstack([own_given, np.nan_to_num(own_x)])
        lead = float(of_leads @ np.arange(len(of_leads))) * task.axis.step
        days = lead if update or own.trust else np.nan
        effects.append(
            Effect(
                name, days, update, growth, observed, own.slopes[:GROWTHS], own.variance, own.trust
            )
        )
    return tuple(effects)


def with_effects(task: Task, effects: tuple[Effect, ...], area: int, draws: AreaDraws) -> AreaDraws:
    """The diagnostic `gain from signal` is the share that it takes off the variance of growth."""
    growth = _growth_of_draws(task, np.array([area]), draws.count)
    updates, diagnostics = [], list(draws.diagnostics)
    for effect in effects:
        before = growth[0].var()
        if effect.whole:
            updates.append(effect.whole)
            growth = growth + shift(growth, updates[-1:])
        if update := effect.of_area(area, growth):
            updates.append(update)
            growth = growth + shift(growth, updates[-1:])
        gain = max(1 - growth[0].var() / before, 0) if before > 0 else 0
        diagnostics.append(Diagnostic("gain from signal", effect.name, float(gain)))
        diagnostics.append(Diagnostic("lead of signal", effect.name, effect.lead))
    draws = _moved(task, area, draws, updates) if updates else draws
    return replace(draws, diagnostics=tuple(diagnostics))


def _moved(task: Task, area: int, draws: AreaDraws, updates: list[Update]) -> AreaDraws:
    offset = _offset(task.window.latest[area], task.triangle.is_rate)

    def move(values: Floats) -> Floats:
        values = values.clip(0) + offset
        factor = np.exp(shift(np.log(values, dtype=np.float32), updates).clip(-2, 2))
        return (values * factor - offset).clip(0)

    # A count stays above what has been reported, unless the model itself allows a fall.
    least = np.minimum(draws.count.min(axis=1), task.reported[area])[:, None]
    if task.triangle.is_rate:
        is_fixed = np.ptp(draws.count, axis=1, keepdims=True) == 0
        count = np.where(
            is_fixed, draws.count, move(draws.count).clip(0, rates.ceiling(task.triangle))
        )
    else:
        count = np.maximum(np.rint(move(draws.count)), least)
    draws = replace(draws, count=count, sum7=None if draws.sum7 is None else move(draws.sum7))
    if draws.intensity is None or draws.drift is None:
        return draws
    step = task.axis.step
    intensity = move(np.vstack([draws.intensity[:1] - step * draws.drift[:1], draws.intensity]))
    return replace(draws, intensity=intensity[1:], drift=np.diff(intensity, axis=0) / step)


def _averaged(by_lead: Floats, of_leads: Floats) -> Floats:
    """[series, time] Unknown where most of the leads' weight is."""
    known = np.tensordot(of_leads, np.isfinite(by_lead), 1)
    return np.tensordot(of_leads, np.nan_to_num(by_lead), 1) / np.where(known > 0.5, known, np.nan)


def _offset(values: Floats, is_rate: bool) -> float:
    return OFFSET_SHARE * float(np.nanmean(values)) + 1e-30 if is_rate else 1.0


def _growth_of_draws(task: Task, areas: Ints, count: Floats) -> Floats:
    """[span, draw] G of the headline's span and those before, from these areas' summed draws."""
    span, latest = task.axis.span, task.window.latest[areas].sum(axis=0)
    time = task.window.time_of(task.headline_day) - np.arange((GROWTHS + 1) * span)
    day = time - task.time[0]
    values = np.where(day[:, None] >= 0, count[day.clip(0)], latest[time.clip(0), None])
    sums = values.reshape(GROWTHS + 1, span, -1).sum(axis=1).clip(0)
    return -np.diff(np.log(sums + _offset(latest, task.triangle.is_rate)), axis=0)


def _past_growth(task: Task, counts: Floats) -> Floats:
    """[series, time, span] The same, from the latest counts [series, time]."""
    span = task.axis.span
    padded = np.pad(counts, [(0, 0), ((GROWTHS + 1) * span - 1, 0)], constant_values=np.nan)
    recent = sliding_window_view(padded, (GROWTHS + 1) * span, axis=1)[..., ::-1]
    sums = recent.reshape(*counts.shape, GROWTHS + 1, span).sum(axis=3).clip(0)
    return -np.diff(np.log(sums + _offset(np.nan_to_num(counts), task.triangle.is_rate)), axis=2)


def _compared_spans(task: Task, signal: Signal, series: Ints, times: int) -> list[Floats]:
    """[lead, series, time] The signal's sums in a span and in the one before, at equal lags, as
    they stood when each period was the headline."""
    axis, theirs, reports = task.axis, signal.triangle.axis, signal.triangle.report_days
    period = axis.index(task.headline_day) + np.arange(1 - times, 1) - [[0], [axis.span]]
    days = task.as_of - task.headline_day + axis.labels(period)
    if theirs.is_daily:  # where either day had no report, both go back to the same lags
        days -= (days - reports[np.searchsorted(reports, days, "right") - 1]).clip(0).max(axis=0)
    length = max(axis.span_days // theirs.step, 1)  # of the signal's periods in a span
    leads, found = np.arange(LONGEST_LEAD[axis.unit] + 1)[:, None], []
    for last, day in zip(period, days, strict=True):
        # Each lead's span ends in the signal's period whose last day is nearest to its own.
        ends = theirs.containing(axis.last_days(last - leads) + 1 + theirs.step // 2) - 1
        back = ends[0] - ends
        periods = ends[0, :, None] - np.arange(back.max() + length)
        values = signal.known_on(series[:, None, None], periods, day[:, None])
        sums = sliding_window_view(values, length, axis=2).sum(axis=3).clip(0)
        found.append(sums[:, np.arange(times), back].transpose(1, 0, 2))
    return found


def _signal_growth(task: Task, signal: Signal, whole: Ints, times: int) -> tuple[Floats, Floats]:
    """[lead, 1, time] for the whole, and [lead, area, time]; NaN with no signal of its own."""
    series = np.unique(signal.source[signal.source >= 0])
    later, earlier = _compared_spans(task, signal, series, times)
    offset = _offset(signal.triangle.count, signal.is_rate)
    own = np.log((later + offset) / (earlier + offset))
    index = np.searchsorted(series, signal.source)
    # Counts are added up. Rates are weighted by the size of the feed's areas.
    size = task.window.latest.sum(axis=1).clip(0) * (signal.source >= 0)
    share = np.bincount(index[whole], size[whole], len(series))
    share = share / (share.sum() + 1e-300) if signal.is_rate else np.sign(share)
    compared = share[:, None] * np.isfinite(own)
    later, earlier = (np.nansum(x * compared, axis=1, keepdims=True) for x in (later, earlier))
    is_known = compared.sum(axis=1, keepdims=True) > share.sum() / 2
    of_whole = np.where(is_known, np.log((later + offset) / (earlier + offset)), np.nan)
    has_own = (signal.source >= 0) & (len(series) > 1)
    return of_whole, np.where(has_own[:, None], own[:, index], np.nan)
