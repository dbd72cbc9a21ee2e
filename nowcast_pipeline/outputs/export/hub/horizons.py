"""The day or week that each of a hub's horizons stands for, and where the results have it."""

import re
from collections import Counter
from dataclasses import dataclass
from datetime import date, timedelta

from nowcast_core.data.calendar import SATURDAY, WEEK, to_date
from nowcast_core.data.errors import NowcastError
from nowcast_core.data.task import MAX_HORIZON, Task
from nowcast_core.results.periods import Periods
from nowcast_core.results.weeks import LAST_WEEKDAY, Weeks
from nowcast_pipeline.outputs.export.hub.config import HORIZON, TARGET_DATES, ModelTask, dates_among
from nowcast_pipeline.outputs.export.hub.rounds import ChosenRound
from nowcast_pipeline.outputs.report.wording import WEEKDAYS

WEDNESDAY, SUNDAY = 2, 6
# tasks.json does not say which week is horizon 0 when a round's date is not a week's last day. It
# is usually the last week to have ended. The European RespiCast hubs call that week horizon 1.
DAYS_TO_HORIZON_ZERO = {(WEDNESDAY, SUNDAY): -10}  # by the two weekdays
HORIZON_IN_NAME = re.compile(r"(-?\d+) (?:wk|week|day)s? ahead")


@dataclass(frozen=True)
class Timeline:
    """The results, period by period, under the dates that the hub gives those periods."""

    periods: Periods
    unit: int  # days in a horizon
    zero: date  # the last day of horizon 0
    label_shift: int  # days from the results' label of a period to its last day

    @classmethod
    def of(
        cls, task: Task, chosen: ChosenRound, calendar: str | None, offset: int | None
    ) -> "Timeline":
        origin, (first, target) = chosen.origin, chosen.tasks[0]
        if target.time_unit == "day":
            if task.window.step != 1 or calendar:
                raise NowcastError("the hub's target is daily, so it needs daily results")
            return cls(Periods(task), 1, origin + timedelta(offset or 0), 0)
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
        if task.window.step == 1:
            return cls(Periods(task, Weeks.ending_on(task, last)), WEEK, zero, 0)
        return cls(Periods(task), WEEK, zero, _label_shift(task, last))

    def asked(self, task: ModelTask, target: str) -> dict[int, date]:
        """Each horizon that the task allows in this round, with its last day."""
        listed = dates_among(task.allowed(task.first_of(TARGET_DATES)))
        horizons = [int(h) for h in task.allowed(HORIZON) or HORIZON_IN_NAME.findall(target)]
        if not horizons and not listed:
            raise NowcastError(f"the hub gives {target!r} neither horizons nor target dates")
        if not horizons:
            required = dates_among(task.task_ids[str(task.first_of(TARGET_DATES))].required)
            near = [day for day in listed if day in self.index or day in required]
            horizons = [(day - self.zero).days // self.unit for day in near]
        ends = {h: self.zero + timedelta(h * self.unit) for h in sorted(horizons)}
        return {h: end for h, end in ends.items() if not listed or end in listed}

    @property
    def index(self) -> dict[date, int]:
        """The position of each whole period, by its last day."""
        weeks = self.periods.weeks
        return {
            to_date(day + self.label_shift): at
            for at, day in enumerate(self.periods.days)
            if weeks is None or weeks.days[at] == WEEK
        }

    def advice(self, ends: list[date]) -> str:
        """How to get results for periods that there are none for."""
        as_of = to_date(self.periods.task.as_of)
        ahead = [(end - as_of).days - self.label_shift for end in ends]
        within = [days for days in ahead if 0 < days <= MAX_HORIZON]
        flags = [f"--horizon {max(within)}"] if within else []
        flags += [f"--max-delay {-min(ahead)}"] if min(ahead) < 0 else []
        advice = [f"run again with {' '.join(flags)}"] if flags else []
        if max(ahead) > MAX_HORIZON:
            advice.append(
                f"forecasts end {MAX_HORIZON} days past the as-of date, so only an earlier "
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
    if task.window.step == WEEK:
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
