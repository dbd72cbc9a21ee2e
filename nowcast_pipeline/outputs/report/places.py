"""The whole feed, its groups and its areas: the first axis of every array on the page."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from nowcast_core.data.arrays import Bools, Floats, Ints
from nowcast_core.results.draws import WHOLE_FEED

WHOLE = 0  # the whole feed's row


@dataclass(frozen=True, eq=False)
class Places:
    """The whole feed, then groups by key, then areas, each in the order of their names.

    A group is a region or, in a crossed feed, a margin.
    """

    table: pd.DataFrame  # code, name, kind (whole, group or area), key, region, population
    members: Bools  # [whole or group, area]
    adds_up: bool = True
    noun: str = "area"

    @classmethod
    def of(cls, areas: pd.DataFrame, strata: Sequence[str] = (), adds_up: bool = True) -> "Places":
        areas = _by_name(areas, "area_code", "area_name")
        keys = {heading(key): (key, key) for key in strata if len(strata) > 1}
        is_crossed = bool(keys)
        keys = (keys or {"Region": ("region_code", "region_name")}) if adds_up else {}
        groups, members = [], [np.ones((1, len(areas)), bool)]
        for key, (code, name) in keys.items():
            found = _by_name(areas.dropna(subset=code).drop_duplicates(code), code, name)
            groups.append(found[["code", "name"]].assign(kind="group", key=key))
            members.append(found["code"].to_numpy(object)[:, None] == areas[code].to_numpy(object))
        whole = areas["name"][0] if len(areas) == 1 else "All groups" if is_crossed else "All areas"
        table = pd.concat(
            [
                pd.DataFrame({"code": [WHOLE_FEED], "name": whole, "kind": "whole"}),
                *groups,
                areas[["code", "name"]].assign(kind="area", region=areas["region_name"]),
            ],
            ignore_index=True,
        )
        table = table.reindex(columns=["code", "name", "kind", "key", "region"]).astype(object)
        places = cls(
            table.fillna(""), np.vstack(members), adds_up, "group" if is_crossed else "area"
        )
        people = areas["population"].to_numpy(float)
        places.table["population"] = np.r_[csr_array(places.members) @ people, people]
        return places

    @property
    def first_area(self) -> int:
        return len(self.members)

    @property
    def is_one_series(self) -> bool:
        return self.members.shape[1] == 1

    @cached_property
    def area_rows(self) -> dict[str, int]:
        return {code: int(row) for row, code in self.table["code"][self.first_area :].items()}

    @cached_property
    def rows(self) -> dict[str, int]:
        """By code. An area may share its code with a total, and then has it."""
        return {code: row for row, code in enumerate(self.table["code"])}

    def rows_of(self, codes: pd.Series, summed: ArrayLike = False) -> Ints:
        """-1 for a code that is not known. Unless `summed`, an area comes before a total."""
        index, distinct = pd.factorize(codes)
        totals = {code: row for row, code in enumerate(self.table["code"][: self.first_area])}
        any_place, total = (
            np.array([*(rows.get(code, -1) for code in distinct), -1])[index]
            for rows in (self.rows, totals)
        )
        return np.where(np.asarray(summed), total, any_place)

    def grid(self, rows: Ints, columns: Ints, values: ArrayLike, width: int) -> Floats:
        """[place, column] NaN but for the cells given. A negative index is passed over."""
        grid = np.full((len(self.table), width), np.nan)
        known = (rows >= 0) & (columns >= 0)
        grid[rows[known], columns[known]] = np.asarray(values, float)[known]
        if self.is_one_series and np.isnan(grid[WHOLE]).all():
            grid[WHOLE] = grid[-1]
        return grid

    def spread(self, frame: pd.DataFrame, by: str, axis: pd.Index, column: str) -> Floats:
        """[place, axis] from a frame with a row for each area_code and `by`."""
        rows = self.rows_of(frame["area_code"])
        values = frame[column].to_numpy(float, na_value=np.nan)
        return self.grid(rows, axis.get_indexer(frame[by]), values, len(axis))

    def with_totals(self, values: Floats) -> Floats:
        """The areas' rows under their sums, which are NaN only where all their areas are."""
        if not self.adds_up:
            return values
        areas, members = values[self.first_area :], csr_array(self.members, dtype=float)
        sums = np.where(members @ np.isfinite(areas) > 0, members @ np.nan_to_num(areas), np.nan)
        return np.vstack([sums, areas])


def heading(key: str) -> str:
    """A column's name as a table's heading.

    >>> heading("age_group"), heading("HHS region")
    ('Age group', 'HHS region')
    """
    return key[:1].upper() + key[1:].replace("_", " ")


def _by_name(rows: pd.DataFrame, code: str, name: str) -> pd.DataFrame:
    codes = rows[code].astype("str")
    named = rows.assign(code=codes, name=rows[name].astype("str").fillna(codes))
    # Padded digits put "Area 2" before "Area 10", and age groups in their order.
    order = named["name"].str.casefold().str.replace(r"\d+", lambda m: m[0].zfill(12), regex=True)
    return named.assign(order=order).sort_values(["order", "code"], ignore_index=True)
