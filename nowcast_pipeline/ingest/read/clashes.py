"""Refuse rows that give different counts for one area and pair of dates."""

import numpy as np

from nowcast_core.data.arrays import Bools, Ints
from nowcast_core.data.calendar import to_date
from nowcast_pipeline.ingest import vocabulary as v
from nowcast_pipeline.ingest.files.table import quote
from nowcast_pipeline.ingest.read.parse import Parsed
from nowcast_pipeline.ingest.read.rows import Merged
from nowcast_pipeline.ingest.read.where import MOST_MEASURES, where_flags

MANY_CLASHES = 0.05  # of the rows: too many to be corrections


def refuse_clashes(parsed: Parsed, merged: Merged, drop: Bools) -> None:
    sources = merged.clash_sources[~drop[merged.clash_area]]
    if not len(sources):
        return
    first, second = sources[sources[:, 0].argmin()]
    row = int((parsed.rows.source == first).argmax())
    code, day = parsed.areas.codes[parsed.rows.area[row]], to_date(parsed.rows.reference[row])
    raise parsed.table.fault(
        second,
        f"{quote(code)} has another count for {day} on {parsed.table.place(first)}; "
        + _clash_advice(parsed, sources),
    )


def _clash_advice(parsed: Parsed, sources: Ints) -> str:
    """Suggest the settings that could resolve these conflicting rows."""
    table = parsed.table
    if (np.diff(table.lines[table.rows[sources]]) == 0).all():
        return "two of its columns are for the same lag or report date; remove one"
    for column in parsed.layout.spare(table):
        cells, header = table.cells(column), table.headers[column]
        differ = cells.index[sources[:, 0]] != cells.index[sources[:, 1]]
        if differ.all() and len(cells.values) <= MOST_MEASURES and not v.counted(header):
            names = ",".join(table.headers[c] for c in (*parsed.layout.areas, column))
            return (
                f"they differ under {quote(header)}, so keep some with "
                f"{where_flags(header, sorted(cells.values))}, or keep all apart by setting "
                f"input.area_columns to {quote(names)}"
            )
    if parsed.shape != "long" or len(sources) <= MANY_CLASHES * len(table):
        return 'set input.duplicates to "last" if the later row corrects it, or "sum" to add them'
    header = parsed.header(parsed.layout.count)
    advice = (
        f"so have many others. If the counts under {quote(header)} are parts of a whole, such as "
        'areas that no column names, set input.duplicates to "sum"'
    )
    if v.words(header) & v.PLAIN_COUNT and v.is_exact_count(header):
        return advice
    return f'{advice}; if they are not counts and each row is a case, input.shape to "line-list"'
