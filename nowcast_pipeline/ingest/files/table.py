"""A file's cells as text, whatever its format.

Columns hold each distinct text once, so parsing costs by the value and not by the row.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from itertools import zip_longest

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from nowcast_core.data.arrays import Bools, Ints
from nowcast_core.data.errors import NowcastError
from nowcast_pipeline.ingest import limits
from nowcast_pipeline.ingest.vocabulary import is_blank, squash

TEXT = pa.dictionary(pa.int32(), pa.string())
PADDING = " \t\r\n\xa0\u2009\u202f\u3000\u200b\ufeff"
# Spreadsheets are made to keep a leading zero by ="01" or '01.
GUARDED = r"""^(?:="(.*)"|'(\d.*))$"""
# SAS joins the time to the date by a colon.
CLOCK = r"(?i)(?:T|,? +(?:at )?|:)\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[ap]\.?m\.?)?" + (
    r" ?(?:Z|[A-Z]{3,4})? ?(?:[+-]\d\d(?::?\d\d)?)?"
)
SAMPLE_ROWS = 200
SHOWN_CHARACTERS = 60


class Misread(NowcastError):
    """A fault at a place in a file; its message starts with the place."""


@dataclass(frozen=True, eq=False)
class Cells:
    """One column: the text of row i is `values[index[i]]`."""

    index: Ints
    values: list[str]

    def __getitem__(self, row: int) -> str:
        return self.values[self.index[row]]

    def where(self, test: Callable[[str], object]) -> Bools:
        return np.array([bool(test(value)) for value in self.values], bool)[self.index]

    def take(self, rows: Ints | Bools) -> "Cells":
        """A column of those rows, with only the values that they use."""
        index = self.index[rows]
        used = np.bincount(index, minlength=len(self.values)) > 0
        if used.all():
            return Cells(index, self.values)
        kept = [self.values[i] for i in np.flatnonzero(used)]
        return Cells((np.cumsum(used, dtype=np.int32) - 1)[index], kept)

    def rename(self, values: Sequence[str]) -> "Cells":
        """The column with a new text for each value. Values that become equal are merged."""
        index, merged = pd.factorize(np.array(values, object))
        if len(merged) == len(values):
            return Cells(self.index, list(values))
        return Cells(index.astype(np.int32)[self.index], list(merged))

    def to_arrow(self) -> pa.Array:
        texts = pa.array(self.values, pa.string())
        return pa.DictionaryArray.from_arrays(self.index.astype(np.int32), texts)


@dataclass(frozen=True, eq=False)
class Table:
    headers: tuple[str, ...]
    columns: tuple[pa.ChunkedArray, ...]  # of TEXT or plain strings, with no nulls
    lines: Ints  # [stored row], its number in the file
    rows: Ints  # the stored rows that are in play, in the file's order
    unit: str = "line"
    delimiter: str | None = None  # None for a format that has real numbers
    notes: tuple[str, ...] = ()
    doubtful_encoding: bool = False
    unterminated: bool = False  # the last line has no line break
    serial_shift: int = 0  # days to add to serial dates, in a workbook that counts from 1904
    origins: Cells | None = None  # [stored row], the header that an unfolded cell was under
    unfolded: dict[object, tuple["Table", int]] = field(default_factory=dict, init=False)
    _parsed: dict[tuple[int, bool], Cells] = field(default_factory=dict)
    _taken: dict[tuple[int, bool], Cells] = field(default_factory=dict, init=False)
    _samples: dict[int, list[str]] = field(default_factory=dict, init=False)

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, rows: Ints | Bools) -> "Table":
        if rows.dtype == bool and rows.all():
            return self
        return replace(self, rows=self.rows[rows])

    def cells(self, column: int, *, without_clock: bool = False) -> Cells:
        key = column, without_clock
        if key not in self._parsed:
            self._parsed[key] = _gather(self.columns[column], without_clock)
        if key not in self._taken:
            self._taken[key] = self._parsed[key].take(self.rows)
        return self._taken[key]

    def with_cells(self, column: int, cells: Cells) -> "Table":
        index = np.zeros(len(self.lines), np.int32)
        index[self.rows] = cells.index
        columns = list(self.columns)
        columns[column] = pa.chunked_array([Cells(index, cells.values).to_arrow()])
        parsed = {key: cells for key, cells in self._parsed.items() if key[0] != column}
        return replace(self, columns=tuple(columns), _parsed=parsed)

    def mostly(self, column: int, test: Callable[[str], object]) -> bool:
        """Whether most cells pass, so that a typo is reported as one and not as a lost column."""
        rows = Counter(self.sample(column))
        texts = [text for text in rows if not is_blank(text) and text != self.headers[column]]
        return 2 * sum(rows[t] for t in texts if test(t)) >= sum(rows[t] for t in texts) > 0

    def quoted(self, columns: Sequence[int], joiner: str = ", ") -> str:
        return joiner.join(quote(self.headers[column]) for column in columns)

    def sample(self, column: int) -> list[str]:
        """Texts from all through a column, without the cost of gathering it."""
        if column not in self._samples:
            spread = np.linspace(0, len(self) - 1, min(len(self), SAMPLE_ROWS)).astype(int)
            self._samples[column] = self.texts(column, spread)
        return self._samples[column]

    def texts(self, column: int, rows: Ints) -> list[str]:
        stored, start, texts = np.sort(self.rows[rows]), 0, []
        for chunk in self.columns[column].chunks:
            inside = stored[(stored >= start) & (stored < start + len(chunk))]
            if len(inside):
                texts += chunk.take(inside - start).cast(pa.string()).to_pylist()
            start += len(chunk)
        return [text.strip(PADDING) for text in texts]

    def has(self, name: str) -> bool:
        return not set(map(squash, self.headers)).isdisjoint(map(squash, (name, *name.split("|"))))

    def find(self, name: str, setting: str) -> int:
        """The column that a setting names."""
        for wanted in (name, *name.split("|")):
            for spell in (str.strip, squash):
                for column, header in enumerate(self.headers):
                    if spell(header) == spell(wanted):
                        return column
        raise NowcastError(f'has no column "{name}" (input.{setting}); {self.listing()}')

    def listing(self) -> str:
        return "its columns are " + ", ".join(quote(header) for header in self.headers[:20])

    def cell_fault(self, row: int, column: int, problem: str) -> Misread:
        is_unfolded = column == len(self.headers) - 1
        header = (
            self.origins[self.rows[row]] if self.origins and is_unfolded else self.headers[column]
        )
        return self.fault(row, f"{quote(self.cells(column)[row])} under {quote(header)} {problem}")

    def place(self, row: int) -> str:
        return f"{self.unit} {self.lines[self.rows[row]]}"

    def fault(self, row: int, problem: str) -> Misread:
        return Misread(f"{self.place(row)}: {problem}")


def combine(indices: Sequence[Ints]) -> Ints:
    """A number from 0 for each distinct combination. A single index is given back as it is."""
    joint = indices[0]
    for index in indices[1:]:
        joint = joint.astype(np.int64) * (int(index.max()) + 1) + index
        if joint.max() < len(joint):  # counting is then far quicker than hashing
            joint = (np.cumsum(np.bincount(joint) > 0, dtype=np.int32) - 1)[joint]
        else:
            joint = pd.factorize(joint)[0]
    return joint


def quote(text: str) -> str:
    """A user's text in quotes, shortened and without control codes."""
    shown = "".join(c if c.isprintable() else "?" for c in text[:SHOWN_CHARACTERS])
    return f'"{shown}..."' if len(text) > SHOWN_CHARACTERS else f'"{shown}"'


def encode_rows(rows: Sequence[Sequence[str]], width: int) -> list[pa.Array]:
    """Rows of text as `width` columns; short rows are padded."""
    limits.check(width, limits.COLUMNS, "columns")
    limits.check(width * len(rows), limits.CELLS, "cells")
    columns = list(zip_longest(*rows, fillvalue=""))[:width]
    columns += [("",) * len(rows)] * (width - len(columns))
    return [pa.array(column, pa.string()).dictionary_encode() for column in columns]


def from_rows(headers: Sequence[str], rows: Sequence[Sequence[str]], first: int) -> Table:
    order = np.arange(len(rows), dtype=np.int32)
    columns = tuple(pa.chunked_array([column]) for column in encode_rows(rows, len(headers)))
    return Table(tuple(h.strip(PADDING) for h in headers), columns, order + first, order, "row")


def _without_clock(texts: pa.Array) -> pa.Array:
    if pc.all(pc.match_like(texts, "____-__-_____:__%")).as_py():  # ISO: far faster than a regex
        return pc.utf8_slice_codeunits(texts, 0, len("2020-11-09"))
    return pc.replace_substring_regex(texts, CLOCK, "")


def _gather(column: pa.ChunkedArray, without_clock: bool) -> Cells:
    words, indices, start = [], [], 0
    for chunk in column.chunks:
        coded = chunk.type == TEXT
        texts = pc.utf8_trim(chunk.dictionary if coded else chunk, PADDING)
        if without_clock:  # else every row of a line list may have a value of its own
            texts = _without_clock(texts)
        tidy = texts.dictionary_encode()
        words.append(pc.replace_substring_regex(tidy.dictionary, GUARDED, r"\1\2"))
        index = tidy.indices.to_numpy() + start
        indices.append(index[chunk.indices.to_numpy()] if coded else index)
        start += len(tidy.dictionary)
    if not start:
        return Cells(np.empty(0, np.int32), [])
    merged = pa.concat_arrays(words).dictionary_encode()
    return Cells(merged.indices.to_numpy()[np.concatenate(indices)], merged.dictionary.to_pylist())
