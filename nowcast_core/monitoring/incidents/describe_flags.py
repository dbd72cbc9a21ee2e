"""Turn flagged publications into incidents: their extent, size and severity, and a sentence."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from nowcast_core.data.arrays import Bools, Floats, Ints
from nowcast_core.data.calendar import WEEK, to_date
from nowcast_core.data.dumps import Dumps
from nowcast_core.data.task import Fault, Task
from nowcast_core.monitoring.incidents.detection import LEAST_CASES, Flags
from nowcast_core.monitoring.incidents.evidence import Evidence
from nowcast_core.monitoring.incidents.frame import Incident
from nowcast_core.monitoring.incidents.news import FEED, News, central_range
from nowcast_core.monitoring.incidents.schedule import Gap, Schedule

MOST_ROWS = 10  # more areas than this with the same fault share one row
NAMED = 3  # areas named in such a row's sentence
# A fault is critical if in one report it comes to this share of the whole feed's typical news.
CRITICAL_SHARE = {
    Fault.STALE: 0.2,
    Fault.MISSING_AREA: 0.2,
    Fault.SHORTFALL: 0.4,
    Fault.BACKLOG: 0.75,
    Fault.REVISION: 0.5,
}
CRITICAL_CASES = 3 * LEAST_CASES
CRITICAL_RESIDUAL = 2.8  # an erratic feed's thin day is a warning
CRITICAL_SILENCE = 3  # reports; by then an area's nowcast is a forecast
SILENT_SHARE = 0.01  # of the feed's news; the silence of a smaller area stays a warning
SILENCES = Fault.STALE | Fault.MISSING_AREA

# Ends the description of a dump, which is otherwise a backlog like any other.
DUMP_TREATMENT = "They are in the counts, but are not scaled up for delay or taken for a trend."


def missed_reports(news: News, schedule: Schedule) -> Iterator[Incident]:
    """For a feed of rates, which lacks no number of cases."""
    return (_missed(news, gap, np.nan) for gap in schedule.gaps())


def _missed(news: News, gap: Gap, lacking: float) -> Incident:
    missed = "the report" if gap.missed == 1 else f"{gap.missed} reports, the first"
    latest = _day(int(news.days[gap.after]))
    detail = f"The feed missed {missed} due on {_day(gap.first)}. The one before is of {latest}"
    if not np.isnan(lacking):
        detail += f", and about {_about(lacking)} cases would usually have been added"
    slight = lacking < CRITICAL_CASES and gap.missed < CRITICAL_SILENCE
    severity = "warning" if gap.doubtful or slight else "critical"
    soonest, slowest = news.usual_lags
    dates = (gap.first, gap.last, gap.first - slowest, gap.last - soonest)
    return Incident("missing_report", severity, None, f"{detail}.", [], *dates, round(lacking, 0))


@dataclass(frozen=True, eq=False)
class FlaggedReports:
    task: Task
    news: News
    schedule: Schedule
    net: Evidence
    flags: Flags
    names: Mapping[str, str]  # by area code

    def incidents(self) -> Iterator[Incident]:
        for gap in self.schedule.gaps():
            if incident := self._missing_report(gap):
                yield incident
        dumps = Dumps.find(self.task.reports)
        for report in np.unique(dumps.report):
            yield self._dump(dumps[dumps.report == report])
        for kind, flag in self.flags.items():
            for (first, last), series in _runs(flag).items():
                areas = [one for one in series if one < self.news.areas]
                shared = [areas] if len(areas) > MOST_ROWS else [[area] for area in areas]
                for rows in shared + [[one] for one in series if one >= self.news.areas]:
                    yield self._faulty_reports(kind, np.array(rows), first, last)

    def _missing_report(self, gap: Gap) -> Incident | None:
        recent = slice(max(gap.after - WEEK, 0) + 1, gap.after + 1)
        lacking = float(np.median(self.news.net[FEED, recent].clip(0))) * gap.missed
        if not self.task.triangle.restates and lacking < LEAST_CASES:
            return None  # a table of changes has no rows for a day on which nothing happened
        return _missed(self.news, gap, lacking)

    def _dump(self, dumps: Dumps) -> Incident:
        window, news = self.task.reports, self.news
        at = int(
            np.flatnonzero(window.publications.age >= len(window.published) - 1 - dumps.report[0])[
                -1
            ]
        )
        day, dates = int(news.days[at]), window.reference_days[np.unique(dumps.time)]
        codes = [self.task.areas[area] for area in np.unique(dumps.area)]
        codes = [] if len(codes) == news.areas else codes
        when = " to ".join(dict.fromkeys(window.axis.name(date) for date in dates[[0, -1]]))
        size = float(dumps.cases.sum())
        place = _place([self.names.get(code, code) for code in codes])
        detail = (
            f"The report of {_day(day)} put {_cases(size)} on {when} for {place}, where the "
            f"{window.axis.unit}s around have about {_about(dumps.usual.sum())} at most. "
            f"{DUMP_TREATMENT}"
        )
        is_large = size >= CRITICAL_SHARE[Fault.BACKLOG] * self.net.expected.typical[FEED, at]
        last = self.task.as_of if at == len(news.days) - 1 else day
        severity, code = (
            "critical" if is_large else "warning",
            codes[0] if len(codes) == 1 else None,
        )
        days = day, last, int(dates[0]), int(dates[-1])
        return Incident("backlog", severity, code, detail, codes, *days, size)

    def _faulty_reports(self, kind: Fault, series: Ints, first: int, last: int) -> Incident:
        news, span = self.news, slice(first, last + 1)
        inside = self._areas_in(series)
        codes = [] if series[0] == len(news.net) - 1 else [self.task.areas[a] for a in inside]
        net, removed, mean = (
            x[series, span].sum(axis=0) for x in (news.net, news.removed, self.net.mean)
        )
        if kind is Fault.REVISION:
            size = np.maximum(removed, net - mean)
        else:
            size = net - mean if kind is Fault.BACKLOG else mean - net.clip(0)
        references = self._references(kind, inside, first, last)
        start, end = int(news.days[first]), int(news.days[last])
        place = _place([self.names.get(code, code) for code in codes])
        detail = _sentence(
            kind,
            place,
            start,
            end,
            references,
            net.sum(),
            removed.sum(),
            mean.sum(),
            news.late[series, span].sum(),
        )
        return Incident(
            str(kind.name).lower(),
            "critical" if self._is_critical(kind, series, span, size) else "warning",
            codes[0] if len(codes) == 1 else None,
            detail,
            codes,
            start,
            self.task.as_of if last == len(news.days) - 1 else end,  # it stands until the next
            *references,
            float(size.sum().round()),
        )

    def _areas_in(self, series: Ints) -> Ints:
        if series[0] < self.news.areas:
            return series
        return np.flatnonzero(self.news.members[series[0] - self.news.areas])

    def _is_critical(self, kind: Fault, series: Ints, span: slice, size: Floats) -> bool:
        typical = self.net.expected.typical[FEED, span]
        if kind in SILENCES and len(size) >= CRITICAL_SILENCE:
            return bool(size.sum() >= SILENT_SHARE * typical.sum())
        large = size >= CRITICAL_SHARE[kind] * typical
        if kind is Fault.STALE and series[0] == len(self.news.net) - 1:
            return bool((~self.schedule.after_holiday[span]).any())
        if kind is Fault.SHORTFALL:
            large &= self.net.residual[series, span].min(axis=0) < -CRITICAL_RESIDUAL
        if kind is Fault.BACKLOG:  # offices catch up after a holiday
            large &= ~self.schedule.near_holiday(WEEK // 2)[span]
        return bool((large & (size >= CRITICAL_CASES)).any())

    def _references(self, kind: Fault, areas: Ints, first: int, last: int) -> tuple[int, int]:
        """The dates that hold the changes, or that would usually have held them."""
        changes, days = self.news.changes, self.news.days
        if kind not in Fault.BACKLOG | Fault.REVISION:
            soonest, slowest = self.news.usual_lags
            return int(days[first]) - slowest, int(days[last]) - soonest
        rows = slice(*np.searchsorted(changes.publication, [first, last + 1]))
        size = changes.size[rows] * np.isin(changes.area[rows], areas)
        if kind is Fault.REVISION and size.clip(None, 0).sum() < -size.clip(0).sum() / 10:
            size = -size
        return central_range(changes.reference[rows], size.clip(0))


def _runs(flag: Bools) -> dict[tuple[int, int], list[int]]:
    """The series flagged in each unbroken run of publications, by its first and last."""
    edges = np.diff(flag.astype(np.int8), axis=1, prepend=0, append=0)
    runs = defaultdict(list)
    for (series, first), (_, after) in zip(
        np.argwhere(edges > 0).tolist(), np.argwhere(edges < 0).tolist(), strict=True
    ):
        runs[first, after - 1].append(series)
    return runs


def _sentence(
    kind: Fault,
    place: str,
    first: int,
    last: int,
    references: tuple[int, int],
    net: float,
    removed: float,
    mean: float,
    late: float,
) -> str:
    reports = (
        f"The report of {_day(first)}"
        if first == last
        else f"The reports of {_day(first)} to {_day(last)}"
    )
    dates = f"mostly dated {_day(references[0])} to {_day(references[1])}"
    usual = f"about {_about(mean)} new cases were expected"
    if kind is Fault.MISSING_AREA:
        return f"{reports} had no rows for {place}, where {usual}."
    if kind is Fault.STALE:
        return f"{reports} repeated earlier counts for {place}, where {usual}."
    if kind is Fault.SHORTFALL:
        added = f"only {_cases(net)}" if net > 0 else "no cases on balance"
        return (
            f"{reports} added {added} for {place}, where {usual}: "
            "a fall in the latest counts may not be real."
        )
    if kind is Fault.BACKLOG:
        return (
            f"{reports} added {net:,.0f} cases for {place}, {dates}, where {usual}. "
            f"Of those, {min(late, net):,.0f} came later than cases usually do."
        )
    return (
        f"{reports} revised earlier counts for {place}, {dates}: {_cases(removed)} "
        f"taken away and {net + removed:,.0f} added, where {usual}."
    )


def _place(names: list[str]) -> str:
    """
    >>> _place(["Hull"]), _place(["46"]), _place([])
    ('Hull', 'area 46', 'the whole feed')
    """
    listed = ("; " if any("," in name for name in names[:NAMED]) else ", ").join(names[:NAMED])
    if len(names) > NAMED:
        return f"{len(names)} areas ({listed} and others)"
    if names and names[0].isdigit():  # a bare code such as 46 would be read as a figure
        return f"area{'s' * (len(names) > 1)} {listed}"
    return listed or "the whole feed"


def _day(day: int) -> str:
    date = to_date(day)
    return f"{date.day} {date:%b %Y}"


def _cases(count: float) -> str:
    return f"{count:,.0f} case{'' if count == 1 else 's'}"


def _about(cases: float) -> str:
    return f"{float(f'{cases:.2g}'):,.0f}"
