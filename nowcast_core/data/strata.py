"""The keys that a feed is split by, each area's labels, and which areas may be added up."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from nowcast_core.data import sums
from nowcast_core.data.arrays import Bools, Floats, Ints
from nowcast_core.data.errors import NowcastError, some

WHOLE_FEED = "total"
JOINER, UNKNOWN = "/", "unknown"
# The words for a total. Any other label is taken for one only if its counts show it.
ALL = re.compile(r"(?i)(grand )?total|overall|all([ _-]ages)?|both( sexes)?|0+\+")
# A combination of labels with no area is a gap, and not a zero, if this many cases were expected.
EXPECTED_IN_GAP = 10
Labels = tuple[str | None, ...]  # one for each key; None in the total over that key


@dataclass(frozen=True, eq=False)
class Strata:
    """Labels are held by area code, so they serve any part of a triangle.

    >>> cells = {"n/0": ("n", "0"), "n/9": ("n", "9"), "s/0": ("s", "0"), "s/9": ("s", "9")}
    >>> strata = Strata(("region", "age"), cells | {"n/all": ("n", None)})
    >>> strata.margins([*cells, "n/all"])["n"].tolist()
    [0, 1]
    """

    keys: tuple[str, ...]
    labels: Mapping[str, Labels]

    @property
    def is_crossed(self) -> bool:
        return len(self.keys) > 1

    def of(self, code: str) -> Labels:
        """An area with no labels, such as one from before the feed had a key, is in no margin."""
        return self.labels.get(code, (UNKNOWN,) * len(self.keys))

    def disjoint(self, codes: Sequence[str], among: Iterable[int]) -> Ints:
        """The finest of these areas that hold no case twice, as indices into `codes`."""
        sets: dict[tuple[int, ...], list[int]] = defaultdict(list)
        for area in among:
            labels = self.of(codes[area])
            sets[tuple(key for key, label in enumerate(labels) if label is not None)].append(area)
        chosen: dict[tuple[int, ...], list[int]] = {}
        for split in sorted(sets, key=lambda split: (-len(split), -len(sets[split]), split)):
            areas = sets[split]
            for other, taken in chosen.items():
                common = [key for key in split if key in other]
                covered = {self._on(codes[area], common) for area in taken}
                areas = [area for area in areas if self._on(codes[area], common) not in covered]
            chosen[split] = areas
        return np.array(sorted(area for areas in chosen.values() for area in areas), int)

    def _on(self, code: str, keys: Sequence[int]) -> Labels:
        labels = self.of(code)
        return tuple(labels[key] for key in keys)

    def margin_labels(self) -> dict[str, Labels]:
        """By each margin's code: its label, or `key=label` where that would name two things."""
        if not self.is_crossed:
            return {}
        pairs = sorted(
            {
                (key, label)
                for labels in self.labels.values()
                for key, label in enumerate(labels)
                if label is not None
            }
        )
        uses = Counter([WHOLE_FEED, *self.labels, *(label for _, label in pairs)])
        return {
            label if uses[label] == 1 else f"{self.keys[key]}={label}": tuple(
                label if other == key else None for other in range(len(self.keys))
            )
            for key, label in pairs
        }

    def margins(self, codes: Sequence[str]) -> dict[str, Ints]:
        """The areas that each margin sums."""
        members: dict[tuple[int, str | None], list[int]] = defaultdict(list)
        for area, code in enumerate(codes):
            for pair in enumerate(self.labels.get(code, ())):
                members[pair].append(area)
        return {
            name: self.disjoint(codes, members[key, label])
            for name, labels in self.margin_labels().items()
            for key, label in enumerate(labels)
            if label is not None and members[key, label]
        }

    def labelled(self, rows: pd.DataFrame) -> pd.DataFrame:
        """With a column for each key of crossed strata, by area_code. It is null in a sum."""
        if not self.is_crossed:
            return rows
        names = [f"stratum_{key}" if key in rows.columns else key for key in self.keys]
        labels = {**self.margin_labels(), **self.labels}
        by_code = pd.DataFrame(list(labels.values()), list(labels), names, dtype="str")
        return rows.join(by_code, on="area_code")

    def groups(self, codes: Sequence[str]) -> Ints:
        """[key, area] The same number for the same label."""
        table = np.array([self.of(code) for code in codes], object).T
        return np.array([pd.factorize(labels, use_na_sentinel=False)[0] for labels in table])

    def warnings(self, codes: Sequence[str], cases: Floats) -> list[str]:
        """`cases` [area] tell a combination that is missing from one that is rare."""
        summed = set(self.disjoint(codes, range(len(codes))).tolist())
        used = summed.union(*(members.tolist() for members in self.margins(codes).values()))
        found = []
        if totals := [code for area, code in enumerate(codes) if area not in used]:
            found.append(
                f"{some(totals)} {'is a total' if len(totals) == 1 else 'are totals'} of other "
                "areas: nowcast as published, but left out of the sums"
            )
        cells = pd.DataFrame([self.of(code) for code in codes]).assign(cases=cases).dropna()
        gaps = (self._gap(cells, a, b) for b in range(len(self.keys)) for a in range(b))
        return found + list(filter(None, gaps))

    def _gap(self, cells: pd.DataFrame, first: int, second: int) -> str | None:
        if not cells["cases"].sum() > 0:
            return None
        table = cells.groupby([first, second])["cases"].sum().unstack()
        expected = np.outer(table.sum(axis=1), table.sum()) / table.sum().sum()
        gaps = table.isna().to_numpy() & (expected >= EXPECTED_IN_GAP)
        if not gaps.any():
            return None
        row, column = np.unravel_index((expected * gaps).argmax(), gaps.shape)
        return (
            f"{self.keys[first]} and {self.keys[second]} do not cross: {table.isna().sum().sum()} "
            f"of their {table.size} combinations have no counts, such as {table.index[row]} with "
            f"{table.columns[column]}. Each margin sums only the cells that it has"
        )

    def with_totals_found(self, codes: Sequence[str], counts: Floats) -> "Strata":
        """With None for each label that is the total of others, by `counts` [area, period]."""
        groups, totals = self.groups(codes), []
        for key, group in enumerate(groups):
            rest = np.unique(np.delete(groups, key, 0), axis=1, return_inverse=True)[1].ravel()
            # Areas that share their other labels are compared; failing that, all of them.
            alike = np.flatnonzero(np.bincount(rest)[rest] > 1)
            areas: Ints = alike[_total_labels(group[alike], counts[alike])]
            if not len(areas) and len(alike) < len(codes):
                areas = _total_labels(group, counts)
            totals.append({self.of(codes[area])[key] for area in areas})
        if not any(totals):
            return self
        labels = {
            code: tuple(None if x in of_key else x for x, of_key in zip(row, totals, strict=True))
            for code, row in self.labels.items()
        }
        return replace(self, labels=labels)


def _total_labels(group: Ints, counts: Floats) -> Ints:
    """An area with each label that is a total."""
    used, example, label = np.unique(group, True, True)
    matrix = np.zeros((len(used), counts.shape[1]))
    np.add.at(matrix, label, counts)
    return example[totals_among(matrix)]


def totals_among(matrix: Floats) -> Bools:
    """[series] Those that are the sum of all the others, or of tiers of them."""
    found, sizes = np.zeros(len(matrix), bool), matrix.sum(axis=1)
    if len(matrix) < 3 or sizes.max() <= 0:
        return found
    # The search for subtotals is slow, so it waits for a series that the rest hold twice over.
    tiers = sizes.sum() / sizes.max() - 1
    if round(tiers) in (2, 3) and abs(tiers / round(tiers) - 1) <= sums.NEAR:
        found[sums.subtotals(matrix)] = True
    if (top := sums.grand_total(matrix[~found])) is not None:
        found[np.flatnonzero(~found)[top]] = True
    return found


def coded(frame: pd.DataFrame, keys: Sequence[str] | None) -> tuple[pd.DataFrame, Strata | None]:
    """The frame with an area_code in place of its keys: its own, or the labels joined by "/"."""
    keys = [keys] if isinstance(keys, str) else list(dict.fromkeys(keys or ()))
    if not keys:
        return frame, None
    if missing := [key for key in keys if key not in frame.columns]:
        raise NowcastError(
            f"strata names {some(missing)}, but the frame has only {some(frame.columns, 12)}"
        )
    keeps_codes = "area_code" in frame.columns and "area_code" not in keys
    columns = frame[["area_code", *keys] if keeps_codes else keys]
    cell = columns.groupby(list(columns), dropna=False, sort=False, observed=True).ngroup()
    cells = columns.iloc[np.unique(cell, return_index=True)[1]]
    rows = [tuple(map(_text, row)) for row in cells[keys].itertuples(index=False)]
    codes = [JOINER.join(row) for row in rows]
    if keeps_codes:
        codes = [_text(code) for code in cells["area_code"]]
    pairs = set(zip(codes, rows, strict=True))
    if not len(pairs) == len(set(codes)) == len(set(rows)):
        raise NowcastError(
            f"area_code and the strata ({', '.join(keys)}) do not name the same areas; add "
            '"area_code" to strata if it is one of them, or else drop that column'
            if keeps_codes
            else f'two areas read the same once {", ".join(keys)} are joined by "{JOINER}"'
        )
    labels = {
        code: tuple(None if ALL.fullmatch(label) else label for label in row) for code, row in pairs
    }
    frame = frame.drop(columns=keys).assign(area_code=np.array(codes, object)[cell.to_numpy()])
    return frame, Strata(tuple(keys), labels)


def _text(label: object) -> str:
    if pd.isna(label):
        return UNKNOWN
    return str(int(label)) if isinstance(label, float) and label.is_integer() else str(label)
