"""Which columns could hold the counts, and whether those are totals or increments."""

import numpy as np
import pandas as pd

from nowcast_core.data.arrays import Ints
from nowcast_core.data.rows import Rows
from nowcast_pipeline.ingest import vocabulary as v
from nowcast_pipeline.ingest.dates import looks_like_date
from nowcast_pipeline.ingest.files.table import Table, quote
from nowcast_pipeline.ingest.findings import Findings
from nowcast_pipeline.ingest.infer import content
from nowcast_pipeline.ingest.infer.strata import is_stratum
from nowcast_pipeline.ingest.options import Ambiguous, Counts
from nowcast_pipeline.ingest.read.deletions import MOST_CODES
from nowcast_pipeline.ingest.read.numbers import FRACTION, looks_like_number

# From one report to the next, totals lose a sliver of their size and increments much of it.
SLIVER, MUCH = 0.05, 0.15
NAMED, UNNAMED, DENOMINATOR = range(3)  # how likely a header is to head the counts


def count_candidates(
    table: Table, free: list[int], dates: tuple[Ints, Ints], own_reports: bool, found: Findings
) -> tuple[list[int], list[int]]:
    """The columns with the best headers, the likeliest first; and all that could be counts."""
    headers = table.headers
    numbers = [column for column in free if _may_hold_counts(table, column)]
    rank = {column: name_rank(headers[column]) for column in numbers}
    exact = {column for column in numbers if v.is_exact_count(headers[column])}
    # A rare disease's counts look like flags, and a snapshot's may all be zero, so a name that
    # ends in a plain word for a count keeps them.
    plain = {c for c in numbers if v.last_word(headers[c]) in v.PLAIN_COUNT}
    plain |= {c for c in exact if v.words(headers[c]) & v.PLAIN_COUNT}
    plain -= {c for c in plain if v.words(headers[c]) & v.FLAG}
    codes = {column for column in numbers if content.holds_codes(table, column)}
    constant = {c for c in codes if content.is_constant(table, c)}
    zero = {c for c in constant if table.sample(c)[0] in ("0", "0.0")}
    categories = {c for c in codes & plain if content.holds_categories(table, c)}
    idle = (codes - plain) | categories | (constant if own_reports else constant - zero)
    if exact - constant:
        idle |= {column for column in numbers if rank[column] == DENOMINATOR}
    strata = [column for column in free if is_stratum(headers[column])]
    labels = [c for c in free if c in strata or not table.mostly(c, looks_like_number)]
    fixed = {c for c in set(numbers) - plain if content.follows_area(table, c, labels)}
    live = [column for column in numbers if column not in idle | fixed]
    if len(live) > 1:
        live = [
            c
            for c in live
            if rank[c] == NAMED
            or not (
                content.numbers_rows(table, c) or content.follows_dates(table, c, strata, dates)
            )
        ]
    likely = [column for column in live if rank[column] == min(map(rank.__getitem__, live))]
    likely = likely or [
        c
        for c in numbers
        if c in plain | exact or not (c in fixed or content.is_constant(table, c))
    ]
    found.warnings += [
        f"{quote(headers[column])} {'is all zeros' if column in zero else 'seems to hold codes'}, "
        "so it was not taken for the counts; if it is, name it in input.count_column."
        for column in sorted((zero & plain | categories) - set(likely))
        if likely and not plain.intersection(likely)
    ]
    likely.sort(key=lambda c: (table.mostly(c, FRACTION.fullmatch), c in codes, c not in exact))
    return likely, live


def _may_hold_counts(table: Table, column: int) -> bool:
    header = table.headers[column]
    words = v.words(header)
    is_count = bool(words & v.COUNT) and not ("case" in words and words & {"number", "no", "nr"})
    excluded = v.NOT_COUNT | v.IDENTIFIER | v.TRAIT | {"case"}
    if is_count:
        excluded = (v.NOT_COUNT | v.IDENTIFIER) - {"day", "week"}
        if words & (v.PLAIN_COUNT | {"n"}):  # patient_count, cases_per_day
            excluded -= {"patient", "person", "record", "row"}
            excluded -= {"per"} if v.last_word(header) in ("day", "week") else set()
    if not v.squash(header) or words & excluded:
        return False
    if words & v.STATUS and (not is_count or len(set(table.sample(column))) <= MOST_CODES):
        return False
    if is_stratum(header) or (words & v.DATE and not is_count):
        return False
    if table.mostly(column, looks_like_date):
        return False
    # An emptied column must not hand over to the next.
    is_emptied = is_count and "case" not in words and all(map(v.is_blank, table.sample(column)))
    return is_emptied or table.mostly(column, looks_like_number)


def name_rank(header: str) -> int:
    words = v.words(header)
    if words & v.DENOMINATOR and not words & (v.PLAIN_COUNT - {"count", "counts"} | v.DISEASE):
        return UNNAMED if "positive" in words else DENOMINATOR
    return NAMED if words & v.COUNT or v.counted(header) else UNNAMED


def totals_or_increments(rows: Rows, header: str) -> Counts | None:
    """Told by how counts move from one report of a cell to its next. The rows are sorted."""
    rows = rows.counted()
    later = ~rows.is_first[1:]
    if not later.any():
        return None  # the two readings agree
    before, step = np.abs(rows.count[:-1][later]).sum(), np.diff(rows.count)[later]
    fall, rise = -step[step < 0].sum(), step[step > 0].sum()
    # Totals that repeat themselves do so in every report; a run of 1, 1, 1 with gaps is cases.
    rank = pd.factorize(rows.report, sort=True)[0]
    skipping = (np.diff(rank)[later][step == 0] > 1).sum() > len(step) / 4
    # Increments that fall off slowly lose little each time, but do so in most reports.
    sinking = len(step) >= content.LEAST_ROWS and (step < 0).mean() > 0.5 and fall > rise
    if v.words(header) & v.INCREMENT:
        return "increments"
    holds = fall <= SLIVER * before or (fall < MUCH * before and fall < rise / 3)
    if v.words(header) & v.CUMULATIVE or (holds and not (skipping or sinking)):
        return "totals"
    if (fall >= MUCH * before or skipping) and fall > rise / 2:
        return "increments"
    text = "has counts that could be the totals known so far or what each report added"
    raise Ambiguous.of(text, "counts", ["totals", "increments"])
