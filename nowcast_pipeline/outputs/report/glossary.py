"""The terms that a page uses, for a reader who has not met them."""

import pandas as pd

from nowcast_pipeline.outputs.report import wording
from nowcast_pipeline.outputs.report.briefing import Briefing


def glossary(
    briefing: Briefing, week: pd.DataFrame, has_outlook: bool, has_average: bool
) -> list[tuple[str, str]]:
    run, axis = briefing.run, briefing.run.axis
    settles = (
        f": here, {wording.duration(run.truth_lag, axis)} after its date" if run.truth_lag else ""
    )
    terms = {
        "Expected, or nowcast": (
            True,
            f"What a figure will be once the late reports are in{settles}. It is as likely to be "
            "too high as too low.",
        ),
        "Intervals": (
            briefing.has_intervals,
            "A range such as “80 to 120” is a 95% interval: the final figure should fall inside it "
            "19 times in 20. It cannot allow for a fault of the feed that has not yet shown.",
        ),
        "No intervals": (
            not briefing.has_intervals,
            "This model gives one value and does not say how sure it is. An alert is raised "
            "whenever that value is over the limit.",
        ),
        "For the time of year": (
            week["season"].any(),
            "Past years give a usual level, and a range that holds 19 ordinary counts in 20. "
            "“Higher than usual” is above that range, or is a run of recent reports that ordinary "
            "years would rarely give.",
        ),
        "Intensity": (
            week["band"].any(),
            "Baseline, low, moderate, high or very high, beside the peaks of past seasons. An "
            "ordinary peak can be high, and an outbreak out of season can be at baseline.",
        ),
        "Trend": (
            week["trend"].any(),
            f"Whether there was real growth over the latest {axis.span_name}. Its pace discounts "
            f"chance{' and is a few days newer' * axis.is_daily}, so it can differ from the change "
            f"on the {axis.span_name} before. “Growing” and “declining” are over 90% probable, and "
            "“likely” is over 75%. “No clear change” means that the data cannot tell, not that "
            "counts are level.",
        ),
        "Forecast": (
            has_outlook,
            f"For {axis.span_name}s that are not yet reported. A rise or a fall is forecast when "
            "it is at least three times as likely as not.",
        ),
        "Moving average": (
            has_average,
            f"The usual way round late reports: leave out the newest {axis.unit}s, and carry the "
            f"last {'7-day average' if axis.is_daily else 'figure'} forward. It is slow to see "
            "a turn.",
        ),
        "R": (
            week["r"].notna().any(),
            "How many people each case infects. It follows from the growth rate and the generation "
            "time, the time from one infection to the next.",
        ),
    }
    return [(term, text) for term, (is_used, text) in terms.items() if is_used]
