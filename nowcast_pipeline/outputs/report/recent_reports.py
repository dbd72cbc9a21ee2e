"""The recent rows of the lag triangle as arrays: the latest counts, and how soon they came."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np
import pandas as pd
import pyarrow as pa

from nowcast_core.data.arrays import Bools, Floats, Ints
from nowcast_core.data.calendar import to_day, to_days
from nowcast_core.data.coverage import EXPECTED_IF_ABSENT
from nowcast_pipeline.outputs.report.places import WHOLE, Places
from nowcast_pipeline.outputs.report.run import Run
from nowcast_pipeline.store import parquet
from nowcast_pipeline.store.home import Home

COLUMNS = ["area_code", "reference_date", "lag", "count", "mentioned", "area_is_new"]


@dataclass(frozen=True, eq=False)
class RecentReports:
    """[row] In the order of the reports. `place` is -1 for an area that is not on the page."""

    place: Ints
    reference: Ints
    lag: Ints
    count: Floats
    mentioned: Bools
    area_is_new: Bools

    @classmethod
    def read(cls, home: Home, files: Sequence[str], places: Places) -> "RecentReports":
        """From the triangle's parts, oldest first."""
        if not files:
            ints, bools = np.zeros(0, int), np.zeros(0, bool)
            return cls(ints, ints, ints, np.zeros(0), bools, bools)
        parts = (parquet.read_arrow(home, file, COLUMNS) for file in files)
        rows = pa.concat_tables(parts, promote_options="permissive")
        codes = rows["area_code"].dictionary_encode().combine_chunks()
        return cls(
            places.rows_of(codes.dictionary.to_pandas())[codes.indices.to_numpy()],
            rows["reference_date"].cast("int32").to_numpy(),
            rows["lag"].to_numpy(),
            rows["count"].to_numpy().astype(float),
            rows["mentioned"].to_numpy(),
            rows["area_is_new"].to_numpy(),
        )

    def where(self, kept: Bools) -> "RecentReports":
        return RecentReports(*(getattr(self, field.name)[kept] for field in fields(self)))

    def latest(self, places: Places, dates: pd.DatetimeIndex) -> Floats:
        """[place, date] The count that was last published; NaN if none was."""
        at = pd.Index(to_days(dates.to_numpy())).get_indexer(self.reference)
        return places.grid(self.place, np.where(self.mentioned, at, -1), self.count, len(dates))

    def completeness(self, places: Places, run: Run) -> Floats:
        """[place, lag in whole periods] The share that was in, over the latest complete dates.

        Each lag has only the cells that a report covered at that lag, so that a week with no
        report does not pass for a week of slow ones.
        """
        last_lag = run.max_delay + run.step - 1  # a report may come on any day of its period
        age, days = to_day(run.last_report) - last_lag - self.reference, run.recent.days
        is_recent = (age >= 0) & (age < days) & (self.lag >= 0) & (self.lag <= last_lag)
        rows = self.where(is_recent & (self.place >= 0))
        shape = (len(places.table), last_lag // run.step + 1)
        cell = rows.place * days + rows.reference % days
        at = rows.place * shape[1] + rows.lag // run.step
        finals = np.zeros(shape[0] * days)
        finals[cell] = rows.count  # the last report's stands
        final = finals[cell]
        # An area's first report brings its history at once, which says nothing of delays.
        is_timed = np.bincount(cell, rows.area_is_new, len(finals))[cell] == 0

        def sums(values: Floats) -> Floats:
            found = np.bincount(at, values, shape[0] * shape[1]).astype(float)
            return places.with_totals(found.reshape(shape))

        def share(kept: Bools) -> Floats:
            top, bottom = sums(rows.count * kept), sums(final * kept)
            return top / np.where(bottom > 0, bottom, np.nan)

        # A cell with no row is a zero, unless many of its cases were due by then.
        due = final * np.nan_to_num(share(is_timed & rows.mentioned)).ravel()[at]
        shares = share(is_timed & (rows.mentioned | (rows.count > 0) | (due < EXPECTED_IF_ABSENT)))
        if places.stand_in is not None:
            shares[WHOLE] = shares[places.stand_in]
        return shares
