"""How a signal's growth has followed the feed's, and so what its newest growth says.

With G the log of the feed's final count in a span over that in the span before, and x the same of
the signal, some days earlier and compared at equal lags:

    xₜ = a + b Gₜ + c Gₜ₋₁ + d Gₜ₋₂ + noise

The signal is thus one more observation of the feed. If it is unrelated, b is zero and it says
nothing. x is averaged over the leads, each by its evidence that b is not zero.
"""

from dataclasses import dataclass

import numpy as np

from nowcast_core.data.arrays import Bools, Floats

# A signal is unused below this likelihood ratio statistic, which chance gives once in twenty.
LEAST_EVIDENCE = 4.0
# The evidence is tempered, since neighbouring leads share their data.
TEMPER = 0.15
GROWTHS = 3  # the terms in G
# With fewer independent spans than this, nothing is learned.
LEAST_SPANS = 6.0
LEAST_NOISE = 0.01  # of a signal's growth, however well it is explained
TINY = 1e-12


@dataclass(frozen=True, eq=False)
class Regression:
    slopes: Floats  # [term]; the first is b
    variance: Floats  # [series], of the noise
    evidence: float

    @classmethod
    def of(cls, signal: Floats, terms: Floats, weight: Floats) -> "Regression":
        """From [series, time], [series, time, term] and [time], in independent spans.

        Series share the slopes. They are not independent, so n of them count as √n.
        """
        known = np.isfinite(signal) & np.isfinite(terms).all(axis=2)
        weight = weight * known
        spans = weight.sum() / np.sqrt(len(signal))
        if weight.sum(axis=1).max() < LEAST_SPANS:
            return cls(np.zeros(terms.shape[2]), np.ones(len(signal)), 0.0)
        signal, terms = np.where(known, signal, 0), np.where(known[..., None], terms, 0)
        slopes, variance = _fit(signal, terms, weight)
        without = _fit(signal, terms[..., 1:], weight)[1]
        gain = np.average(np.log(without / variance), weights=weight.sum(axis=1))
        return cls(slopes, variance, max(float(spans * gain), 0.0))

    @property
    def trust(self) -> float:
        """The share of its effect that the signal is given."""
        return max(1 - LEAST_EVIDENCE / (self.evidence + TINY), 0.0)


def over_leads(evidence: Floats, is_known: Bools, span: int) -> Floats:
    """[lead] Weights, among the leads whose signal is known today. The prior's mean is one span."""
    found = (
        np.exp(TEMPER * (evidence - evidence.max()) - np.arange(len(evidence)) / span) * is_known
    )
    return np.asarray(found / (found.sum() or 1))


def _fit(signal: Floats, terms: Floats, weight: Floats) -> tuple[Floats, Floats]:
    """Least squares with Huber's weights, and a variance for each series."""
    residual, robust = signal, weight
    for _ in range(4):
        squares, total = (robust * residual**2).sum(axis=1), robust.sum(axis=1)
        variance = (squares + squares.sum() / total.sum()) / (total + 1) + LEAST_NOISE**2
        if residual is not signal:
            robust = weight / np.maximum(1, np.abs(residual) / np.sqrt(variance)[:, None])
        weighted = terms * (robust / variance[:, None])[..., None]
        products = np.tensordot(weighted, terms, ((0, 1), (0, 1)))
        slopes = np.linalg.lstsq(products, np.tensordot(signal, weighted, 2), rcond=1e-10)[0]
        residual = signal - terms @ slopes
    return slopes, variance
