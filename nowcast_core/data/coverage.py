"""Which cells the reports have spoken for. A cell with no row is either zero or unknown.

It is unknown if it was published as a blank, or if the feed has rows for its zeros or is of rates.
Otherwise it is zero, unless the area's counts before it make that implausible.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from nowcast_core.data.arrays import Bools, Floats, Ints
from nowcast_core.data.calendar import to_days
from nowcast_core.data.resolution import case_before_zeros
from nowcast_core.data.triangle import Triangle

NEVER = 10**6  # the lag, or the report, of a cell that no report has covered
# Cells with no row are not zeros if the periods before them had this many cases at the same lags.
# Clusters do end abruptly, so this is far more than a Poisson count would need.
EXPECTED_IF_ABSENT = 25
# Rows of zeros are believed until they fill two spans, in which this many cases were expected.
EXPECTED_IF_ZERO = 50
SPANS_COMPARED = 2


@dataclass(frozen=True, eq=False)
class Mentions:
    """[area, time] What the rows show of each cell, on a grid of periods and reports."""

    report: Ints  # the index of the first report with a count for it, or NEVER
    is_zero: Bools  # that count was zero
    is_blank: Bools  # some report listed it with no count

    @classmethod
    def of(cls, triangle: Triangle, start: int, times: int, report: Ints) -> "Mentions":
        """`start` is the first period's number, and `report` [row] each row's report index."""
        shape, rows = (len(triangle.areas), times), triangle.first_mentions
        cells = triangle.area[rows], triangle.axis.index(triangle.reference[rows]) - start
        first, is_zero, is_blank = np.full(shape, NEVER), *np.zeros((2, *shape), bool)
        first[cells], is_zero[cells] = report[rows], triangle.count[rows] == 0
        if (blanks := triangle.blanks) is not None:
            area = pd.Index(triangle.areas).get_indexer(pd.Index(blanks["area_code"]))
            time = triangle.axis.index(to_days(blanks["reference_date"])) - start
            inside = (area >= 0) & (time >= 0) & (time < times)
            is_blank[area[inside], time[inside]] = True
        return cls(first, is_zero, is_blank)

    def lists_zeros(self, due: Ints, judged: Bools) -> bool:
        """Whether a zero is at least half as likely as another count to get its row when due."""
        seen, prompt = self.report < NEVER, self.report <= due
        later = np.logical_or.accumulate(seen[:, ::-1], axis=1)[:, ::-1]
        between = np.logical_or.accumulate(seen, axis=1) & later & ~seen & ~self.is_blank
        zero, other = judged & (self.is_zero | between), judged & seen & ~self.is_zero
        return bool(2 * prompt[zero].sum() * max(other.sum(), 1) > prompt[other].sum() * zero.sum())


def known_from(
    mentions: Mentions,
    counts: Floats,
    latest: Floats,
    updated: Bools,
    first_lag: int,
    triangle: Triangle,
) -> tuple[Ints, bool]:
    """[area, time] The lag from which each cell is known, and whether the feed lists its zeros.

    `counts` [area, time, lag] and `latest` take every cell with no row for zero. The lag is zero
    unless a report that `updated` [area, report] its area passed the cell over.
    """
    span, times = triangle.axis.span, latest.shape[1]
    time = np.arange(times)
    mention_lag = np.where(mentions.report < NEVER, mentions.report - time, NEVER)
    following = np.pad(np.where(updated, time, NEVER), [(0, 0), (0, 1)], constant_values=NEVER)
    following = np.minimum.accumulate(following[:, ::-1], axis=1)[:, ::-1]
    due = following[:, np.minimum(time + first_lag, times)]  # the report that should cover it
    is_judged = time + first_lag >= following[:, :1]
    lists_zeros = triangle.is_rate or mentions.lists_zeros(due, is_judged)
    if lists_zeros:
        lag = mention_lag
    else:
        lag = _past_the_newest_row(mentions.report, counts, latest, span)
        whole_feed = mentions.report.min(axis=0)[None], counts.sum(axis=0)[None]
        lag = np.maximum(lag, _past_the_newest_row(*whole_feed, latest.sum(axis=0)[None], span))
        if triangle.restates:
            lag[holes(latest, mentions.report < NEVER, span)] = NEVER
    lag = np.maximum(lag, mention_lag * mentions.is_blank)
    lag[_stopped(counts, latest, span, triangle.is_rate)] = NEVER
    return lag * (np.minimum(time + lag, NEVER) > due), lists_zeros


def holes(latest: Floats, mentioned: Bools, span: int) -> Bools:
    """[area, time] Runs of a span or more with no row, before a later row, amid many cases."""
    times = latest.shape[1]
    time = np.arange(times)
    before = np.maximum.accumulate(np.where(mentioned, time, -1), axis=1)
    after = np.minimum.accumulate(np.where(mentioned, time, times)[:, ::-1], axis=1)[:, ::-1]
    area, time = np.nonzero((after - before > span) & (after < times))
    before, after = before[area, time], after[area, time]
    running = np.pad(latest.cumsum(axis=1), [(0, 0), (1, 0)])

    def level(first: Ints) -> Floats:
        return running[area, (first + span).clip(0, times)] - running[area, first.clip(0)]

    cases = np.minimum(level(after), np.where(before < 0, np.inf, level(before + 1 - span)))
    spans = np.minimum((after - before - 1) / span, SPANS_COMPARED)
    found = np.zeros(latest.shape, bool)
    found[area, time] = cases * spans >= EXPECTED_IF_ABSENT
    return found


def _past_the_newest_row(mention: Ints, counts: Floats, latest: Floats, span: int) -> Ints:
    """[series, time] The lags for which a cell lay in an implausible gap after the newest row."""
    times = latest.shape[1]
    time = np.arange(times)
    # The first report with a row for this period or a later one.
    reached = np.minimum.accumulate(mention[:, ::-1], axis=1)[:, ::-1]
    opens = np.diff(reached, axis=1, prepend=reached[:, :1]) > 0
    series, start = np.nonzero(opens & (reached > time))
    report = np.minimum(reached[series, start], times) - 1
    implausible = np.zeros(latest.shape, bool)
    expected = _expected(counts, latest, series, start, report, span)
    implausible[series, start] = expected >= EXPECTED_IF_ABSENT
    gap_start = np.maximum.accumulate(opens * time, axis=1)
    inside = np.take_along_axis(implausible, gap_start, axis=1)
    return np.where(inside, np.where(reached < NEVER, reached - time, NEVER).clip(0), 0)


def _stopped(counts: Floats, latest: Floats, span: int, is_rate: bool) -> Bools:
    """[area, time] The periods after a busy area's last case, while other areas go on."""
    has_cases, times = latest > 0, latest.shape[1]
    start = times - has_cases[:, ::-1].argmax(axis=1)
    newest = start[has_cases.any(axis=1)].max(initial=0)
    area = np.flatnonzero(start <= newest - SPANS_COMPARED * span)
    expected = _expected(counts, latest, area, start[area], np.full(len(area), times - 1), span)
    if is_rate:
        expected = expected / np.array([case_before_zeros(rates) for rates in latest[area]])
    stopped = np.zeros(len(latest), bool)
    stopped[area] = expected >= EXPECTED_IF_ZERO
    return np.asarray(stopped[:, None] & (np.arange(times) >= start[:, None]))


def _expected(
    counts: Floats, latest: Floats, series: Ints, start: Ints, report: Ints, span: int
) -> Floats:
    """[gap] The cases that the periods from `start` should show by `report`.

    Each is compared at its own lag with the same weekday of the two spans before, whichever had
    fewer cases. So an area that is always slow, or shut on Sundays, is expected to be.
    """
    ahead = np.arange(SPANS_COMPARED * span)
    lag = report[:, None] - start[:, None] - ahead
    sums = []
    for back in range(1, SPANS_COMPARED + 1):
        alike = start[:, None] + ahead % span - back * span
        cells = series[:, None], alike.clip(0)
        then = counts[*cells, lag.clip(0, counts.shape[2] - 1)]
        # The first report shows its old periods only as they then stood.
        then = np.where(np.isnan(then), latest[cells] * (lag >= span), then)
        sums.append((then * ((lag >= 0) & (alike >= 0))).sum(axis=1))
    return np.min(sums, axis=0)
