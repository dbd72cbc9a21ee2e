"""The report's figures for a notebook, from a home folder."""

from datetime import date
from difflib import get_close_matches
from pathlib import Path
from typing import Literal

import plotly.graph_objects as go

from nowcast_core.data.calendar import to_date, to_day
from nowcast_core.data.errors import NowcastError
from nowcast_core.results.chart import Chart
from nowcast_core.results.plot import plot_chart
from nowcast_pipeline.figures.area_map import plot_map
from nowcast_pipeline.outputs.report import charts, season
from nowcast_pipeline.outputs.report.briefing import Briefing
from nowcast_pipeline.outputs.report.latest_week import latest_week
from nowcast_pipeline.outputs.report.outlines import Outlines
from nowcast_pipeline.outputs.report.places import WHOLE
from nowcast_pipeline.outputs.report.shading import shadings
from nowcast_pipeline.outputs.report.track_record import TrackRecord
from nowcast_pipeline.steps.workspace import Workspace
from nowcast_pipeline.store.home import Home
from nowcast_pipeline.store.results import published
from nowcast_pipeline.store.warehouse import Catalogue


class ReportFigures:
    """One date's figures: by default the latest date of the home's own model.

    An `area` is the code or the name of an area or a region. Without one, the whole feed is shown.
    """

    def __init__(
        self,
        home: str | Path | None = None,
        *,
        as_of: date | str | None = None,
        model: str | None = None,
    ) -> None:
        folder = Home.open(None if home is None else Path(home))
        catalogue = Catalogue.load(folder)
        self._workspace = Workspace.open(folder, {"model": model} if model else {})
        day = None if as_of is None else to_date(to_day(as_of))
        record = published(folder, self._workspace.settings.model, day)
        self._briefing = Briefing.load(catalogue, record.model, record.as_of)

    def counts(self, area: str | None = None) -> go.Figure:
        """Reported bars, with the nowcast's fan and the moving average."""
        return self._plot(charts.counts(self._briefing), area, "reported count")

    def seasons(self, area: str | None = None) -> go.Figure:
        """This year by weeks or months, over earlier years and the bands of intensity."""
        return self._plot(season.past_seasons(self._briefing), area, "earlier year")

    def intensity(self, area: str | None = None) -> go.Figure:
        """The smooth rate behind the counts, for a model that has one."""
        return self._plot(charts.intensity(self._briefing), area, "intensity")

    def alert_probability(self, area: str | None = None) -> go.Figure:
        """Each rule's probability on recent dates. Totals have none."""
        return self._plot(charts.alert_probability(self._briefing), area, "alert probability")

    def completeness(self, area: str | None = None) -> go.Figure:
        """The share reported by each lag: as the model expects it, and as lately seen."""
        return self._plot(charts.completeness(self._briefing), area, "measure of completeness")

    def past_nowcasts(self) -> go.Figure:
        """Each past date's estimate of its latest week's total, and how that turned out."""
        return self._plot(charts.past_nowcasts(self._briefing), None, "completed past nowcast")

    def reliability(self) -> go.Figure:
        """How often each rule's condition came true, by the probability that it was given."""
        chart = charts.reliability(self._briefing, TrackRecord.of(self._briefing))
        return self._plot(chart, None, "backtest of enough alerts")

    def map(self, measure: Literal["level", "change", "r", "trend"] = "level") -> go.Figure:
        """The latest week's rate (or count, without populations), its change, R or its trend."""
        run, places, geography = (
            self._briefing.run,
            self._briefing.places,
            self._workspace.geography,
        )
        measures = shadings(latest_week(self._briefing, needs_generation_time=False))
        if measure not in measures:
            raise NowcastError(
                f"there is no measure {measure!r}; choose from {', '.join(measures)}"
            )
        boundaries = geography.for_areas(set(places.area_rows)).boundaries if geography else None
        outlines = Outlines.of(boundaries, places.area_rows)
        if outlines is None:
            raise NowcastError("a map needs a geography with boundaries for the feed's areas")
        shading = measures[measure]
        title = f"{shading.name}, {run.period().replace('Week', 'week')}"
        return plot_map(outlines, shading, places.table["name"].tolist(), title)

    def _plot(self, chart: Chart, area: str | None, what: str) -> go.Figure:
        run, row = self._briefing.run, self._row(area)
        if area is None and self._briefing.places.is_one_series:
            row = max([WHOLE, *(len(layer.values) - 1 for layer in chart.layers)])
        name = self._briefing.places.table["name"][row]
        figure = plot_chart(chart, row, f"{name}, as of {run.as_of}")
        if not figure.data:
            raise NowcastError(f"{run.model} has no {what} for {name} as of {run.as_of}")
        return figure

    def _row(self, area: str | None) -> int:
        if area is None:
            return WHOLE
        table = self._briefing.places.table
        for found in (table["code"] == area, table["name"].str.casefold() == str(area).casefold()):
            areas = found & (table["kind"] == "area")
            rows = table[areas if areas.any() else found]
            if len(rows) > 1:
                codes = ", ".join(rows["code"])
                raise NowcastError(f"several areas are called {area!r}; give one of {codes}")
            if len(rows):
                return int(rows.index[0])
        close = get_close_matches(str(area), [*table["name"], *table["code"]], 1)
        hint = f"; did you mean {close[0]!r}?" if close else ""
        raise NowcastError(f"there is no area or region {area!r}{hint}")
