"""The two steps of using signals: learn their effects, then move any area's draws by them."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from nowcast_core.data import rates
from nowcast_core.data.arrays import Floats, Ints
from nowcast_core.data.signals import Signal
from nowcast_core.data.task import Task
from nowcast_core.models.interface import AreaDraws, Diagnostic
from nowcast_core.models.signals.effect import Effect, Update
from nowcast_core.models.signals.growth import Regression, over_leads

# The feed as a whole is taken as its largest areas, which are drawn in the first step too.
WHOLE_AREAS = 24
LONGEST_LEAD = {"day": 10, "week": 2, "month": 1}  # periods
HALF_LIFE = {"day": 120, "week": 52, "month": 24}  # periods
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
        lead, x, fit = _regress(by_lead, np.dstack([terms, given]), weight)
        own_lead, own_x, own = _regress(
            own_by_lead - by_lead, np.dstack([own_terms, own_given]), weight
        )
        update = None
        if fit.trust and np.isfinite(observed := x[0, -1] - given[0, -1] @ fit.slopes[2:]):
            update = Update.of(fit.slopes[:2] @ growth, observed, fit.variance[0], fit.trust)
            growth = growth + update.shift(growth)
            given = np.dstack([given, x])
        observed = own_x[:, -1] - own_given[:, -1] @ own.slopes[2:]
        if own.trust:
            own_given = np.dstack([own_given, np.nan_to_num(own_x)])
        days = (lead if update else own_lead if own.trust else np.nan) * task.axis.step
        effects.append(
            Effect(name, days, update, growth, observed, own.slopes[:2], own.variance, own.trust)
        )
    return tuple(effects)


def with_effects(task: Task, effects: tuple[Effect, ...], area: int, draws: AreaDraws) -> AreaDraws:
    """The diagnostic `gain from signal` is the share that it takes off the variance of growth."""
    areas, diagnostics = np.array([area]), list(draws.diagnostics)
    for effect in effects:
        growth = _growth_of_draws(task, areas, draws.count)
        before = growth[0].var()
        if effect.whole:
            draws = _moved(task, area, draws, effect.whole)
            growth = _growth_of_draws(task, areas, draws.count)
        if update := effect.of_area(area, growth):
            draws = _moved(task, area, draws, update)
            growth = _growth_of_draws(task, areas, draws.count)
        gain = max(1 - growth[0].var() / before, 0) if before > 0 else 0
        diagnostics.append(Diagnostic("gain from signal", effect.name, float(gain)))
        diagnostics.append(Diagnostic("lead of signal", effect.name, effect.lead))
    return replace(draws, diagnostics=tuple(diagnostics))


def _moved(task: Task, area: int, draws: AreaDraws, update: Update) -> AreaDraws:
    offset = _offset(task.window.latest[area], task.triangle.is_rate)

    def move(values: Floats) -> Floats:
        values = values.astype(float).clip(0) + offset
        return (values * np.exp(update.shift(np.log(values)).clip(-2, 2)) - offset).clip(0)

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


def _regress(by_lead: Floats, terms: Floats, weight: Floats) -> tuple[float, Floats, Regression]:
    """The mean lead in periods, the signal averaged over the leads, and its regression."""
    of_leads = over_leads(by_lead, terms, weight)[:, None, None]
    known = (of_leads * np.isfinite(by_lead)).sum(axis=0)
    signal = np.nansum(of_leads * by_lead, axis=0) / np.where(known > 0.5, known, np.nan)
    lead = float(of_leads.ravel() @ np.arange(len(by_lead)))
    return lead, signal, Regression.of(signal, terms, weight)


def _offset(values: Floats, is_rate: bool) -> float:
    return OFFSET_SHARE * float(np.nanmean(values)) + 1e-300 if is_rate else 1.0


def _growth_of_draws(task: Task, areas: Ints, count: Floats) -> Floats:
    """[2, draw] G of the headline's span and of the one before, from these areas' summed draws."""
    span, latest = task.axis.span, task.window.latest[areas].sum(axis=0)
    time = task.window.time_of(task.headline_day) - np.arange(3 * span)
    day = time - task.time[0]
    values = np.where(day[:, None] >= 0, count[day.clip(0)], latest[time.clip(0), None])
    sums = values.reshape(3, span, -1).sum(axis=1).clip(0)
    return -np.diff(np.log(sums + _offset(latest, task.triangle.is_rate)), axis=0)


def _past_growth(task: Task, counts: Floats) -> Floats:
    """[series, time, 2] The same, from the latest counts [series, time]."""
    span = task.axis.span
    padded = np.pad(counts, [(0, 0), (3 * span - 1, 0)], constant_values=np.nan)
    recent = np.lib.stride_tricks.sliding_window_view(padded, 3 * span, axis=1)[..., ::-1]
    sums = recent.reshape(*counts.shape, 3, span).sum(axis=3).clip(0)
    return -np.diff(np.log(sums + _offset(np.nan_to_num(counts), task.triangle.is_rate)), axis=2)


def _signal_growth(task: Task, signal: Signal, whole: Ints, times: int) -> tuple[Floats, Floats]:
    """[lead, 1, time] and [lead, area, time]: the growth of the whole's signal and each area's, as
    it stood when each period was the headline. An area with the whole's own signal has NaN."""
    axis, theirs, span = task.axis, signal.triangle.axis, task.axis.span
    period = axis.index(task.headline_day) + np.arange(1 - times - span, 1)
    day = task.as_of - task.headline_day + axis.labels(period)
    length = max(axis.span_days // theirs.step, 1)  # of the signal's periods in a span
    leads = np.arange(LONGEST_LEAD[axis.unit] + 1)
    # Each lead's span ends in the signal's period whose last day is nearest to its own.
    ends = axis.last_days(period - leads[:, None])
    ends = theirs.containing(ends + 1 + theirs.step // 2) - 1
    series = np.unique(signal.source[signal.source >= 0])
    back = ends[0] - ends  # [lead, time]
    offsets = np.arange(back.max() + length)
    values = signal.known_on(series[:, None, None], ends[0, :, None] - offsets, day[:, None])
    sums = np.lib.stride_tricks.sliding_window_view(values, length, axis=2).sum(axis=3).clip(0)
    sums = sums[:, np.arange(len(period)), back].transpose(1, 0, 2)  # [lead, series, time]
    later, earlier = sums[..., span:], sums[..., :-span]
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
