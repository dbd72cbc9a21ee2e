"""Leave out the areas that are totals of other areas."""

import numpy as np
import pandas as pd

from nowcast_core.data import sums
from nowcast_core.data.arrays import Bools, Floats, Ints
from nowcast_core.data.rows import Rows
from nowcast_pipeline.ingest import vocabulary as v
from nowcast_pipeline.ingest.findings import Findings
from nowcast_pipeline.ingest.read.areas import Areas
from nowcast_pipeline.ingest.read.tiers import some

MOST_DATES, MOST_CELLS = 1_000, 5_000_000


def named_totals(areas: Areas, totals: tuple[str, ...]) -> tuple[Bools, list[str]]:
    """[area] Those to leave out, listed by their whole code or by one column's value.

    States for all ages, beside ages for the whole country, are margins: with no finer rows, both
    sets stay. The second result is then the labels that mark them.
    """
    listed = {code.strip().casefold() for code in totals}
    is_total = np.array(
        [part.where(lambda value: value.casefold() in listed) for part in areas.parts]
    )
    drop = np.array([code.casefold() in listed for code in areas.codes])
    if len(is_total) > 1 and is_total.any(axis=0).all():
        labels = [value for part in areas.parts for value in part.values]
        finest = is_total.sum(axis=0) == is_total.sum(axis=0).min()
        return drop | ~finest, [label for label in labels if label.casefold() in listed]
    return drop | is_total.any(axis=0), []


def find_totals(areas: Areas, rows: Rows, found: Findings) -> tuple[str, ...]:
    """What `named_totals` needs to leave out the totals among these sorted totals so far."""
    present = np.flatnonzero(np.bincount(rows.area))
    if len(present) < 2:
        return ()
    latest, drop = _latest(rows, present), np.zeros(len(present), bool)
    values = np.column_stack([part.index[present] for part in areas.parts])  # [area, column]
    is_total = np.zeros(values.shape, bool)
    labels = []
    for column, part in enumerate(areas.parts):
        rest = np.unique(np.delete(values, column, axis=1), axis=0, return_inverse=True)[1].ravel()
        split = np.bincount(rest)[rest] > 1
        if not split.any() or column in areas.measure_parts:
            continue
        used, matrix = _by_value(latest[split], values[split, column], rest[split])
        codes = [part.values[value] for value in used]
        totals = _totals_among(matrix, codes, column == 0 and areas.one_tier, found)
        labels += [codes[at] for at in totals]
        is_total[:, column] = np.isin(values[:, column], used[totals])
        drop |= is_total[:, column] & (np.bincount(rest, ~is_total[:, column])[rest] > 0)
    # An area that gives only its total over ages has no parts to stand for it, and so must stay.
    alone = is_total.any(axis=1) & ~drop
    if alone.any() and not is_total.any(axis=1).all():
        _, margin = np.unique(is_total[alone], axis=0, return_inverse=True)
        drop[alone] = margin.ravel() != np.bincount(margin.ravel()).argmax()
        labels = [areas.codes[area] for area in present[drop]]
    return tuple(sorted(set(labels)))


def _latest(rows: Rows, present: Ints) -> Floats:
    """[area, reference date] The last count: zero if there is no row, and NaN if it is blank."""
    days = np.sort(pd.unique(rows.reference))
    days = days[-max(1, min(MOST_DATES, MOST_CELLS // len(present))) :]
    rows = rows.take(np.roll(rows.is_first, -1) & (rows.reference >= days[0]))
    latest = np.zeros((len(present), len(days)))
    latest[np.searchsorted(present, rows.area), np.searchsorted(days, rows.reference)] = rows.count
    return latest


def _by_value(latest: Floats, value: Ints, rest: Ints) -> tuple[Ints, Floats]:
    """One column's values, and for each its counts by the other columns and the date."""
    used, value = np.unique(value, return_inverse=True)
    _, rest = np.unique(rest, return_inverse=True)
    groups = min(rest.max() + 1, max(1, MOST_CELLS // (len(used) * latest.shape[1])))
    matrix = np.zeros((len(used), groups, latest.shape[1]))
    np.add.at(matrix, (value, rest % groups), latest)
    matrix = matrix.reshape(len(used), -1)
    whole = ~np.isnan(matrix).any(axis=0)
    if matrix[:, whole].any(axis=0).sum() >= sums.NOISE_CELLS // 2:
        return used, matrix[:, whole]
    return used, np.nan_to_num(matrix)


def _totals_among(matrix: Floats, codes: list[str], one_tier: bool, found: Findings) -> list[int]:
    sizes = matrix.sum(axis=1)
    labelled = np.array([bool(v.TOTAL.fullmatch(code)) for code in codes])
    # "All Saints" is no total, unless it is as large as one.
    largest = sizes[~labelled].max(initial=0)
    is_total = labelled & ((sizes >= largest) | np.array(["total" in c.lower() for c in codes]))
    if is_total.all():
        return []

    def remove(totals: list[int]) -> None:
        is_total[np.flatnonzero(~is_total)[totals]] = True

    if not one_tier:
        rest = [code for code, total in zip(codes, is_total, strict=True) if not total]
        tiers = sums.coarser_families(matrix[~is_total], rest)
        remove(tiers or sums.subtotals(matrix[~is_total]))
    if (top := sums.grand_total(matrix[~is_total])) is not None:
        remove([top])
    elif not is_total.any() and len(codes) > 2 and sizes.max() > 0:
        top = int(sizes.argmax())
        if sums.gap_share(matrix[top], matrix.sum(axis=0) - matrix[top]) <= sums.NEAR:
            found.notes.append(
                f"{some([codes[top]])} is close to the sum of the other areas but was kept; if it "
                "is their total, list it in input.totals."
            )
    return np.flatnonzero(is_total).tolist()
