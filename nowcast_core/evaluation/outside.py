"""Score quantiles from anywhere beside our own, on the tasks that both answered."""

import numpy as np
import pandas as pd

from nowcast_core.data.arrays import Floats
from nowcast_core.evaluation.scores import covers
from nowcast_core.results.summary import POINT_LEVELS, points_of

TASK = ["as_of", "area_code", "reference_date"]
INTERVALS = {"coverage_50": (0.25, 0.75), "coverage_95": (0.025, 0.975)}


def score_beside(ours: pd.DataFrame, theirs: pd.DataFrame, offset: float) -> pd.DataFrame:
    """A row for each shared task: our columns, then each score as our_ and their_.

    `ours` has TASK, truth and points. `theirs` has TASK, quantile and value. Both are scored at
    the levels that they gave. `offset` is added to values before the logarithm is taken.
    """
    wide = theirs.pivot(index=TASK, columns="quantile", values="value").dropna(how="all")
    tasks = ours[pd.MultiIndex.from_frame(ours[TASK]).isin(wide.index)]
    given = wide.reindex(pd.MultiIndex.from_frame(tasks[TASK])).to_numpy(float)
    levels, truth = wide.columns.to_numpy(float), tasks["truth"].to_numpy(float)
    weights = np.array(
        [np.interp(levels, POINT_LEVELS, unit) for unit in np.eye(len(POINT_LEVELS))]
    )
    own = np.where(np.isnan(given), np.nan, (points_of(tasks) @ weights).astype(np.float32))
    scores = {
        f"{side}_{name}": values
        for side, quantiles in (("our", own), ("their", given))
        for name, values in scores_of(quantiles, levels, truth, offset).items()
    }
    return tasks.drop(columns="points").assign(**scores)


def scores_of(quantiles: Floats, levels: Floats, truth: Floats, offset: float) -> dict[str, Floats]:
    """[task] From quantiles [task, level], with NaN at a level that was not given.

    WIS is twice the mean quantile loss, which needs no symmetric levels. The log scale is that of
    Bosse et al., "Scoring epidemiological forecasts on transformed scales".
    """

    def wis(predicted: Floats, actual: Floats) -> Floats:
        error = actual[:, None] - predicted
        return 2 * np.nanmean(np.maximum(levels * error, (levels - 1) * error), axis=1)

    found = {
        "wis": wis(quantiles, truth),
        "log_wis": wis(np.log(quantiles.clip(0) + offset), np.log(truth.clip(0) + offset)),
    }
    for name, ends in INTERVALS.items():
        lower, upper = pd.DataFrame(quantiles, columns=levels).reindex(columns=ends).to_numpy().T
        found[name] = np.where(np.isnan(lower + upper), np.nan, covers(lower, upper, truth))
    return found
