"""Rows that vanish from a table in which each version lists everything."""

import numpy as np

from nowcast_core.data.arrays import Bools, Ints
from nowcast_core.data.calendar import to_date
from nowcast_core.data.rows import Rows
from nowcast_pipeline.ingest.files.table import quote
from nowcast_pipeline.ingest.findings import Findings

# A table lists everything if a version repeats this share of the rows of the one before.
RELISTED_SHARE = 0.9
# A table keeps a moving span of dates if its oldest moves on in more versions than this.
MOST_MOVES = 2
# Vanished rows are worth a warning if they are this recent, or hold this share of all cases.
RECENT_DAYS, LEAST_SHARE = 90, 0.001


def zero_vanished(rows: Rows, found: Findings) -> Rows:
    """Sorted totals so far, with a zero in the first version that lacks each row."""
    gone, version = _vanished(rows)
    if not len(gone):
        return rows
    found.notes.append("Rows that a version no longer lists are zero (input.complete_reports).")
    zeros = Rows.made(rows.area[gone], rows.reference[gone], version, np.zeros(len(gone)))
    return rows.joined(zeros).in_order()


def warn_of_vanished(rows: Rows, codes: list[str], found: Findings) -> None:
    """Warn where rows are gone for good from a table that otherwise repeats them all."""
    gone, version = _vanished(rows)
    if not len(gone) or len(gone) > (1 - RELISTED_SHARE) * (~rows.is_first).sum():
        return
    is_due = _is_within_listed_lags(rows, gone, version)
    gone, version = gone[is_due], version[is_due]
    # An area that leaves, or is missing from a version, is an incident and not a correction.
    last = np.zeros(len(codes), rows.report.dtype)
    np.maximum.at(last, rows.area, rows.report)
    is_listed = (last[rows.area[gone]] >= version) | (
        np.bincount(rows.area[rows.is_first])[rows.area[gone]] == 1
    )
    final = np.roll(rows.is_first, -1)[gone] & is_listed
    is_recent = rows.reference[gone[final]] > rows.report.max() - RECENT_DAYS
    if not is_recent.any() and rows.count[gone[final]].sum() <= LEAST_SHARE * np.nansum(rows.added):
        return
    row, day = gone[final][version[final].argmin()], to_date(version[final].min())
    size = int(final.sum())
    found.warn_from(
        day,
        f"Each version seems to list everything, but {size:,} row{'s' * (size != 1)} with "
        f"{rows.count[gone[final]].sum():,.0f} cases vanished, such as "
        f"{quote(codes[rows.area[row]])} for {to_date(rows.reference[row])} on "
        f"{day}. They are still counted; set input.complete_reports to true if a vanished row "
        "means zero, or to false if not.",
    )


def _is_within_listed_lags(rows: Rows, gone: Ints, version: Ints) -> Bools:
    """[gone] False past the lag after which the table lists a count only when it changes.

    That lag best separates the unchanged rows that are repeated from the rows that are not.
    """
    lag = version - rows.reference[gone]
    is_repeat = ~rows.is_first & (rows.added == 0) & (rows.count != 0)
    repeated = (rows.report - rows.reference)[is_repeat]
    least = min(lag.min(), repeated.min(initial=0))
    size = max(lag.max(), repeated.max(initial=0)) - least + 1
    balance = np.bincount(repeated - least, None, size) - np.bincount(lag - least, None, size)
    is_within = lag - least <= balance.cumsum().argmax()
    return is_within | (len(np.unique(version[~is_within])) <= MOST_MOVES)


def _vanished(rows: Rows) -> tuple[Ints, Ints]:
    """The rows with a count that the next version lacks, and that version's day."""
    first = rows.report.min()
    is_version = np.bincount(rows.report - first) > 0
    days, rank = (
        first + np.flatnonzero(is_version),
        (np.cumsum(is_version) - 1)[rows.report - first],
    )
    is_relisted = np.append(~rows.is_first[1:] & (np.diff(rank) == 1), False)
    gone = np.flatnonzero(~is_relisted & (rank < len(days) - 1) & (rows.count != 0))
    oldest = np.full(len(days), rows.reference.max())
    np.minimum.at(oldest, rank, rows.reference)
    if (moved := np.diff(oldest) > 0).sum() > MOST_MOVES:
        # A late report of one old date does not widen the span.
        oldest = np.maximum(oldest, days - np.median((days - oldest)[1:][moved]))
        gone = gone[rows.reference[gone] >= oldest[rank[gone] + 1]]
    else:  # a whole span cut off at once is old history archived
        dropped = rows.reference[gone] < oldest[rank[gone] + 1]
        if len(np.unique(rows.reference[gone[dropped]])) > MOST_MOVES:
            gone = gone[~dropped]
    return gone, days[rank[gone] + 1]
