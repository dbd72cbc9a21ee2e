"""Keep one tier of areas, so that a county is never added to its districts."""

import re

import numpy as np
import pandas as pd

from nowcast_core.data import errors
from nowcast_core.data.arrays import Bools
from nowcast_core.data.errors import NowcastError
from nowcast_pipeline.ingest import vocabulary as v
from nowcast_pipeline.ingest.files.table import Cells, quote
from nowcast_pipeline.ingest.findings import Findings

CODES_SHOWN = 6


def tier_key(label: str) -> str:
    """The same for `ltla` and `Lower tier local authority`: long labels go by their initials."""
    words = re.findall(r"[^\W_]+", label.lower())
    return "".join(word[0] for word in words) if len(words) > 2 else v.squash(label)


def by_type_column(types: Cells, codes: Cells, wanted: str | None, found: Findings) -> Bools:
    tiers = types.rename([tier_key(label) for label in types.values])
    if wanted is None and len(tiers.values) == 1:
        return np.ones(len(tiers.index), bool)
    pairs = pd.unique(tiers.index.astype(np.int64) * len(codes.values) + codes.index)
    sizes = dict(zip(tiers.values, np.bincount(pairs // len(codes.values)), strict=True))
    tier = _choose(sizes, wanted, "its type column", found)
    return tiers.where(lambda key: key == tier)


def by_geography(
    codes: Cells, areas: pd.DataFrame | None, wanted: str | None, found: Findings
) -> Bools:
    everything = np.ones(len(codes.index), bool)
    if areas is None or "area_type" not in areas:
        if wanted is None:
            return everything
        raise NowcastError(
            f'has no column of area types to find "{wanted}" in (input.area_type); give a '
            "geography whose areas.csv has the column area_type"
        )
    present = set(codes.values)
    members: dict[str, set[str]] = {}
    for code, label in zip(areas["area_code"].tolist(), areas["area_type"].tolist(), strict=True):
        if code in present and isinstance(label, str):
            members.setdefault(tier_key(label), set()).add(code)
    known = set().union(*members.values())
    if wanted is None:
        whole = [tier for tier, inside in members.items() if inside == known]
        if len(whole) == 1 and known == present:
            found.layout["Tier"] = whole[0]
            if whole[0] != tier_key(areas["area_type"].value_counts().idxmax()):
                found.settled["area_type"] = whole[0]  # or the finest tier's neighbours are used
        if whole or not known:
            return everything
    sizes = {tier: len(inside) for tier, inside in members.items()}
    tier = _choose(sizes, wanted, "the geography", found)
    if unlisted := sorted(present - known):
        found.notes.append(f"Left out codes that the geography does not list: {some(unlisted)}.")
    return codes.where(lambda code: code in members[tier])


def some(codes: list[str]) -> str:
    return errors.some([quote(code)[1:-1] for code in codes], CODES_SHOWN)


def _choose(sizes: dict[str, int], wanted: str | None, source: str, found: Findings) -> str:
    """The tier asked for, or else the one with the most areas."""
    tier = max(sorted(sizes), key=lambda key: sizes[key]) if wanted is None else tier_key(wanted)
    if tier not in sizes:
        held = f"it has {some(sorted(sizes))}" if sizes else "none of its codes is listed there"
        raise NowcastError(f'has no areas of type "{wanted}" (input.area_type) by {source}; {held}')
    found.layout["Tier"] = tier
    found.settled["area_type"] = wanted or tier
    found.notes.append(f"Took the areas of the tier {quote(tier)} (input.area_type).")
    return tier
