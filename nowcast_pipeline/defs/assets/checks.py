"""Each asset's checks."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import dagster as dg

from nowcast_pipeline.ingest.findings import TOLERATED_LOSS

MAILABLE_MB = 10
MOST_LISTED = 20


@dataclass(frozen=True)
class Check:
    asset: str
    description: str  # what holds when it passes
    level: Literal["warn", "error", "block"] = "warn"


UP_TO_DATE = "is_up_to_date"  # a warning on every asset but the report
CHECKS = {
    "pipeline_can_run": Check(
        "raw_snapshots", "The settings and the folder can be read, and no run has stalled.", "error"
    ),
    "no_file_is_waiting": Check("raw_snapshots", "None is held back as a stalled copy."),
    "files_are_readable": Check("raw_snapshots", "Every file could be read.", "error"),
    "feed_is_on_time": Check("raw_snapshots", "No report is overdue.", "error"),
    "few_cases_are_left_out": Check(
        "raw_snapshots", f"At most {TOLERATED_LOSS:.0%} of the recent cases are."
    ),
    "has_recent_counts": Check("lag_triangle", "Each report reaches to within max_delay."),
    "stored_reports_are_intact": Check(
        "lag_triangle", "Their files still hold what was written.", "block"
    ),
    "no_critical_incident": Check("incidents", "No fault puts the figures in doubt.", "error"),
    "no_minor_incident": Check("incidents", "The feed has no fault that is worth a warning."),
    "enough_to_learn_from": Check("lag_priors", "The model had nothing to warn of."),
    "every_area_has_a_result": Check("nowcasts", "The model failed in no area.", "error"),
    "some_area_has_a_result": Check(
        "nowcasts", "At least one area has a result, so no alerts means all clear.", "block"
    ),
    "reports_fit_the_model": Check("consistency", "Pooled over areas, they are as expected."),
    "every_area_has_r": Check("reproduction", "No area's R is blank."),
    "every_rule_is_judged": Check("alerts", "Each rule has what it needs in each area."),
    "beats_moving_average": Check("backtest_scores", "The latest week's error is no larger."),
    "fits_in_an_email": Check("report", f"The page is under {MAILABLE_MB} MB."),
    # As `nowcast status` says. Dagster's own stale mark cannot follow the steps' windows.
    "results_are_up_to_date": Check(
        "report", "Every date's results follow from the present files, settings and code."
    ),
}


def verdict(name: str, problems: Sequence[str]) -> dg.AssetCheckResult:
    problems = list(dict.fromkeys(problems))
    listed = problems[-MOST_LISTED:]
    if len(problems) > MOST_LISTED:
        listed.append(f"({len(problems) - MOST_LISTED} earlier ones are left out.)")
    is_minor = name == UP_TO_DATE or CHECKS[name].level == "warn"
    return dg.AssetCheckResult(
        check_name=name,
        passed=not problems,
        severity=dg.AssetCheckSeverity.WARN if is_minor else dg.AssetCheckSeverity.ERROR,
        description=" ".join(listed) or None,
        metadata={"problems": len(problems)},
    )
