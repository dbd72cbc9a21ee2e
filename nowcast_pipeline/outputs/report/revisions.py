"""What changed since the last report: what we said, what came in, and what we say now."""

from dataclasses import dataclass
from datetime import date
from math import isfinite
from typing import Any

import numpy as np
import pandas as pd

from nowcast_pipeline.outputs.report import answers, wording
from nowcast_pipeline.outputs.report.briefing import Briefing
from nowcast_pipeline.outputs.report.latest_week import ENDS
from nowcast_pipeline.outputs.report.run import Run

FIGURES = ["reported", *ENDS]
MOST_MOVED = 5


@dataclass(frozen=True, eq=False)
class Revisions:
    """The last report's headline period, then and now. Each list has FIGURES for every place."""

    run: Run
    as_of: date  # of the last report
    period: date  # its headline date
    then: list[Any]
    now: list[Any]
    foreseen: list[Any]  # what it said of today's headline period

    @classmethod
    def of(cls, briefing: Briefing) -> "Revisions | None":
        run, previous = briefing.run, briefing.previous
        if previous is None:
            return None
        as_of, period = previous["as_of"].date(), previous["headline_date"].date()
        said, at = (
            briefing.said_on(as_of, period, run.headline_date),
            briefing.dates.get_loc(previous["headline_date"]),
        )

        def said_of(day: date) -> list[Any]:
            rows = said[said["reference_date"] == pd.Timestamp(day)]
            place, first = rows["place"].to_numpy(), np.zeros(len(rows), int)
            return _listed(
                {x: briefing.places.grid(place, first, rows[x], 1)[:, 0] for x in FIGURES}
            )

        reported = briefing.share_by(at, run.span) if run.is_ratio else briefing.reported_by(at)
        now = {name: briefing.estimate(run.lead_target, end)[:, at] for name, end in ENDS.items()}
        if np.isnan(now["median"]).all():  # the period is too old to have a nowcast
            now = dict.fromkeys(ENDS, reported)
        now["reported"] = reported
        return cls(run, as_of, period, said_of(period), _listed(now), said_of(run.headline_date))

    def has(self, place: int) -> bool:
        return isfinite(self.then[place].median + self.now[place].median)

    def cells(self, place: int) -> dict[str, Any]:
        """said and says, each a value and its interval; what was reported before and after; and
        the late reports due, come and left."""
        then, now, run = self.then[place], self.now[place], self.run
        before, after = (x.reported if isfinite(x.reported) else 0 for x in (then, now))
        return {
            "said": run.lead_amount(then.median, then.lower, then.upper, before),
            "before": run.lead_amount(*[then.reported] * 3)[0],
            "after": run.lead_amount(*[now.reported] * 3)[0],
            "due": wording.about(then.median - before).replace("-", "−"),
            "come": wording.number(after - before).replace("-", "−"),
            "left": wording.about(now.median - after).replace("-", "−"),
            "says": run.lead_amount(now.median, now.lower, now.upper, after),
        }

    def sentence(self, place: int) -> str:
        if not self.has(place):
            return ""
        cells, then, now = self.cells(place), self.then[place], self.now[place]
        said, says = (wording.bracketed(*cells[name]) for name in ("said", "says"))
        text = f"On {wording.day(self.as_of)} we said {said} for {self.run.the_period(self.period)}"
        if not isfinite(now.reported):
            return f"{text}. It has still not been reported, and we now say {says}."
        if self.run.measure != "count":
            before, after = cells["before"], cells["after"]
            text += f", when {before} was reported" if isfinite(then.reported) else ""
            return f"{text}. Now {after} is reported, and we say {says}."
        text += f", and expected {_due(cells['due'])}. Since then {_come(cells['come'])}"
        if (left := cells["left"])[0] not in "0−":
            text += f", and about {left} more {'is' if left == '1' else 'are'} expected"
        text += f", so we {'still' if cells['said'][0] == cells['says'][0] else 'now'} say {says}."
        if then.upper > then.lower and not then.lower <= now.median <= then.upper:
            text += f" That is {'above' if now.median > then.upper else 'below'} the range we gave."
        return text

    def newest(self, place: int, figures: dict[str, Any]) -> str:
        """Today's headline, from a row of `latest_week`, beside the last report's view of it."""
        run, said = self.run, self.foreseen[place]
        if self.period == run.headline_date or not isfinite(figures["median"]):
            return ""
        says = (answers.share(figures) if run.is_ratio else answers.expected(run, figures))[0]
        text = f"The latest figure, {says}, is for {run.the_period()}."
        if isfinite(said.median):
            foreseen = wording.bracketed(*run.lead_amount(said.median, said.lower, said.upper))
            text += f" For that we had predicted {foreseen}."
        return text

    def most_moved(self, first_area: int) -> list[int]:
        """The areas whose estimates changed most."""
        rows = [row for row in range(first_area, len(self.now)) if self.has(row)]
        moved = {row: abs(self.now[row].median - self.then[row].median) for row in rows}
        return [row for row in sorted(rows, key=lambda row: -moved[row])[:MOST_MOVED] if moved[row]]


def _due(count: str) -> str:
    if count == "0":
        return "no late reports"
    if count.startswith("−"):
        return f"about {count[1:]} to be taken away"
    return f"about {count} more to be reported"


def _come(count: str) -> str:
    if count == "0":
        return "the count has not changed"
    if count.startswith("−"):
        return f"it was revised down by {count[1:]}"
    return f"{count} {'has' if count == '1' else 'have'} come"


def _listed(figures: dict[str, Any]) -> list[Any]:
    return list(pd.DataFrame(figures).itertuples(index=False))
