"""What comes next: each place's forecast for the weeks or months after the headline."""

from dataclasses import dataclass
from datetime import date

import numpy as np

from nowcast_core.data.arrays import Floats
from nowcast_pipeline.outputs.report import wording
from nowcast_pipeline.outputs.report.briefing import Briefing
from nowcast_pipeline.outputs.report.run import Run

STATISTICS = ("median", "lower_95", "upper_95", "lower_50", "upper_50")
RISE, FALL, NEITHER = "forecast to rise", "forecast to fall", "no clear change forecast"


@dataclass(frozen=True, eq=False)
class Outlook:
    run: Run
    dates: list[date]
    values: Floats  # [place, date, STATISTICS]
    now: Floats  # [place, STATISTICS] of the headline

    @classmethod
    def of(cls, briefing: Briefing) -> "Outlook | None":
        """A daily feed's days are taken by the week. Less than a week ahead is one row."""
        run, last = briefing.run, len(briefing.dates) - 1
        if not run.settings["horizon"] or last == briefing.now:
            return None
        at = list(range(briefing.now + run.axis.span, last + 1, run.axis.span)) or [last]
        values = np.stack([briefing.estimate(run.lead_target, name) for name in STATISTICS], axis=2)
        if np.isnan(values[:, at]).all():
            return None
        dates = [day.date() for day in briefing.dates[at]]
        return cls(run, dates, values[:, at], values[:, briefing.now])

    @property
    def heading(self) -> str:
        """Over the column of periods."""
        axis = self.run.axis
        if axis.unit == "month" or self.run.span != axis.span:
            return axis.unit.capitalize()
        return f"Week {wording.week_preposition(axis)}"

    def rows(self, place: int) -> list[tuple[str, str, str, str]]:
        """The period, its median, its 95% interval, and its change on the headline.

        The change is between the figures as they are shown, so that a reader can check it.
        """
        run, rows = self.run, []
        now = _value(run.lead_amount(*self.now[place, :3])[0])
        for day, (median, lower, upper, *_) in zip(
            self.dates, self.values[place].tolist(), strict=True
        ):
            if np.isfinite(median):
                period = run.period(day) if run.axis.unit == "month" else wording.day(day)
                shown, ends = run.lead_amount(median, lower, upper)
                change = _value(shown) / now - 1 if now > 0 else np.nan
                rows.append((period, shown, ends, wording.change(change)))
        return rows

    def direction(self, place: int) -> str:
        """Of the next period: a rise or a fall if that is three times as likely as not."""
        *_, lower, upper = self.values[place, 0]
        now = self.now[place, 0]
        return RISE if lower > now else FALL if upper < now else NEITHER


def _value(shown: str) -> float:
    return np.nan if shown == wording.BLANK else float(shown.replace(",", "").rstrip("%"))
