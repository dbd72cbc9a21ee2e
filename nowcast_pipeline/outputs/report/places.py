"""The whole feed, its groups and its areas: the first axis of every array on the page."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from nowcast_core.data.arrays import Bools, Floats, Ints
from nowcast_core.data.strata import ALL, WHOLE_FEED, Labels, Strata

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
    stand_in: int | None = None  # the area that is shown as the whole feed

    @classmethod
    def of(cls, areas: pd.DataFrame, keys: Sequence[str] = (), adds_up: bool = True) -> "Places":
        areas = _by_name(areas, "area_code", "area_name")
        is_crossed = len(keys) > 1
        whole, groups = _margins(areas, keys) if is_crossed else _regions(areas)
        groups = groups if adds_up else groups[:0]
        members = np.zeros((1 + len(groups), len(areas)), bool)
        for row, inside in enumerate([whole, *groups["members"]]):
            members[row, inside] = True
        if is_crossed:
            joined = [" · ".join(x or "all" for x in row) for row in _labels(areas, keys)]
            areas["name"] = areas["name"].where(areas["name"] != areas["code"], joined)
        stand_in = 0 if len(areas) == 1 else None if adds_up else _nation(areas)
        noun = "group" if is_crossed else "area"
        name = f"All {noun}s" if stand_in is None else areas["name"][stand_in]
        table = pd.concat(
            [
                pd.DataFrame({"code": [WHOLE_FEED], "name": name, "kind": "whole"}),
                groups[["code", "name", "key"]].assign(kind="group"),
                areas[["code", "name"]].assign(kind="area", region=areas["region_name"]),
            ],
            ignore_index=True,
        )
        people = areas["population"].to_numpy(float)
        table = table.astype(object).fillna("")
        table["population"] = np.r_[csr_array(members) @ people, people]
        return cls(
            table, members, adds_up, noun, None if stand_in is None else len(members) + stand_in
        )

    @property
    def first_area(self) -> int:
        return len(self.members)

    @property
    def is_one_series(self) -> bool:
        return self.members.shape[1] == 1

    @cached_property
    def titles(self) -> list[str]:
        """Names that stand alone: no bare number, and no margin that passes for a stratum."""
        is_margin = (self.table["kind"] == "group") & (self.noun == "group")
        return [
            f"{name} (total)" if margin else f"Area {name}" if name.isdigit() else name
            for name, margin in zip(self.table["name"], is_margin, strict=True)
        ]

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

    def placed(self, rows: pd.DataFrame, summed: ArrayLike = False) -> pd.DataFrame:
        """Known places' rows, with a column `place`. A stand-in's are also the whole feed's."""
        place = self.rows_of(rows["area_code"], summed)
        rows = rows.assign(place=place)[place >= 0]
        if self.stand_in is None or (rows["place"] == WHOLE).any():
            return rows
        return pd.concat([rows[rows["place"] == self.stand_in].assign(place=WHOLE), rows])

    def grid(self, rows: Ints, columns: Ints, values: ArrayLike, width: int) -> Floats:
        """[place, column] NaN but for the cells given. A negative index is passed over."""
        grid = np.full((len(self.table), width), np.nan)
        known = (rows >= 0) & (columns >= 0)
        grid[rows[known], columns[known]] = np.asarray(values, float)[known]
        if self.stand_in is not None and np.isnan(grid[WHOLE]).all():
            grid[WHOLE] = grid[self.stand_in]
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


def _regions(areas: pd.DataFrame) -> tuple[Ints, pd.DataFrame]:
    """The areas in the whole feed's total, and each region with its `members`."""
    members = areas.groupby("region_code").indices
    regions = areas.dropna(subset="region_code").drop_duplicates("region_code")
    regions = _by_name(regions, "region_code", "region_name")
    return np.arange(len(areas)), regions.assign(key="Region", members=regions["code"].map(members))


def _margins(areas: pd.DataFrame, keys: Sequence[str]) -> tuple[Ints, pd.DataFrame]:
    """The same for crossed strata. An area may itself be a margin, and is then in no sum twice."""
    codes = areas["code"].tolist()
    strata = Strata(tuple(keys), dict(zip(codes, _labels(areas, keys), strict=True)))
    members = strata.margins(codes)
    rows = [
        (code, label, at, heading(keys[at]), members[code])
        for code, of_margin in strata.margin_labels().items()
        for at, label in enumerate(of_margin)
        if label is not None and code in members
    ]
    margins = _by_name(
        pd.DataFrame(rows, columns=["code", "name", "at", "key", "members"]), "code", "name"
    )
    return strata.disjoint(codes, range(len(codes))), margins.sort_values("at", kind="stable")


def _labels(areas: pd.DataFrame, keys: Sequence[str]) -> list[Labels]:
    columns = areas[[f"stratum_{key}" if f"stratum_{key}" in areas else key for key in keys]]
    return list(map(tuple, columns.astype(object).where(columns.notna(), None).to_numpy()))


def _nation(areas: pd.DataFrame) -> int | None:
    """Among rates, which have no sum, the area that covers the others, if one plainly does."""
    people, is_number = areas["population"].astype(float), areas["code"].str.isdigit()
    for found in (
        areas["name"].str.fullmatch(ALL.pattern) | areas["name"].str.fullmatch("(?i)national"),
        (people / (people.sum() - people)).between(0.95, 1.05) & (len(areas) > 3),
        ~is_number & (is_number.sum() > 2),
    ):
        if found.sum() == 1:
            return int(found.argmax())
    return None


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
