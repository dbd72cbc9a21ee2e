"""Warn where deleted cases may still be counted."""

from nowcast_pipeline.ingest import vocabulary as v
from nowcast_pipeline.ingest.dates import looks_like_date
from nowcast_pipeline.ingest.files.table import Table, quote
from nowcast_pipeline.ingest.findings import Findings
from nowcast_pipeline.ingest.read.where import where_flags

MOST_CODES = 6  # the values that a column of codes may have
STATUS = frozenset({"status", "state", "classification", "estado"})


def warn_of_deletions(table: Table, free: list[int], found: Findings) -> None:
    """For a line list in which no column was taken for dates of deletion."""
    for column in free:
        header, sample = table.headers[column], table.sample(column)
        if table.mostly(column, looks_like_date):
            if 2 * sum(map(v.is_blank, sample)) > len(sample):
                found.notes.append(
                    f"The dates under {quote(header)} are not used; if cases were deleted on "
                    "them, name it in input.withdrawn_column."
                )
        elif len(set(sample)) <= MOST_CODES and (keep := _standing(table, column)):
            found.warnings.append(
                f"{quote(header)} seems to mark deleted cases, but gives no dates, so they are all "
                f"counted; keep those that stand with {keep}."
            )


def _standing(table: Table, column: int) -> str | None:
    """The `--where` flags that leave out deleted cases, if the column marks any."""
    header = table.headers[column]
    if v.names_withdrawal(header):
        values = sorted(table.cells(column).values)
        kept = [value for value in values if value.lower() in v.NOT_DELETED]
        if not kept and len(values) == 2:
            return where_flags(header, values)
    elif v.words(header) & STATUS:
        values = sorted(table.cells(column).values)
        kept = [value for value in values if not v.names_withdrawal(value)]
    else:
        return None
    if not 0 < len(kept) < len(values) <= MOST_CODES:
        return None
    return " ".join(where_flags(header, [value]) for value in kept)
