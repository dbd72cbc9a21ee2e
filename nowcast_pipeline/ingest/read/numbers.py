"""Counts, as people write them."""

import re
from dataclasses import dataclass

import numpy as np

from nowcast_core.data.arrays import Bools, Floats
from nowcast_pipeline.ingest import limits
from nowcast_pipeline.ingest.files.table import Cells, Misread, Table, quote
from nowcast_pipeline.ingest.options import Ambiguous
from nowcast_pipeline.ingest.read.where import flags_avoiding
from nowcast_pipeline.ingest.vocabulary import is_blank

NUMBER = re.compile(r"[-+]?\d[\d.,]{0,30}(?:[eE][-+]?\d{1,2})?")
SPACING = re.compile(r"(?<=\d)[ \xa0\u2009\u202f'’_](?=\d{3})")
DEBIT = re.compile(r"^(?:\(([\d.,]+)\)|([\d.,]+)-)$")  # as accountants write a minus
SUPPRESSED = re.compile(r"(?i)(<=?|≤) ?\d+|\*+|\[?[cxsz]\]?|supp(ressed)?\.?|\d ?(-|–|to) ?\d")
EITHER = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
RATE_FRACTIONS = 0.2  # of the rows; more, and the column is a rate
FRACTION = re.compile(r".*%|0[.,]\d*[1-9]\d*|\d*[.,](?!0+$|\d{3}$)\d+(e-\d+)?")  # 1.204 may be 1204
STRAY_FRACTIONS = 0.05  # of the rows; fewer are typing errors
# By decimal mark. Groups of two are the Indian way.
WRITTEN = {
    mark: re.compile(
        rf"[-+]?(\d+|[1-9]\d{{0,2}}([{other}]\d{{2,3}})*[{other}]\d{{3}})([{mark}]\d*)?"
        r"([eE][-+]?\d+)?"
    )
    for mark, other in (".,", ",.")
}


@dataclass(frozen=True, eq=False)
class Numbers:
    value: Floats  # [row], NaN where blank or suppressed
    suppressed: Bools  # [row]
    decimal: str | None  # where it mattered


def looks_like_number(text: str) -> bool:
    return bool(NUMBER.fullmatch(_tidy(text)) or SUPPRESSED.fullmatch(text))


def read_numbers(table: Table, column: int, decimal: str | None, *, whole: bool = True) -> Numbers:
    """A column as whole numbers. Fractions are refused, or kept if `whole` is false."""
    cells = table.cells(column)
    texts = [text if text.isdecimal() else _tidy(text) for text in cells.values]
    marked = [text for text in texts if not text.isdecimal() and NUMBER.fullmatch(text)]
    matters = any(EITHER.fullmatch(text) for text in marked)
    mark = decimal or _decimal_mark(table, cells, texts, marked, whole)
    value, hidden = np.full(len(texts), np.nan), np.zeros(len(texts), bool)
    problems, fractions = {}, []
    for at, text in enumerate(texts):
        if text.isdecimal() and len(text) <= 12:
            value[at] = int(text)
        elif (text.isdecimal() or NUMBER.fullmatch(text)) and WRITTEN[mark].fullmatch(text):
            value[at] = float(text.replace("," if mark == "." else ".", "").replace(",", "."))
            if abs(value[at]) > limits.COUNT:
                problems[at] = f"is above the limit of {limits.COUNT:,}"
            elif whole and abs(value[at] - round(value[at])) > 1e-6:
                fractions.append(at)
        elif SUPPRESSED.fullmatch(text):
            hidden[at] = True
        elif not is_blank(text):
            problems[at] = "is not a number" + ("; see input.decimal" if text in marked else "")
    if fractions and not problems:
        raise _fraction_fault(table, column, np.isin(cells.index, fractions))
    if problems:
        row = int(np.isin(cells.index, list(problems)).argmax())
        raise table.cell_fault(row, column, problems[int(cells.index[row])])
    return Numbers(
        (value.round() if whole else value)[cells.index],
        hidden[cells.index],
        mark if matters else None,
    )


def holds_rates(table: Table, column: int) -> bool:
    """Percentages, or fractions all through the column and not only in some measure's rows."""
    if np.mean([bool(FRACTION.fullmatch(text)) for text in table.sample(column)]) < RATE_FRACTIONS:
        return False
    return not flags_avoiding(table, table.cells(column).where(FRACTION.fullmatch), column)


def _fraction_fault(table: Table, column: int, fractional: Bools) -> Misread:
    """Offer the rows or the columns that do hold whole numbers, if any do."""
    row = int(fractional.argmax())
    text = table.cells(column)[row]
    if flags := flags_avoiding(table, fractional, column):
        advice = f"the file mixes counts with other measures, so choose its rows with {flags}"
    elif EITHER.fullmatch(text):
        advice = "if the mark groups thousands, set input.decimal to the other one"
    elif fractional.mean() < STRAY_FRACTIONS:
        advice = "correct or round it"
    else:
        advice = "name a column of counts in input.count_column, or set input.rate to true"
    return table.cell_fault(row, column, f"is not a whole number; {advice}")


def _tidy(text: str) -> str:
    return DEBIT.sub(r"-\1\2", SPACING.sub("", text.removesuffix("%").rstrip()).replace("−", "-"))


def _decimal_mark(
    table: Table, cells: Cells, texts: list[str], marked: list[str], whole: bool
) -> str:
    fits = {mark: sum(bool(WRITTEN[mark].fullmatch(t)) for t in marked) for mark in ".,"}
    if fits["."] != fits[","]:
        return max(fits, key=lambda mark: fits[mark])
    either = [found for text in marked if (found := EITHER.fullmatch(text))]
    if not either:
        return "."
    if not whole and table.delimiter != ";":
        return "."
    # Counts are whole, so 1,204 is a thousand and more wherever commas usually group digits.
    usual = "," if table.delimiter == ";" else "."
    padded = all(found[0].endswith("000") for found in either) and len(marked) == len(texts)
    if not padded and (table.delimiter is None or all(found[1] != usual for found in either)):
        return usual
    text, sign = either[0][0], either[0][1]
    row = int((cells.index == texts.index(text)).argmax())
    raise Ambiguous(
        f"{table.place(row)}: {quote(text)} could be {text.replace(sign, '')} or "
        f'{float(text.replace(",", ".")):g}; set input.decimal to "." or ","'
    )
