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
    now: Floats  # [place] the headline's median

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
        return cls(run, dates, values[:, at], values[:, briefing.now, 0])

    @property
    def heading(self) -> str:
        """Over the column of periods."""
        axis = self.run.axis
        if axis.unit == "month" or self.run.span != axis.span:
            return axis.unit.capitalize()
        return f"Week {wording.week_preposition(axis)}"

    def rows(self, place: int) -> list[tuple[str, str, str, str]]:
        """The period, its median, its 95% interval, and its change on the headline."""
        now = self.now[place]
        return [
            (
                self.run.period(day) if self.run.axis.unit == "month" else wording.day(day),
                *self.run.lead_amount(median, lower, upper),
                wording.change(median / now - 1 if now > 0 else np.nan),
            )
            for day, (median, lower, upper, *_) in zip(
                self.dates, self.values[place].tolist(), strict=True
            )
            if np.isfinite(median)
        ]

    def direction(self, place: int) -> str:
        """Of the next period: a rise or a fall if that is three times as likely as not."""
        *_, lower, upper = self.values[place, 0]
        return RISE if lower > self.now[place] else FALL if upper < self.now[place] else NEITHER
