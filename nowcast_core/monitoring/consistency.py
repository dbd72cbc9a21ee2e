"""Whether the newest reports agree with what the model expected of them.

Jersakova et al., equations 30 and 31, each with a tail probability that does not depend on the
size of the counts.
"""

import numpy as np
import pandas as pd
from scipy import special

from nowcast_core.data.negative_binomial import log_mass_and_midpoint
from nowcast_core.results.summary import points_of

KEY = ["area_code", "reference_date"]
# No single report counts for more than this many standard deviations.
LARGEST_SCORE = 5.0
# Equation 30 averages over every fifth point of the posterior.
THINNING = 5

# The pooled verdict looks at each area's newest reports, and asks whether they miss by more than
# MISFIT times what the model expects. Areas share shocks, so however many there are they count
# as at most MOST_EVIDENCE independent reports, against a prior worth PRIOR_EVIDENCE sound ones.
NEWEST_REPORTS = 2
MISFIT = 1.5
MOST_EVIDENCE = 40
PRIOR_EVIDENCE = 4


def statistics(one_step: pd.DataFrame, distributions: pd.DataFrame) -> pd.DataFrame:
    """A row for each area and reference date that has a report and a prediction.

    overlap: equation 30, E[p(x_t | y_0:t-1)] over the posterior of x_t. The prediction is taken as
    negative binomial with the model's mean and variance.
    overlap_tail: the two-sided probability that a predicted count lies beyond a posterior one.
    score: the report's own surprise, as a standard normal deviate; negative is lower than expected.
    log_evidence: equation 31, log p(y_t:T | y_0:t-1), from this reference date to the newest.
    evidence_tail: the χ² probability of scores as large as those of the same reports.
    """
    counts = distributions[distributions["target"] == "count"]
    rows = one_step.dropna().merge(counts[[*KEY, "points"]], on=KEY).sort_values(KEY)
    posterior = points_of(rows)[:, THINNING // 2 :: THINNING].astype(float).round().clip(0)
    mean = np.maximum(rows["count_mean"].to_numpy(float), 1e-9)
    excess = rows["count_variance"].to_numpy(float) - mean
    # Most of a row's points repeat the one before, and the distribution function is slow.
    is_new = np.diff(posterior, prepend=-1) != 0
    row, repeats = is_new.nonzero()[0], is_new.cumsum().reshape(is_new.shape) - 1
    log_mass, midpoint = log_mass_and_midpoint(posterior[is_new], mean[row], excess[row])
    side = midpoint[repeats].mean(axis=1)

    score = special.ndtri(rows["report_cdf"].to_numpy(float).clip(0, 1))
    score = score.clip(-LARGEST_SCORE, LARGEST_SCORE)
    terms = pd.DataFrame(
        {"density": rows["report_log_density"].to_numpy(float), "square": score**2, "reports": 1}
    )
    onwards = terms[::-1].groupby(rows["area_code"].to_numpy()[::-1]).cumsum()[::-1]
    return rows[KEY].assign(
        overlap=np.exp(log_mass)[repeats].mean(axis=1),
        overlap_tail=(2 * np.minimum(side, 1 - side)).clip(0, 1),
        score=score,
        log_evidence=onwards["density"].to_numpy(),
        evidence_tail=special.chdtrc(onwards["reports"].to_numpy(), onwards["square"].to_numpy()),
    )


def misfit(consistency: pd.DataFrame) -> tuple[float, float]:
    """By what factor the newest reports miss, pooled over areas, and P(factor > MISFIT).

    The scores' variance has a scaled inverse χ² posterior.
    """
    newest = consistency.sort_values(KEY).groupby("area_code").tail(NEWEST_REPORTS)["score"]
    evidence = min(len(newest), MOST_EVIDENCE)
    square = float(np.mean(newest**2))
    total = PRIOR_EVIDENCE + evidence * square
    return square**0.5, float(special.chdtr(PRIOR_EVIDENCE + evidence, total / MISFIT**2))
