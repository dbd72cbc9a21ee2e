"""Update joint draws by a signal's newest growth, as an ensemble Kalman filter does.

The growth of the feed as a whole comes first, and moves every area. Each area's growth against
the whole comes second. Evensen, "The ensemble Kalman filter", reviews the update.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nowcast_core.data.arrays import Floats

# A signal counts for half when it is this many standard deviations from what the draws expected,
# and soon for nothing: one of the two has then had a fault.
CONFLICT = 4.0
# Draws count as at most this many robust standard deviations from their median.
FURTHEST = 2.5


@dataclass(frozen=True, eq=False)
class Update:
    """[draw] Any quantity moves by its covariance with `anomaly`, times `innovation`."""

    anomaly: Floats
    innovation: Floats

    @classmethod
    def of(cls, predicted: Floats, observed: float, variance: float, trust: float) -> "Update":
        """The square-root form, which needs no random numbers."""
        anomaly, surprise = _about_median(predicted), observed - np.median(predicted)
        total = anomaly.var() + variance
        trust /= 1 + (surprise**2 / total / CONFLICT**2) ** 2
        innovation = surprise - anomaly / (1 + (variance / total) ** 0.5)
        return cls((anomaly - anomaly.mean()) / len(anomaly), trust * innovation / total)


def shift(values: Floats, updates: Sequence[Update]) -> Floats:
    """What the updates add in turn to values [row, draw] on the log scale."""
    anomaly, added = _about_median(values), np.zeros_like(values)
    for update in updates:
        slope = (anomaly + added) @ update.anomaly.astype(values.dtype)
        added += np.outer(slope, update.innovation.astype(values.dtype))
    return added


def _about_median(values: Floats) -> Floats:
    """Clipped, so that a count which is seldom revised is not moved for its rare revisions."""
    ordered, size = np.sort(values), values.shape[-1]
    low, median, high = (ordered[..., int(level * size), None] for level in (0.16, 0.5, 0.84))
    return (values - median).clip(-FURTHEST * (high - low) / 2, FURTHEST * (high - low) / 2)


@dataclass(frozen=True, eq=False)
class Effect:
    """What one signal says on one as-of date."""

    name: str
    lead: float  # days; NaN if the signal is unused
    whole: Update | None
    # The same for each area: its signal less the whole's is predicted as slopes · (G less whole's).
    whole_growth: Floats  # [span, draw], G of the headline's span and of those before, once updated
    observed: Floats  # [area], less the intercept; NaN where unknown
    slopes: Floats  # [span]
    variance: Floats  # [area]
    trust: float

    def of_area(self, area: int, growth: Floats) -> Update | None:
        if not self.trust or np.isnan(self.observed[area]):
            return None
        predicted = self.slopes @ (growth - self.whole_growth)
        return Update.of(predicted, self.observed[area], self.variance[area], self.trust)
