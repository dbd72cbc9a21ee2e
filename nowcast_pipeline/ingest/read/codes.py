"""One spelling for each area's code, whatever a file's letter case."""

import re
import unicodedata
from collections.abc import Iterable

import numpy as np
import pandas as pd

from nowcast_core.data.strata import UNKNOWN
from nowcast_pipeline.ingest.files.table import Cells, quote
from nowcast_pipeline.ingest.findings import Findings
from nowcast_pipeline.ingest.options import CodeCase

# Official codes are upper case: E06000001, DE-BY.
OFFICIAL = re.compile(r"(?i)[a-z]{1,3}\d{5,}|[a-z]{2}-[a-z]{2}")
CONTROL = re.compile(r"\x1b\[[\d;]*m|[\x00-\x08\x0e-\x1b\x7f-\x9f]")
# A code with under this share of another's rows is a misspelling of it, if they are alike.
RARE_SHARE = 0.2
# Punctuation that has no meaning. Between digits or as a sign it has: 1.1, 0-4, <5, 80+.
IDLE = re.compile(r"(?<!\d)[\s.,;:*'’\"`_()/#?!。、‐–-]+|[\s.,;:*'’\"`_()/#?!。、]+(?!\d)")
CASES: tuple[CodeCase, ...] = ("upper", "lower", "title")


def standard_code(text: str) -> str:
    text = " ".join(CONTROL.sub("", unicodedata.normalize("NFC", text)).split())
    if OFFICIAL.fullmatch(text):
        return text.upper()
    return text.removesuffix(".0") if re.fullmatch(r"\d+\.0", text) else text


def spell_codes(cells: Cells, case: CodeCase | None, areas: pd.DataFrame | None) -> Cells:
    """The codes as the geography spells them, or in the feed's case, or as the file mostly does."""
    codes = [standard_code(text) for text in cells.values]
    if case:
        codes = [getattr(code, case)() for code in codes]
    rows = np.bincount(cells.index, minlength=len(codes))
    spelling = {code.casefold(): code for _, code in sorted(zip(rows, codes, strict=True))}
    if areas is not None:
        listed = [str(code) for code in areas["area_code"].dropna().tolist()]
        # Spreadsheets drop leading zeros.
        spelling |= {code.lstrip("0"): code for code in listed if code.isdecimal() and code != "0"}
        spelling |= {code.casefold(): code for code in listed}
    return cells.rename([spelling[code.casefold()] if code else UNKNOWN for code in codes])


def bare_code(code: str) -> str:
    """A key that is equal for codes that differ only by punctuation, width or letter case."""
    return IDLE.sub("", unicodedata.normalize("NFKC", code)).casefold() or code


def join_misspelt(codes: Cells, areas: pd.DataFrame | None, found: Findings) -> Cells:
    """A rare code becomes the common one that it is like, unless the geography lists both."""
    alike: dict[str, list[int]] = {}
    for at, code in enumerate(codes.values):
        alike.setdefault(bare_code(code), []).append(at)
    if len(alike) == len(codes.values):
        return codes
    rows, spelt = np.bincount(codes.index), list(codes.values)
    listed = set() if areas is None else set(areas["area_code"])
    for group in alike.values():
        common = max(group, key=lambda at: rows[at])
        for at in group:
            if rows[at] < RARE_SHARE * rows[common] and spelt[at] not in listed:
                found.notes.append(f"Read the rare {quote(spelt[at])} as {quote(spelt[common])}.")
                spelt[at] = spelt[common]
    return codes.rename(spelt)


def alike_warnings(codes: Iterable[str]) -> list[str]:
    """Of a whole feed's areas, those that are alike but were not joined."""
    alike: dict[tuple[str, ...], list[str]] = {}
    for code in codes:
        alike.setdefault(tuple(map(bare_code, code.split("/"))), []).append(code)
    pairs = [" and ".join(map(quote, group)) for group in alike.values() if len(group) > 1]
    if not pairs:
        return []
    more = f" (and {len(pairs) - 1} more like them)" * (len(pairs) > 1)
    return [
        f"{pairs[0]}{more} differ only in punctuation or spelling, and are counted as different "
        "areas; if they are one, correct the files."
    ]


def common_case(codes: list[str]) -> CodeCase | None:
    """The case that all of these are in, if letter case could otherwise split an area in two."""
    loose = [c for c in codes if c.lower() != c.upper() and c != UNKNOWN]
    if all(OFFICIAL.fullmatch(code) for code in loose):
        return None
    return next((case for case in CASES if all(getattr(c, case)() == c for c in loose)), None)
