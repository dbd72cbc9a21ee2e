"""What is out of date in a home, the scores and the page included."""

from dataclasses import dataclass
from datetime import date

from nowcast_pipeline.outputs.report.writing import is_page_due
from nowcast_pipeline.steps.backtest_scores import BACKTEST
from nowcast_pipeline.steps.staleness import (
    due_backtests,
    outdated_sentences,
    records_signature,
    result_dates,
    span,
    steps_to_redo,
)
from nowcast_pipeline.steps.workspace import Workspace

_latest: dict[str, "Freshness"] = {}  # by the records' signature; the sensor asks on every tick


@dataclass(frozen=True)
class Freshness:
    dates: list[date]  # that have results
    redo: dict[date, list[str]]  # the steps that a backfill would run again
    backtests: list[date]  # due, though their results are up to date
    is_page_due: bool

    @classmethod
    def of(cls, workspace: Workspace) -> "Freshness":
        if found := _latest.get(signature := records_signature(workspace)):
            return found
        dates = result_dates(workspace)
        redo = steps_to_redo(workspace, dates)
        current = [day for day in dates if day not in redo]
        backtests = due_backtests(workspace, current) if current else []
        found = cls(dates, redo, backtests, is_page_due(workspace))
        _latest.clear()
        _latest[signature] = found
        return found

    def sentences(self) -> list[str]:
        found = outdated_sentences(self.dates, self.redo)
        found += [f"{span(self.backtests)}: backtests are due."] if self.backtests else []
        return found + (["The report is due."] if self.is_page_due else [])

    def problems(self, step: str) -> list[str]:
        """Why the step's asset is not up to date, if it is not."""
        if step == "report":
            return self.sentences()
        dates = [day for day, steps in self.redo.items() if step in steps]
        if step == BACKTEST:
            dates = sorted({*self.redo, *self.backtests})
        count = f"{len(dates)} dates are" if len(dates) > 1 else "One date is"
        return [f"{count} out of date: {span(dates)}."] if dates else []
