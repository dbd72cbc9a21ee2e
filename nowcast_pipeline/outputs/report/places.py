"""The whole feed, its regions and its areas: the first axis of every array on the page."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from nowcast_core.data.arrays import Floats, Ints
from nowcast_core.results.draws import WHOLE_FEED

WHOLE = 0  # the whole feed's row


@dataclass(frozen=True, eq=False)
class Places:
    """The whole feed, then regions, then areas, each kind in the order of its names."""

    table: pd.DataFrame  # code, name, kind (whole, region or area), region, population
    region_row: Ints  # [area], or -1

    @classmethod
    def of(cls, areas: pd.DataFrame) -> "Places":
        areas = _by_name(areas, "area")
        regions = _by_name(
            areas.dropna(subset="region_code").drop_duplicates("region_code"), "region"
        )
        name = areas["name"][0] if len(areas) == 1 else "All areas"
        table = pd.concat(
            [
                pd.DataFrame({"code": [WHOLE_FEED], "name": name, "kind": "whole", "region": ""}),
                regions[["code", "name", "kind"]].assign(region=""),
                areas[["code", "name", "kind"]].assign(region=areas["region_name"].fillna("")),
            ],
            ignore_index=True,
        )
        found = pd.Index(regions["code"]).get_indexer(areas["region_code"])
        places = cls(table, np.where(found < 0, -1, found + 1))
        people = np.r_[np.zeros(1 + len(regions)), areas["population"].to_numpy(float)]
        table["population"] = places._with_totals(people[:, None])[:, 0]
        return places

    @property
    def first_area(self) -> int:
        return len(self.table) - len(self.region_row)

    @property
    def is_one_series(self) -> bool:
        return len(self.region_row) == 1

    @cached_property
    def area_rows(self) -> dict[str, int]:
        return {code: int(row) for row, code in self.table["code"][self.first_area :].items()}

    def rows_of(self, codes: pd.Series, summed: ArrayLike = False) -> Ints:
        """-1 for a code that is not known. An area may share its code with a total."""
        known = pd.Index(self.table["code"])
        area = known[self.first_area :].get_indexer(codes)
        total = known[: self.first_area].get_indexer(codes)
        return np.where(np.asarray(summed), total, np.where(area < 0, -1, area + self.first_area))

    def grid(self, rows: Ints, columns: Ints, values: ArrayLike, width: int) -> Floats:
        """[place, column] NaN but for the cells given. A negative index is passed over."""
        grid = np.full((len(self.table), width), np.nan)
        known = (rows >= 0) & (columns >= 0)
        grid[rows[known], columns[known]] = np.asarray(values, float)[known]
        return grid

    def spread(self, frame: pd.DataFrame, by: str, axis: pd.Index, column: str) -> Floats:
        """[place, axis] from a frame with a row for each area_code and `by`."""
        rows = self.rows_of(frame["area_code"])
        return self.grid(rows, axis.get_indexer(frame[by]), frame[column], len(axis))

    def sums(self, frame: pd.DataFrame, by: str, axis: pd.Index, column: str) -> Floats:
        """As `spread`, for counts: zero where there is no row, and with the totals filled in."""
        return self._with_totals(np.nan_to_num(self.spread(frame, by, axis, column)))

    def _with_totals(self, values: Floats) -> Floats:
        areas, inside = values[self.first_area :].copy(), self.region_row >= 0
        np.add.at(values, self.region_row[inside], areas[inside])
        values[WHOLE] = areas.sum(axis=0)
        return values


def _by_name(rows: pd.DataFrame, kind: str) -> pd.DataFrame:
    code = rows[f"{kind}_code"].astype("str")
    named = rows.assign(code=code, name=rows[f"{kind}_name"].astype("str").fillna(code), kind=kind)
    # Padded digits put "Area 2" before "Area 10", and age groups in their order.
    key = named["name"].str.casefold().str.replace(r"\d+", lambda m: m[0].zfill(12), regex=True)
    return named.assign(key=key).sort_values(["key", "code"], ignore_index=True)
