"""A fit at a glance, for a notebook: a few lines of text, and a chart."""

from collections import Counter
from collections.abc import Mapping
from difflib import get_close_matches

import numpy as np
import pandas as pd

from nowcast_core.data.arrays import Floats
from nowcast_core.data.calendar import to_datetimes
from nowcast_core.data.errors import NowcastError
from nowcast_core.data.task import Task
from nowcast_core.models.interface import AreaDraws
from nowcast_core.results.chart import BARS, INNER, ORANGE, OUTER, Chart, Layer, YUnit
from nowcast_core.results.draws import WHOLE_FEED, Totals, quantiles
from nowcast_core.results.headlines import MEDIAN_AND_ENDS
from nowcast_core.results.periods import Periods

SPANS_SHOWN = {"day": 6, "week": 26, "month": 18}  # of settled weeks or months


def summary_lines(task: Task, drawn: Mapping[int, AreaDraws], trend: pd.DataFrame) -> list[str]:
    """The total for the latest week or month, the next one's forecast, and the verdicts."""
    axis, lines = task.axis, []
    code = task.areas[0] if len(task.areas) == 1 else WHOLE_FEED
    if (found := _series(task, drawn, code)) is not None:
        target = next(name for name in ("sum7", "count", "rate") if name in found)
        now = int(np.searchsorted(task.result_days, task.headline_day))
        for at, kind in ((now, "Nowcast"), (now + axis.span, "Forecast")):
            if at < len(task.result_days) and (at == now or task.horizon):
                period = axis.name(int(task.result_days[at]))
                median, lower, upper = (
                    f"{x:,.4g}" if target == "rate" else f"{x:,.0f}"
                    for x in quantiles(found[target][at], MEDIAN_AND_ENDS)
                )
                period = f"the week to {period}" if target == "sum7" else period
                lines.append(f"{kind} for {period}: {median} (95% interval {lower} to {upper})")
        if shares := [found[name] for name in ("ratio7", "ratio") if name in found]:
            median, lower, upper = (f"{x:.2%}" for x in quantiles(shares[0][now], MEDIAN_AND_ENDS))
            lines.insert(1, f"As a share: {median} (95% interval {lower} to {upper})")
    verdicts = trend.drop_duplicates("area_code").set_index("area_code")["trend"]
    if code in verdicts:
        lines.append(f"Trend: {verdicts[code]}")
    if len(task.areas) > 1:
        tally = Counter(verdicts[verdicts.index.isin(task.areas)]).most_common()
        lines.append(f"Areas: {', '.join(f'{count} {word}' for word, count in tally)}")
    return lines


def fit_chart(task: Task, drawn: Mapping[int, AreaDraws], code: str | None) -> tuple[Chart, str]:
    """The chart of an area or a total, by default the whole feed, and that place's code."""
    axis = task.axis
    code = str(code or (task.areas[0] if len(task.areas) == 1 else WHOLE_FEED))
    if (found := _series(task, drawn, code)) is None:
        known = [task.areas[area] for area in drawn]
        close = get_close_matches(code, known, 1) or known[:1]
        raise NowcastError(
            f"the fit has no result for {code!r}; name an area, such as {close[0]!r}"
        )
    target: YUnit = "count" if "count" in found else "rate"
    first = axis.shift(int(task.result_days[0]), -SPANS_SHOWN[axis.unit] * axis.span)
    days = axis.between(max(first, int(task.window.reference_days[0])), int(task.result_days[-1]))

    def on_days(values: Floats, own_days: np.ndarray) -> Floats:
        return pd.Series(values, own_days).reindex(days).to_numpy(float)[None]

    def level(share: float) -> Floats:
        return on_days(quantiles(found[target], [share])[:, 0], task.result_days)

    members = [task.areas.index(code)] if code in task.areas else Totals(task).members[code]
    published = np.where(task.window.known, task.latest_published, np.nan)[members]
    reported = on_days(
        pd.DataFrame(published).sum(min_count=1).to_numpy(), task.window.reference_days
    )
    last = task.as_of if axis.is_daily else task.headline_day
    layers = [
        Layer("95% interval", "band", OUTER, level(0.025), level(0.975)),
        Layer("50% interval", "band", INNER, level(0.25), level(0.75)),
        Layer("Reported so far", "bars", BARS, reported),
        Layer("Nowcast", "line", ORANGE, level(0.5)),
    ]
    after = pd.Timestamp(to_datetimes([last])[0]) if last < days[-1] else None
    title = f"{target.capitalize()}s by {axis.unit}, reported and expected"
    return Chart(
        title, pd.DatetimeIndex(to_datetimes(days)), "date", target, layers, after, axis
    ), code


def _series(task: Task, drawn: Mapping[int, AreaDraws], code: str) -> dict[str, Floats] | None:
    periods = Periods(task)
    if code in task.areas:
        draws = drawn.get(task.areas.index(code))
        return None if draws is None else periods.targets(draws)
    return dict(periods.of_totals(drawn.items())).get(code)
