"""Run a model over areas, and turn its draws into targets. Nothing here knows any one model."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from itertools import chain, islice

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from nowcast_core.data.arrays import Floats, Ints
from nowcast_core.data.calendar import WEEK
from nowcast_core.data.strata import WHOLE_FEED as WHOLE_FEED
from nowcast_core.data.task import Task
from nowcast_core.forecasting import stage as forecast
from nowcast_core.models.interface import AreaDraws, Model, Shared
from nowcast_core.models.shares.model import draw_rates, learn_rates, with_ratio
from nowcast_core.models.shares.posterior import Shares
from nowcast_core.models.signals.stage import learn_effects, with_effects
from nowcast_core.models.unreported import with_unreported_cells
from nowcast_core.results import batches
from nowcast_core.results.totals import Totals as Totals
from nowcast_core.results.totals import numerator, share

# With fewer cases than this in a week, a model leans on earlier weeks more than on that one.
STEADYING_CASES = 10


@dataclass(frozen=True)
class Failure:
    cause: str


def learn(task: Task, model: Model) -> Shared:
    """The model's first step, with the task's own warnings."""
    shared = learn_rates(task, model) if task.triangle.is_rate else model.learn(task)
    if task.signals:
        shared = replace(shared, effects=learn_effects(task, partial(_sound, task, model, shared)))
    if task.denominator is not None:
        shared = replace(shared, shares=Shares.of(task))
    if getattr(model, "joins_forecast", False) and forecast.is_asked(task):
        drawn = draw_areas(task, model, shared, range(len(task.areas)), threads=1)
        shared = forecast.learn(
            task, shared, ((a, x) for a, x in drawn if isinstance(x, AreaDraws))
        )
    return replace(shared, warnings=task.warnings + shared.warnings)


def draw_areas(
    task: Task, model: Model, shared: Shared, areas: Sequence[int], threads: int | None = None
) -> Iterator[tuple[int, AreaDraws | Failure]]:
    """Each area's draws, in order. One that fails does not stop the others."""

    def finish(area: int, draws: AreaDraws | Failure) -> AreaDraws | Failure:
        if isinstance(draws, Failure):
            return draws
        if shared.effects:
            draws = with_effects(task, shared.effects, area, draws)
        draws = with_ratio(task, shared.shares, area, draws) if task.denominator else draws
        return forecast.draw(task, shared, area, draws)

    def draw(batch: Sequence[int]) -> list[tuple[int, AreaDraws | Failure]]:
        return [*zip(batch, map(finish, batch, _nowcasts(task, model, shared, batch)), strict=True)]

    threads, size = threads or cores(), batches.AREAS if hasattr(model, "draw_batch") else 1
    waiting = (areas[at : at + size] for at in range(0, len(areas), size))
    if threads == 1:
        yield from chain.from_iterable(map(draw, waiting))
        return
    with ThreadPoolExecutor(threads) as pool:
        # Enough to keep the threads busy, and few enough to bound memory.
        ahead = threads + batches.AREAS // size
        started = deque(pool.submit(draw, batch) for batch in islice(waiting, ahead))
        while started:
            drawn = started.popleft().result()
            started.extend(pool.submit(draw, batch) for batch in islice(waiting, 1))
            yield from drawn


def _as_published(task: Task, area: int, draws: AreaDraws) -> AreaDraws:
    """The model saw one timing of the reports, and no dumps. Allow for others, and add those."""
    count, size = draws.count, draws.count.shape[1]
    if task.retiming:
        factors = task.retiming.factors[task.time.clip(0, len(task.retiming.factors) - 1)]
        scale = factors[:, np.arange(size) % factors.shape[1]] if size > 1 else 1.0
        known = (task.as_published - task.dumped)[area, :, None]
        count = np.rint(count * scale) if size > 1 else count
        count = np.maximum(count, known * (known > task.reported[area, :, None]))
        if draws.intensity is not None and draws.drift is not None:
            draws = replace(draws, intensity=draws.intensity * scale, drift=draws.drift * scale)
    if len(task.dumps.cases):
        count = count + task.dumped[area, :, None]
    return replace(draws, count=count)


def _nowcasts(
    task: Task, model: Model, shared: Shared, areas: Sequence[int]
) -> list[AreaDraws | Failure]:
    """The model's draws from the feed's own reports. A batch that fails is drawn area by area."""
    streams = [task.generator(f"area {task.areas[area]}") for area in areas]
    if task.triangle.is_rate:
        return [*map(partial(draw_rates, task, shared.shares), areas, streams)]
    try:
        if hasattr(model, "draw_batch"):
            drawn = model.draw_batch(task, shared, np.array(areas), streams)
        else:
            drawn = [*map(partial(model.draw, task, shared), areas, streams)]
    except Exception as error:
        if len(areas) == 1:
            return [Failure(f"{type(error).__name__}: {error}")]
        return [draws for area in areas for draws in _nowcasts(task, model, shared, [area])]
    return [*map(partial(_completed, task, model), areas, drawn)]


def _completed(task: Task, model: Model, area: int, draws: AreaDraws) -> AreaDraws | Failure:
    for values in (draws.count, draws.intensity, draws.drift):
        if values is not None and not np.isfinite(values).all():
            return Failure("the model gave draws that are not finite")
    if not getattr(model, "estimates_unreported", False):
        draws = with_unreported_cells(task, area, draws)
    draws = _as_published(task, area, draws)
    draws = _with_settled_days(draws, task.at_truth_lag[area])
    return _with_imputation_error(task, area, draws)


def _sound(task: Task, model: Model, shared: Shared, area: int) -> AreaDraws | None:
    (draws,) = _nowcasts(task, model, shared, [area])
    return None if isinstance(draws, Failure) else draws


def _with_settled_days(draws: AreaDraws, settled: Floats) -> AreaDraws:
    """Replace the draws of days that have reached truth_lag by their known counts."""
    if not len(settled):
        return draws
    count = draws.count.copy()
    known = np.flatnonzero(~np.isnan(settled))
    count[known] = settled[known, None]
    return replace(draws, count=count)


def _with_imputation_error(task: Task, area: int, draws: AreaDraws) -> AreaDraws:
    """The model saw one imputation; move each draw to another.

    The imputed cases are swapped. What the model adds to them, and its intensity, are scaled by
    the change that this makes to the trailing week.
    """
    size = draws.count.shape[1]
    if not task.imputations or size == 1:
        return draws
    rng, known = task.generator(f"imputation {task.areas[area]}"), task.reported[area][:, None]
    error = np.sum([found.errors(area, task.days, rng) for found in task.imputations], axis=0)
    error = error[:, np.arange(size) % error.shape[1]] * (task.time >= 0)[:, None]
    end = np.minimum(task.days, task.window.reference_days[-1])[:, None]
    week = (task.days <= end) & (task.days > end - WEEK)
    scale = 1 + (week @ error) / (week @ known.clip(0) + STEADYING_CASES)
    count = np.rint(known + error + (draws.count - known) * scale).clip(0)
    if draws.intensity is None or draws.drift is None:
        return replace(draws, count=count)
    return replace(draws, count=count, intensity=draws.intensity * scale, drift=draws.drift * scale)


def targets(task: Task, draws: AreaDraws) -> dict[str, Floats]:
    """[result day, ..., draw] for each target that the model and the time step allow."""
    found = {main_target(task): draws.count[task.lead_in :]}
    if task.axis.is_daily and not task.triangle.is_rate:
        found["sum7"] = sum7(draws.count) if draws.sum7 is None else draws.sum7[task.lead_in :]
    if draws.intensity is not None and draws.drift is not None:
        found["intensity"] = draws.intensity[task.lead_in :]
        found["drift"] = draws.drift[task.lead_in :]
    return found | ratios(task, draws)[0]


def main_target(task: Task) -> str:
    return "rate" if task.triangle.is_rate else "count"


def ratios(
    task: Task, draws: AreaDraws, sums: Callable[[Floats], Floats] | None = None
) -> tuple[dict[str, Floats], dict[str, Floats]]:
    """The targets that are ratios, and their denominators: by result day, or of these `sums`."""
    if draws.ratio is None or draws.denominator is None:
        return {}, {}
    found, weights = {}, {}
    if sums is None:
        found["ratio"], weights["ratio"] = (
            draws.ratio[task.lead_in :],
            draws.denominator[task.lead_in :],
        )
    if sums is not None or task.axis.is_daily:
        name, sums = ("ratio", sums) if sums else ("ratio7", sum7)
        weights[name] = sums(draws.denominator)
        found[name] = share(sums(numerator(draws.ratio, draws.denominator)), weights[name])
    return found, weights


def sum7(values: Floats) -> Floats:
    """Sums of seven days along the first axis, which shrinks by six."""
    return sliding_window_view(values, WEEK, axis=0).sum(axis=-1, dtype=float)


def quantiles(draws: Floats, levels: Iterable[float]) -> Floats:
    """[..., level] from [..., draw], as values that were drawn, so counts stay whole."""
    return sorted_quantiles(np.sort(draws, axis=-1), levels)


def sorted_quantiles(ordered: Floats, levels: Iterable[float]) -> Floats:
    return ordered.take(_ranks(tuple(levels), ordered.shape[-1]), axis=-1)


@lru_cache(maxsize=16)
def _ranks(levels: tuple[float, ...], size: int) -> Ints:
    return (np.ceil(np.round(np.array(levels) * size, 6)).astype(int) - 1).clip(0, size - 1)


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
