"""The verdict on each place's trend, in five classes that are cut as the US CDC cuts its own."""

import numpy as np
import pandas as pd

from nowcast_core.reproduction.generation import GenerationTime
from nowcast_core.reproduction.growth import doubling_time

WORDS = ("declining", "likely declining", "no clear change", "likely growing", "growing")
DECLINING, LIKELY_DECLINING, UNCLEAR, LIKELY_GROWING, GROWING = WORDS
TOO_FEW, NO_REPORT = "too few cases", "no report"
# The probabilities of growth, or of decline, above which it is "likely" and then plainly stated.
LIKELY, CLEAR = 0.75, 0.9
# In the two latest weeks together. With fewer, the verdict would be the prior's or the neighbours'.
FEWEST_CASES = 10


def verdicts(figures: pd.DataFrame, is_daily: bool = True) -> pd.Series:
    """A word for each row, from its p_growing and fortnight (the cases of the two latest weeks).

    A trend has no verdict while the change between those weeks is against it. For days, where the
    trend is the newer of the two, the change's whole interval must be.

    >>> figures = pd.DataFrame({"p_growing": [0.95, 0.2, 0.95], "fortnight": [80, 80, 3]})
    >>> verdicts(figures).tolist()
    ['growing', 'likely declining', 'too few cases']
    """
    up = figures["p_growing"].to_numpy(float).round(9)
    down = (1 - up).round(9)
    ends = ["change_lower", "change_upper"] if is_daily else ["change"] * 2
    lower, upper = figures.reindex(columns=ends).to_numpy(float).T
    conditions = {
        NO_REPORT: np.isnan(up),
        TOO_FEW: figures["fortnight"].to_numpy(float) < FEWEST_CASES,
        UNCLEAR: np.where(up > down, upper < 0, lower > 0),
        GROWING: up > CLEAR,
        LIKELY_GROWING: up > LIKELY,
        DECLINING: down > CLEAR,
        LIKELY_DECLINING: down > LIKELY,
    }
    words = np.select(list(conditions.values()), list(conditions), UNCLEAR)
    return pd.Series(words, figures.index, dtype="str")


def trend_table(figures: pd.DataFrame, generation: GenerationTime, is_daily: bool) -> pd.DataFrame:
    """Rows of TREND_FIGURES with their verdict, and the doubling time and R that they imply."""
    rates = {"r": "growth", "r_lower": "lower", "r_upper": "upper"}
    return figures.assign(
        trend=verdicts(figures, is_daily),
        doubling_time=doubling_time(figures["growth"].astype(float)),
        **{r: generation.reproduction_number(figures[x].to_numpy(float)) for r, x in rates.items()},
    )
