"""The period that each of a hub's horizons stands for, and where the results have it."""

import re
from collections import Counter
from dataclasses import dataclass
from datetime import date, timedelta

from nowcast_core.data.calendar import SATURDAY, WEEK, to_date, to_day
from nowcast_core.data.errors import NowcastError
from nowcast_core.data.task import Task
from nowcast_core.data.time_axis import TimeAxis
from nowcast_core.results.periods import Periods
from nowcast_core.results.weeks import LAST_WEEKDAY, Weeks
from nowcast_pipeline.outputs.export.hub.config import HORIZON, TARGET_DATES, ModelTask, dates_among
from nowcast_pipeline.outputs.export.hub.rounds import ChosenRound
from nowcast_pipeline.outputs.report.wording import WEEKDAYS

WEDNESDAY, SUNDAY = 2, 6
# tasks.json does not say which week is horizon 0 when a round's date is not a week's last day. It
# is usually the last week to have ended. The European RespiCast hubs call that week horizon 1.
DAYS_TO_HORIZON_ZERO = {(WEDNESDAY, SUNDAY): -10}  # by the two weekdays
HORIZON_IN_NAME = re.compile(r"(-?\d+) (?:wk|week|day|month)s? ahead")


@dataclass(frozen=True)
class Timeline:
    """The results, period by period, under the dates that the hub gives those periods."""

    periods: Periods
    axis: TimeAxis  # the hub's, on which a week is dated by its last day
    zero: date  # the hub's date for horizon 0
    label_shift: int = 0  # days from the results' label of a week to its last day

    @classmethod
    def of(
        cls, task: Task, chosen: ChosenRound, calendar: str | None, offset: int | None
    ) -> "Timeline":
        origin, (first, target) = chosen.origin, chosen.tasks[0]
        unit = target.time_unit
        if unit != task.axis.unit and (unit, task.axis.unit) != ("week", "day"):
            raise NowcastError(
                f"the hub's target is for each {unit}, and the results for each {task.axis.unit}"
            )
        if unit != "week":
            if calendar:
                raise NowcastError(f"the hub's target is for each {unit}, so leave out --weeks")
            listed = [
                to_day(day) for day in dates_among(first.allowed(first.first_of(TARGET_DATES)))
            ]
            axis = TimeAxis.of(listed, task.axis.unit) if listed else task.axis
            zero = to_date(int(axis.labels(axis.containing(to_day(origin) + (offset or 0)))))
            return cls(Periods(task), axis, zero)
        last = _last_weekday(task, first, origin, calendar)
        if offset is None:
            usual = -((origin.weekday() - last) % WEEK)
            offset = DAYS_TO_HORIZON_ZERO.get((origin.weekday(), last), usual)
        zero = origin + timedelta(offset)
        if zero.weekday() != last:
            raise NowcastError(
                f"--hub-offset {offset} leads to a {WEEKDAYS[zero.weekday()]}, and the hub's weeks "
                f"end on {WEEKDAYS[last]}"
            )
        axis = TimeAxis.of([to_day(zero)], "week", labelled_by_end=True)
        if task.axis.is_daily:
            return cls(Periods(task, Weeks.ending_on(task, last)), axis, zero)
        return cls(Periods(task), axis, zero, _label_shift(task, last))

    def end(self, horizon: int) -> date:
        return to_date(self.axis.shift(to_day(self.zero), horizon))

    def asked(self, task: ModelTask, target: str) -> dict[int, date]:
        """Each horizon that the task allows in this round, with the hub's date for it."""
        listed = dates_among(task.allowed(task.first_of(TARGET_DATES)))
        horizons = [int(h) for h in task.allowed(HORIZON) or HORIZON_IN_NAME.findall(target)]
        if not horizons and not listed:
            raise NowcastError(f"the hub gives {target!r} neither horizons nor target dates")
        if not horizons:
            required = dates_among(task.task_ids[str(task.first_of(TARGET_DATES))].required)
            zero = int(self.axis.index(to_day(self.zero)))
            near = [day for day in listed if day in self.index or day in required]
            horizons = [int(self.axis.index(to_day(day))) - zero for day in near]
        ends = {h: self.end(h) for h in sorted(horizons)}
        return {h: end for h, end in ends.items() if not listed or end in listed}

    @property
    def index(self) -> dict[date, int]:
        """The position of each whole period, by the hub's date for it."""
        weeks = self.periods.weeks
        return {
            to_date(int(self.axis.labels(self.axis.containing(day)))): at
            for at, day in enumerate(self.periods.days)
            if weeks is None or weeks.days[at] == WEEK
        }

    def advice(self, ends: list[date]) -> str:
        """How to get results for periods that there are none for."""
        task = self.periods.task
        longest, days = task.axis.longest_horizon, [to_day(end) for end in ends]
        ahead = (task.axis.labels(task.axis.containing(days)) - task.as_of).tolist()
        within = [days for days in ahead if 0 < days <= longest]
        flags = [f"--horizon {max(within)}"] if within else []
        flags += [f"--max-delay {-min(ahead)}"] if min(ahead) < 0 else []
        advice = [f"run again with {' '.join(flags)}"] if flags else []
        if max(ahead) > longest:
            advice.append(
                f"forecasts end {longest} days past the as-of date, so only an earlier "
                "--hub-round has them all"
            )
        return "; ".join(advice)


def _last_weekday(task: Task, asking: ModelTask, origin: date, calendar: str | None) -> int:
    listed = dates_among(asking.allowed(asking.first_of(TARGET_DATES)))
    if listed:
        last = Counter(day.weekday() for day in listed).most_common(1)[0][0]
        if calendar and LAST_WEEKDAY[calendar] != last:
            raise NowcastError(f"the hub's weeks end on {WEEKDAYS[last]}, so leave out --weeks")
        return last
    if calendar:
        return LAST_WEEKDAY[calendar]
    if task.axis.unit == "week":
        return (to_date(task.days[0]).weekday() + (0 if task.week_ends else WEEK - 1)) % WEEK
    if origin.weekday() == SATURDAY:
        return SATURDAY
    raise NowcastError("the hub's file does not say when its weeks end; give --weeks iso or mmwr")


def _label_shift(task: Task, last_weekday: int) -> int:
    """A weekly feed must have the hub's weeks, labelled by their first day or their last."""
    label = to_date(task.days[0]).weekday()
    shift = (last_weekday - label) % WEEK
    if shift == 0 or (shift == WEEK - 1 and not task.week_ends):
        return shift
    raise NowcastError(
        f"the hub's weeks end on {WEEKDAYS[last_weekday]}, and the feed's "
        f"{'end' if task.week_ends else 'start'} on {WEEKDAYS[label]}; use a feed with the hub's "
        "weeks, or a daily one"
    )
