"""Whether the feed and the fit can be trusted."""

from dataclasses import dataclass
from typing import Any, Literal

import pandas as pd

from nowcast_core.data.warnings import UNREPORTED
from nowcast_core.monitoring.alerts import REPORTING
from nowcast_core.monitoring.incidents.describe_flags import DUMP_TREATMENT
from nowcast_pipeline.outputs.report import alert_list, wording
from nowcast_pipeline.outputs.report.briefing import Briefing
from nowcast_pipeline.outputs.report.track_record import TrackRecord
from nowcast_pipeline.outputs.report.wording import for_readers, several

# A poor track record is raised beside the headline once it rests on this many runs.
FEWEST_RUNS = 5
# These end when the next report catches up, and leave nothing behind in the counts.
GAPS = ("missing_report", "stale", "missing_area")
# These models read the counts as they are, whatever was wrong with a report.
UNADJUSTED = ("moving-average",)


@dataclass(frozen=True)
class Note:
    severity: Literal["critical", "warning", "info"]
    label: str
    text: str
    areas: tuple[str, ...] = ()  # the codes of those that an incident touches, unless all


@dataclass(frozen=True)
class Health:
    severity: Literal["critical", "warning", "sound"]
    verdict: str
    notes: list[Note]  # the gravest first


def health(briefing: Briefing, record: TrackRecord | None = None) -> Health:
    run, places = briefing.run, briefing.places
    names = dict(zip(places.area_rows, places.table["name"][places.first_area :], strict=True))
    faults = [_incident(briefing, row, names) for row in briefing.incidents.itertuples()]
    faults += [Note("warning", "Input", for_readers(text)) for text in briefing.input_warnings]
    earlier = [note for note in lingering(briefing) if len(note.areas) != 1]
    if briefing.no_headline:
        faults.append(Note("warning", "No total", "See the headline."))
    doubts = [
        Note(
            "critical",
            "Do not trust the fit",
            f"The newest {alert_list.misfit(alert)}, so reporting has probably changed.",
        )
        for alert in briefing.alerts
        if alert["rule"] == REPORTING and alert["status"] != "cleared"
    ]
    if run.failed_areas:
        failed = wording.areas([names.get(code, code) for code in run.failed_areas])
        text = f"The model failed for {failed}. Totals that would include them are left out."
        doubts.append(
            Note("warning", f"No nowcast for {several(len(run.failed_areas), 'area')}", text)
        )
    if record and len(record.dates) >= FEWEST_RUNS:
        doubts += [Note("warning", "Track record", text) for text in record.latest_shortcomings]
    is_said = pd.isna(briefing.reported_by(briefing.now)).any()
    warnings = (
        for_readers(wording.named(text, names))
        for text in run.warnings
        if not (is_said and text.startswith(UNREPORTED))  # the opening names those areas
    )
    doubts += [
        Note("warning", "From the model", _sentence(text)) for text in dict.fromkeys(warnings)
    ]
    notes = sorted(earlier[:1] + faults + doubts + earlier[1:], key=lambda note: note.severity)
    if run.last_report < run.as_of and "missing_report" not in set(briefing.incidents["kind"]):
        text = f"The latest is of {wording.full_date(run.last_report)}, and this page rests on it."
        notes.insert(0, Note("info", f"No snapshot for {wording.day(run.as_of)}", text))

    if any(note.severity == "critical" for note in faults):
        return Health("critical", "The feed has a serious fault", notes)
    if any(note.severity == "critical" for note in doubts):
        return Health("critical", "Reports are not behaving as usual", notes)
    if earlier:
        return Health("warning", "An earlier fault of the feed is still in these figures", notes)
    if faults:
        more = f", and the model has {several(len(doubts), 'caution')}" if doubts else ""
        return Health("warning", f"The feed has {several(len(faults), 'warning')}{more}", notes)
    if doubts:
        return Health("warning", "No fault found in the feed, but the model has a caution", notes)
    return Health("sound", "No fault found in the feed", notes)


def lingering(briefing: Briefing) -> list[Note]:
    """Incidents that are over, while their dates are in the headline or its change."""
    run, places, rows = briefing.run, briefing.places, briefing.past_incidents
    names = dict(zip(places.area_rows, places.table["name"][places.first_area :], strict=True))
    first = briefing.dates[briefing.now + 1 - 2 * run.axis.span]
    touched = rows["last_reference"].fillna(rows["last_report"]) >= first
    return [
        _incident(briefing, row, names, is_over=True)
        for row in rows[touched & ~rows["kind"].isin(GAPS)].itertuples()
    ]


def _incident(briefing: Briefing, row: Any, names: dict[str, str], is_over: bool = False) -> Note:
    """What was seen, and what the model did about it."""
    run = briefing.run
    label = row.kind.replace("_", " ").replace("stale", "stale report")
    if row.area_code in names:
        label += f" in {wording.areas([names[row.area_code]])}"
    detail = row.detail.removesuffix(f" {DUMP_TREATMENT}")
    if run.model in UNADJUSTED or not run.settings["incidents"]["adjust_fit"]:
        done = "The model made no allowance for it."
    elif row.kind in GAPS:
        done = "The model treats what is missing as late, not as absent."
    elif detail != row.detail:
        done = DUMP_TREATMENT
    else:
        done = "The model keeps the counts, but does not learn the usual delays from them."
    if is_over:
        label = f"earlier {label}"
        done += " Those dates are still in these figures." if pd.notna(row.last_reference) else ""
    text = f"{for_readers(detail)} {done}"
    severity: Any = "warning" if is_over else row.severity
    return Note(severity, label[0].upper() + label[1:], text, tuple(row.areas))


def _sentence(text: str) -> str:
    return f"{text[:1].upper()}{text[1:].rstrip('.')}."
