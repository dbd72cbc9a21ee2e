"""How many of the recent cases the rules leave out."""

from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from nowcast_core.data.arrays import Floats, Ints
from nowcast_core.data.calendar import to_date
from nowcast_core.data.rows import Rows
from nowcast_pipeline.ingest.findings import HIDDEN, NO_COUNT, RECENT_DAYS, Loss
from nowcast_pipeline.ingest.read.timing import MISSING


@dataclass(frozen=True, eq=False)
class LeftOut:
    rows: Rows  # either date may be MISSING
    cause: str  # follows "cases"


def recent_losses(
    left_out: list[LeftOut], kept: Rows, undated: Rows, are_increments: bool
) -> dict[date, Loss]:
    """For each report date that has one. `kept` and `undated` are sorted totals so far.

    An increment belongs to its report date and a total to its reference date. Cases with no
    believable date are spread over time as the others are.
    """
    if not any(len(part.rows) for part in left_out):
        return {}
    days = np.unique(kept.report)
    counted = _recent(kept.report if are_increments else kept.reference, kept.added, days)
    counted += _recent(undated.report, undated.added, days) * are_increments
    spread = counted / max(kept.added.sum() + undated.added.sum(), 1)
    lost: dict[str, Floats] = {}
    for part in left_out:
        rows = part.rows
        if part.cause in (HIDDEN, NO_COUNT):  # one is the likely least
            rows = rows.counting(np.ones(len(rows)))
        day, cases = _placed(rows, kept, are_increments)
        unplaced = cases[day == MISSING].sum()
        lost[part.cause] = lost.get(part.cause, 0) + _recent(day, cases, days) + spread * unplaced
    total = np.sum(list(lost.values()), axis=0)
    return {
        to_date(days[at]): Loss(
            round(total[at]),
            round(float(total[at] / (total[at] + max(counted[at], 0))), 4),
            tuple(sorted((c for c in lost if lost[c][at] > 0), key=lambda c: -lost[c][at])),
        )
        for at in np.flatnonzero(total > 0.5)
    }


def _placed(rows: Rows, kept: Rows, are_increments: bool) -> tuple[Ints, Floats]:
    """Each loss's day and cases. A total is not lost if another row gives its date's count."""
    first, last = kept.reference.min(), kept.report.max()
    if not are_increments:
        cell, held = (pd.MultiIndex.from_arrays([r.area, r.reference]) for r in (rows, kept))
        rows = rows.take(~cell.isin(held)).in_order()
        rows = rows.take(np.roll(rows.is_first, -1))
    day = np.where(rows.reference >= first, np.minimum(rows.reference, last), MISSING)
    if are_increments:
        day = np.where((rows.report >= first) & (rows.report <= last), rows.report, day)
    return day, np.nan_to_num(rows.count).clip(0)


def _recent(day: Ints, cases: Floats, ends: Ints) -> Floats:
    """[end] The cases in the RECENT_DAYS up to each end day."""
    order = np.argsort(day, kind="stable")
    running = np.r_[0.0, np.cumsum(cases[order])]
    upper, lower = np.searchsorted(day[order], [ends, ends - RECENT_DAYS], side="right")
    return running[upper] - running[lower]
