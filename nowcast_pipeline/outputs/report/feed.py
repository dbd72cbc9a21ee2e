"""One feed's part of a page: its text and tables as HTML, and the data that its script needs."""

from dataclasses import dataclass
from math import isfinite
from typing import Any
from urllib.parse import quote

import numpy as np

from nowcast_pipeline.outputs.report import alert_list, answers, charts, season, story
from nowcast_pipeline.outputs.report.alert_list import Alert
from nowcast_pipeline.outputs.report.answers import Row
from nowcast_pipeline.outputs.report.briefing import Briefing
from nowcast_pipeline.outputs.report.embedding import embed
from nowcast_pipeline.outputs.report.glossary import glossary
from nowcast_pipeline.outputs.report.health import health, lingering
from nowcast_pipeline.outputs.report.latest_week import latest_week
from nowcast_pipeline.outputs.report.outlines import Outlines
from nowcast_pipeline.outputs.report.outlook import Outlook
from nowcast_pipeline.outputs.report.places import WHOLE
from nowcast_pipeline.outputs.report.revisions import Revisions
from nowcast_pipeline.outputs.report.shading import TREND_COLOURS, shadings
from nowcast_pipeline.outputs.report.track_record import TrackRecord

FEWEST_ALERTS_SHOWN, MOST_NEW_SHOWN = 8, 12
OF_A_PLACE = (
    *("code", "name", "title", "region", "link", "within"),
    *("facts", "outlook", "revised", "cautions"),
)


@dataclass(frozen=True)
class Source:
    briefing: Briefing
    title: str
    boundaries: dict[str, Any] | None = None


def context(source: Source, prefix: str) -> dict[str, Any]:
    """What feed.html shows. `prefix` starts its ids and links, to tell it from other feeds."""
    briefing = source.briefing
    run, places = briefing.run, briefing.places
    week, record = latest_week(briefing), TrackRecord.of(briefing)
    outlook, revisions = Outlook.of(briefing), Revisions.of(briefing)
    alerts, opening = alert_list.of_places(briefing), story.opening(briefing, week)
    rows: list[Row] = [
        row | {"row": i, "title": places.titles[i]} for i, row in enumerate(week.to_dict("records"))
    ]
    _add_links(briefing, rows, prefix)
    _add_detail(briefing, rows, alerts, outlook, revisions)
    areas = _highest_first(rows[places.first_area :])
    groups: dict[str, list[Row]] = {}
    for row in rows[1 : places.first_area]:
        groups.setdefault(row["key"], []).append(row)
    outlines = None if places.is_one_series else Outlines.of(source.boundaries, places.area_rows)
    measures = shadings(week) if outlines else {}
    # The trend of weeks or months is that of the counts, and a smooth level can seem to deny it.
    has_level = run.axis.is_daily or any(rule.quantity == "intensity" for rule in run.rules)
    drawn = {
        "counts": charts.counts(briefing),
        **({"ratio": charts.ratio(briefing)} if run.is_ratio else {}),
        "seasons": season.past_seasons(briefing),
        **({"intensity": charts.intensity(briefing, "Underlying level")} if has_level else {}),
        "probability": charts.alert_probability(briefing),
        "completeness": charts.completeness(briefing),
        "past": charts.past_nowcasts(briefing),
        "reliability": charts.reliability(briefing, record),
    }
    named = [row for line in opening for _, row in line.parts if row is not None]
    has_average = bool(record) or any(x.name == charts.AVERAGE for x in drawn["counts"].layers)
    return {
        "title": source.title,
        "prefix": prefix,
        "run": run,
        "noun": places.noun,
        "unjudged": week["population"][places.first_area :].isna().sum(),
        "has_intervals": briefing.has_intervals,
        "has_rates": week["rate"].notna().any(),
        "has_seasons": week["season"].any(),
        "has_total": briefing.has_total,
        "can_fall": briefing.can_fall,
        "is_first_run": briefing.is_first_run,
        "one_series": places.is_one_series,
        "trend_colours": TREND_COLOURS if week["trend"].any() else {},
        "opening": opening,
        "alerts_line": story.alerts(briefing),
        "rate_and_r": story.rate_and_r(briefing, week),
        "health": health(briefing, record),
        "alerts": _folded(alerts, named),
        "has_fading": any(alert["is_fading"] for alert in alerts),
        "rows": rows,
        "total": rows[WHOLE],
        "groups": {key: found for key, found in groups.items() if len(found) > 1},
        "areas": areas,
        "outlook": outlook,
        "revisions": revisions,
        "moved": revisions.most_moved(places.first_area) if revisions else [],
        "outlines": outlines,
        "measures": measures,
        "record": record,
        "terms": glossary(briefing, week, outlook is not None, has_average),
        "charts": drawn,
        "data": {
            "prefix": prefix,
            "charts": {name: embed(chart) for name, chart in drawn.items()},
            "places": [{name: row[name] for name in OF_A_PLACE} for row in rows],
            "measures": {name: [m.key, m.classes, m.values] for name, m in measures.items()},
            "first": (alerts or areas)[0]["row"],
        },
    }


def _add_links(briefing: Briefing, rows: list[Row], prefix: str) -> None:
    """Each place's address, if it is shown, and the groups that it is within."""
    places = briefing.places
    for at, row in enumerate(rows):
        kind, area = "area" if places.rows[row["code"]] == at else "total", at - places.first_area
        is_shown = area >= 0 or (briefing.has_total and places.stand_in is None)
        row["link"] = f"#{prefix}{kind}={quote(row['code'], safe='')}" if is_shown else ""
        row["within"] = np.flatnonzero(places.members[:, area]).tolist() if area >= 0 else []


def _add_detail(
    briefing: Briefing,
    rows: list[Row],
    alerts: list[Alert],
    outlook: Outlook | None,
    revisions: Revisions | None,
) -> None:
    run, area_rows = briefing.run, briefing.places.area_rows
    for at, row in enumerate(rows):
        row["answers"] = answers.answers(run, row, outlook, at)
        row["differs"] = answers.why_they_differ(run, row)
        row["outlook"] = outlook.rows(at) if outlook else []
        row["revised"] = revisions.sentence(at) if revisions else ""
        row["alerts"], row["cautions"] = [], []
    for alert in alerts:
        row = rows[alert["row"]]
        alert["text"] = alert_list.estimate(alert, run, row)
        if alert["status"] != "cleared":
            row["alerts"].append(alert)
    for note in [*health(briefing).notes, *(x for x in lingering(briefing) if len(x.areas) == 1)]:
        if len(note.areas) == 1 and note.areas[0] in area_rows:
            rows[area_rows[note.areas[0]]]["cautions"].append(f"{note.label}. {note.text}")
    for row in rows:
        row["facts"] = [*row["answers"], *answers.further(run, row)]
        if names := [alert_list.tag(alert) for alert in row["alerts"]]:
            row["facts"].append(("Alerts", str(len(names)), ", ".join(names)))


def _folded(alerts: list[Alert], named: list[int]) -> dict[str, list[Alert]]:
    """Those in view, the other new ones, and the rest.

    In view are the first new ones, at least one for each rule, and one for each place named.
    """
    folds: dict[str, list[Alert]] = {"shown": [], "new": [], "rest": []}
    unseen = set(named)
    for at, alert in enumerate(alerts):
        is_new = alert["status"] == "new"
        is_first = is_new and (at < MOST_NEW_SHOWN or alerts[at - 1]["rule"] != alert["rule"])
        is_named = alert["row"] in unseen and alert["status"] != "cleared"
        is_shown = is_first or is_named or at < FEWEST_ALERTS_SHOWN
        unseen.discard(alert["row"])
        folds["shown" if is_shown else "new" if is_new else "rest"].append(alert)
    return folds


def _highest_first(rows: list[Row]) -> list[Row]:
    by = ("ratio_median", "rate", "median")
    return sorted(
        rows, key=lambda row: [-row[x] if isfinite(row.get(x, np.nan)) else 1 for x in by]
    )
