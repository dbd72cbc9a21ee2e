"""Whether a table's last report week had ended when the table was extracted."""

from datetime import date

import numpy as np

from nowcast_core.data.calendar import WEEK, to_date, to_day
from nowcast_core.data.errors import NowcastError
from nowcast_core.data.rows import Rows
from nowcast_core.data.weeks import days_covered, is_weekly, on_saturdays
from nowcast_pipeline.ingest import vocabulary as v
from nowcast_pipeline.ingest.findings import Findings
from nowcast_pipeline.ingest.read.parse import Parsed

# A last week looks partial if it has under this share of the least of these weeks before it.
SHORT_SHARE, WEEKS_COMPARED, LEAST_CASES = 0.75, 3, 20


def days_in_last_week(parsed: Parsed, rows: Rows, extracted: date | None, found: Findings) -> int:
    """The days of the last report week that the sorted totals cover: 7 unless it is partial."""
    words = v.words(parsed.header(parsed.layout.report))
    if not (extracted or words & v.WEEK):
        return WEEK
    last = int(rows.report.max())
    if not is_weekly(rows.report) or not is_weekly(rows.reference):
        return WEEK
    if extracted is None:
        age = (last - rows.report) // WEEK
        newest, *before = np.bincount(age, rows.added)[: WEEKS_COMPARED + 1]
        if min(before) >= LEAST_CASES and newest < SHORT_SHARE * min(before):
            found.warn_from(
                to_date(last),
                f"The last report week, {to_date(last)}, has few cases. If it had not ended when "
                "the file was extracted, give that day in input.extracted.",
            )
        return WEEK
    shares_labels = parsed.labelled_by_end and (last - rows.reference[0]) % WEEK == 0
    is_last_day = bool(words & v.ENDING) or shares_labels or on_saturdays(rows.report)
    days = days_covered(last, to_day(extracted), is_last_day)
    if days < 1 or (to_day(extracted) < last and not is_last_day):
        raise NowcastError(
            f"has reports for the week {to_date(last)}, after the day of the extract; bring "
            f"input.extracted ({extracted}) up to date, or remove it. If report weeks are labelled "
            'by their last day, put "ending" in their header'
        )
    if days < WEEK:
        found.notes.append(
            f"The last report week has {days} of its 7 days; the rest is estimated "
            "(input.extracted)."
        )
    return days
