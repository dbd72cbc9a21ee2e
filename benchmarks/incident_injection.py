"""Break a sound feed's last reports in known ways, to see whether the break is found."""

from dataclasses import replace

import numpy as np

from nowcast_core import Triangle

HELD_REPORTS = 5  # a backlog builds up over this many
REVISED_LAGS = (3, 14)


def inject(
    triangle: Triangle, kind: str, day: int, areas: list[str], size: float = 1.0, seed: int = 0
) -> Triangle:
    """The triangle up to `day`, with a fault in that day's report for these areas.

    `size` is the share of the day's news lacking (shortfall), the share of each of the five
    reports before that was held back until this one (backlog), or the share of the cases at
    lags 3 to 14 that is taken away (revision).
    """
    rng = np.random.default_rng(seed)
    seen = triangle.select(triangle.report <= day)
    chosen = np.isin(seen.areas, areas)[seen.area]
    today = chosen & (seen.report == day)
    if kind in ("missing_report", "missing_area"):
        return seen.select(~today)
    if kind == "stale":
        lacking = seen.increment * today
    elif kind == "shortfall":
        lacking = rng.binomial(seen.increment.clip(0) * today, size)
    elif kind == "revision":
        lag = seen.report - seen.reference
        revised = today & (lag >= REVISED_LAGS[0]) & (lag <= REVISED_LAGS[1])
        lacking = rng.binomial(seen.count.clip(0) * revised, size)
    else:
        holding = chosen & np.isin(seen.report, seen.report_days[-HELD_REPORTS - 1 : -1])
        held = rng.binomial(seen.increment.clip(0) * holding, size)
        running = held.cumsum()
        before_cell = np.maximum.accumulate(np.where(seen.is_first, running - held, 0))
        lacking = (running - before_cell) * ~today
    return replace(seen, count=seen.count - lacking)
