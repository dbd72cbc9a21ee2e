"""Notice when a feed stops listing its dates before their counts are complete."""

import numpy as np

from nowcast_core.data.max_delay import ORDINARY
from nowcast_core.data.triangle import Triangle

RECENT_REPORTS = 8
UNSEEN_SHARE = 0.03  # of a date's count; less is within what max_delay leaves out anyway
LEAST_CASES = 10
SLOWEST_DECAY = 0.9


def drop_out_warning(triangle: Triangle) -> str | None:
    """A warning with the share of cases missed, extrapolated from the last lags listed."""
    days, lag = triangle.report_days, triangle.report - triangle.reference
    if len(days) < 2:
        return None
    longest = triangle.longest_lag
    if longest is None:
        longest = int(lag[triangle.report >= days[-RECENT_REPORTS:][0]].max())
        # The longest delay in a line list is no limit. A snapshot's first report reaches it too.
        if not triangle.restates and lag[triangle.report == days[0]].max() != longest:
            return None
    if longest > 2 * ORDINARY:  # changes that late are restatements, which no nowcast follows
        return None
    pace = max(triangle.step, int(np.median(np.diff(days[-RECENT_REPORTS:]))))
    block = pace * max(1, (longest - int(lag.min())) // (4 * pace))
    # Dates that have dropped out, and that were followed through their last two blocks of lags.
    rows = (triangle.reference + longest < days[-1]) & (
        triangle.reference + longest - 2 * block >= days[0]
    )
    added, blocks_left = triangle.increment[rows], (longest - lag[rows]) // block
    last = added[(blocks_left == 0) & ~triangle.is_first[rows]].sum()
    if last < LEAST_CASES:
        return None
    decay = min(last / max(added[blocks_left == 1].sum(), 1), SLOWEST_DECAY)
    if last * decay / (1 - decay) < UNSEEN_SHARE * added.sum():
        return None
    return (
        f"counts are still growing when their dates drop out of the reports after lag {longest}: "
        f"{last / max(added.sum(), last):.0%} of cases come in the last "
        f"{'day' if block == 1 else f'{block} days'} listed. The nowcast is of the count at that "
        "lag, and the final count will be higher; get files that reach further back"
    )
