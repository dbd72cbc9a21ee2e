"""Find series that are sums of other series, from their numbers alone.

A matrix here is [series, cell], the latest count of each series in each cell.
"""

import re
from itertools import combinations

import numpy as np

from nowcast_core.data.arrays import Floats, Ints

# Totals often include cases of unknown area, so they may exceed their parts by this share.
NEAR = 0.08
TINY_GAP = 0.005
# Independent counts differ by at least their Poisson variance; a total shares its parts' noise.
SHARED_NOISE = 0.2
MANY_PARTS = 5
NOISE_CELLS = 10
# The log of the odds against independent counts agreeing exactly.
EVIDENCE = 8.0
MOST_FAMILIES = 10
MOST_SEARCHED = 500
FAMILY = re.compile(r"[A-Za-z]\d\d(?=\d{4})")


def gap_share(total: Floats, parts: Floats) -> float:
    return float(np.abs(total - parts).sum() / max(np.abs(total).sum(), 1))


def is_sum(total: Floats, parts: Floats, *, lenient: bool = False) -> bool:
    """Whether two series agree too well to be different areas.

    `lenient` is for one series against many, which seldom match even roughly by chance.
    """
    if (share := gap_share(total, parts)) > NEAR:
        return False
    size = np.abs(total) + np.abs(parts)
    total, parts, size = total[size > 0], parts[size > 0], size[size > 0]
    if share == 0:
        return bool(len(size) > 1 and np.log(2 * np.pi * size).sum() / 2 >= EVIDENCE)
    if len(size) >= NOISE_CELLS and parts.sum() > 0:
        residual = total - parts * total.sum() / parts.sum()
        if np.mean(residual**2 / size) < SHARED_NOISE:
            return True
    if share <= TINY_GAP and len(size) >= (1 if lenient else NOISE_CELLS // 2):
        return True
    shortfall = np.maximum(parts - total, 0).sum()
    return bool(lenient and len(size) > 2 and shortfall <= 0.1 * np.abs(total - parts).sum())


def grand_total(matrix: Floats) -> int | None:
    if len(matrix) < 3:
        return None
    top = int(matrix.sum(axis=1).argmax())
    rest = matrix.sum(axis=0) - matrix[top]
    if (matrix.any(axis=1)).sum() < 3:
        return None
    return top if is_sum(matrix[top], rest, lenient=len(matrix) > MANY_PARTS) else None


def coarser_families(matrix: Floats, codes: list[str]) -> list[int]:
    """Codes of one tier look alike (E12..., or two digits against five), and tiers sum alike."""
    families: dict[tuple[int, str], list[int]] = {}
    for at, code in enumerate(codes):
        stem = FAMILY.match(code)
        family = (len(code), stem[0] if stem else "") if re.search(r"\d", code) else (0, "")
        families.setdefault(family, []).append(at)
    if not 1 < len(families) <= MOST_FAMILIES:
        return []
    members = sorted(families.values(), key=len)
    sums = np.array([matrix[inside].sum(axis=0) for inside in members])
    sizes = sums.sum(axis=1).tolist()
    coarser: list[int] = []
    for at, inside in enumerate(members):
        others = [other for other in range(len(members)) if other != at and other not in coarser]
        for subset in (s for n in range(len(others)) for s in combinations(others, n + 1)):
            parts = sum(len(members[other]) for other in subset)
            if parts <= len(inside) or abs(sum(sizes[o] for o in subset) - sizes[at]) > (
                NEAR * sizes[at]
            ):
                continue
            lenient = len(inside) == 1 and parts >= MANY_PARTS
            if is_sum(sums[at], sums[list(subset)].sum(axis=0), lenient=lenient):
                coarser.append(at)
                break
    return [series for at in coarser for series in members[at]]


def subtotals(matrix: Floats) -> list[int]:
    """Series that are the sum of a few others, by non-negative least squares."""
    matrix = matrix[:, matrix.any(axis=0)]
    if not 3 < len(matrix) <= MOST_SEARCHED or matrix.shape[1] < NOISE_CELLS:
        return []
    sizes = matrix.sum(axis=1)
    scaled = matrix / np.sqrt(np.abs(matrix).sum(axis=0))
    found: list[int] = []
    leaves = sizes > 0
    for series in np.argsort(sizes, kind="stable"):
        total = matrix[series]
        smaller = np.flatnonzero(leaves & (sizes < sizes[series]))
        inside = smaller[(matrix[smaller] <= total).all(axis=1)]
        if len(inside) < 2 or not _could_cover(total, matrix[inside]):
            continue
        parts = _best_parts(scaled[series], scaled[inside], inside)
        if len(parts) < 2 or matrix.shape[1] < 2 * len(parts) + NOISE_CELLS // 2:
            continue
        summed = matrix[parts].sum(axis=0)
        # Among so many subsets, small counts come close by chance.
        close = gap_share(total, summed) <= (0.02 if sizes[series] > 20 * len(total) else 0)
        if close and sizes[series] >= 50 and is_sum(total, summed) and _vary(matrix[parts]):
            found.append(int(series))
            leaves[series] = False
    return found


def _could_cover(total: Floats, parts: Floats) -> bool:
    return bool((parts.sum(axis=0) >= np.ceil(total * (1 - NEAR)) - (total > 10)).all())


def _best_parts(total: Floats, parts: Floats, which: Ints) -> Ints:
    from scipy.optimize import nnls  # slow to import, and few feeds come this far

    try:
        return which[nnls(parts.T, total)[0] > 0.5]
    except RuntimeError:
        return which[:0]


def _vary(parts: Floats) -> bool:
    """Whether the series differ in shape. Multiples of one curve add up without being totals."""
    return bool(np.linalg.matrix_rank(parts) == len(parts) or np.linalg.matrix_rank(parts) > 3)
