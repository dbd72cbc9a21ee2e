"""Whether a feed counts days, weeks or months, and how each period is dated and named."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from nowcast_core.data.arrays import Floats, Ints
from nowcast_core.data.calendar import SATURDAY, WEEK, to_date, weekday
from nowcast_core.data.errors import NowcastError

Unit = Literal["day", "week", "month"]
# Days in a period. A month's are nominal: they size windows and rates, and never date anything.
STEPS: dict[Unit, int] = {"day": 1, "week": WEEK, "month": 30}
YEAR = 365.2425
MONDAY = 4  # 5 January 1970


@dataclass(frozen=True)
class TimeAxis:
    """Periods are numbered without gaps. A period's label is its reference date.

    >>> from nowcast_core.data.calendar import to_day
    >>> axis = TimeAxis.of([to_day("2024-01-31"), to_day("2024-02-29")])
    >>> april = axis.shift(to_day("2024-02-29"), 2)
    >>> axis.unit, axis.name(april), str(to_date(april))
    ('month', 'April 2024', '2024-04-30')
    """

    unit: Unit = "day"
    # Weeks: the remainder of a label's day number by 7. Months: its days after the month's first.
    offset: int = 0
    labelled_by_end: bool = False

    @classmethod
    def of(
        cls, reference: ArrayLike, unit: Unit | None = None, labelled_by_end: bool = False
    ) -> "TimeAxis":
        """The coarsest axis that has a label on each of these days, or the one of that unit.

        Weeks are labelled by their end if the caller knows so, or on Saturdays: that day ends the
        epidemiological week, and starts none in common use.
        """
        days = np.unique(reference)
        if unit is not None and unit not in STEPS:
            raise NowcastError(f'period must be "day", "week" or "month", not {unit!r}')
        if unit == "day" or not len(days) or (unit is None and len(days) < 2):
            return cls(unit or "day")
        first = int(days[0])
        in_month = first - int(_first_days(_months(first)))
        weekly = cls("week", first % WEEK, labelled_by_end or bool(weekday(first) == SATURDAY))
        # Two dates in mid-month may share their day by chance.
        is_plain = unit is not None or in_month == 0 or len(days) > 2
        monthly = [cls("month", 0, True), *([cls("month", in_month)] if is_plain else [])]
        for axis in (*monthly, weekly):
            if unit in (None, axis.unit) and axis.is_label(days).all():
                if unit is None and axis.unit == "month":
                    _refuse_quarters(axis.index(days))
                return axis
        return cls(unit or "day", MONDAY if unit == "week" else 0)

    @classmethod
    def stored(cls, step: int, label: int, labelled_by_end: bool = False) -> "TimeAxis":
        """From what the pipeline's records keep: `step`, any one label, and `labelled_by_end`."""
        unit = next(unit for unit, days in STEPS.items() if days == step)
        return cls.of([label], unit, labelled_by_end)

    @property
    def step(self) -> int:
        return STEPS[self.unit]

    @property
    def is_daily(self) -> bool:
        """Weekdays and holidays then show in the counts, and results have seven-day sums."""
        return self.unit == "day"

    @property
    def span(self) -> int:
        """The periods that a headline adds up and a trend is taken over: a week, or one month."""
        return WEEK if self.is_daily else 1

    @property
    def span_days(self) -> int:
        return self.span * self.step

    @property
    def span_name(self) -> str:
        return "week" if self.is_daily else self.unit

    @property
    def per_year(self) -> float:
        return 12 if self.unit == "month" else YEAR / self.step

    @property
    def longest_lead(self) -> int:
        """The most days by which a report on a period under way can precede its label."""
        return {"day": 0, "week": WEEK, "month": 31}[self.unit]

    @property
    def longest_horizon(self) -> int:
        """In days: eight weeks, or six months of monthly data."""
        return 6 * 31 if self.unit == "month" else 8 * WEEK

    def periods(self, days: int) -> int:
        """How many periods it takes to cover so many days."""
        return -(-days // self.step)

    def index(self, days: ArrayLike) -> Ints:
        """The number of the latest period whose label is on or before each day."""
        days = np.asarray(days)
        if self.unit != "month":
            return (days - self.offset) // self.step
        month = _months(days)
        return month - (days < self.labels(month))

    def containing(self, days: ArrayLike) -> Ints:
        """The number of the period that each day falls in."""
        if self.unit == "month":
            return _months(days)
        return self.index(np.asarray(days) + (self.step - 1) * self.labelled_by_end)

    def labels(self, index: ArrayLike) -> Ints:
        index = np.asarray(index)
        if self.unit != "month":
            return index * self.step + self.offset
        last = self.last_days(index)
        return last if self.labelled_by_end else np.minimum(_first_days(index) + self.offset, last)

    def is_label(self, days: ArrayLike) -> np.ndarray:
        return np.asarray(self.labels(self.index(days)) == days)

    def first_days(self, index: ArrayLike) -> Ints:
        if self.unit == "month":
            return _first_days(index)
        return self.labels(index) - (self.step - 1) * self.labelled_by_end

    def last_days(self, index: ArrayLike) -> Ints:
        return self.first_days(np.asarray(index) + 1) - 1

    def between(self, first: int, last: int) -> Ints:
        """The labels from one day to another, both included."""
        return self.labels(np.arange(int(self.index(first - 1)), int(self.index(last))) + 1)

    def shift(self, label: int, periods: int) -> int:
        return int(self.labels(self.index(label) + periods))

    def year_fraction(self, index: ArrayLike) -> Floats:
        """Where in the year each period's middle falls, from 0 on 1 January to 1."""
        return (self.first_days(index) + self.last_days(index) + 1) / 2 / YEAR % 1

    def name(self, label: int) -> str:
        """A period as a sentence calls it."""
        day = to_date(label)
        if self.unit == "month":
            return f"{day:%B %Y}"
        edge = "" if self.is_daily else f"the week {'to' if self.labelled_by_end else 'from'} "
        return f"{edge}{day.day} {day:%B %Y}"


def _months(days: ArrayLike) -> Ints:
    return np.asarray(days, np.int64).astype("M8[D]").astype("M8[M]").astype(np.int64)


def _first_days(months: ArrayLike) -> Ints:
    return np.asarray(months, np.int64).astype("M8[M]").astype("M8[D]").astype(np.int64)


def _refuse_quarters(months: Ints) -> None:
    if len(months) > 3 and (apart := int(np.gcd.reduce(np.diff(months)))) >= 3:
        raise NowcastError(
            f"the reference dates are {apart} months apart; only days, weeks and months can be "
            "nowcast"
        )
