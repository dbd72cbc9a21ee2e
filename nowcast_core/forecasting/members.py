"""The members of the forecast for one horizon, replayed over the feed's past and combined.

Each regression predicts the change from the newest level, with one set of coefficients for all
areas: Ray et al., "Flusion: integrating multiple data sources for accurate influenza predictions",
found that this sharing is what gains most. It is refitted at every past period on the outcomes
known by then. Those replayed errors give the members' weights and the forecast's spread.
"""

from dataclasses import dataclass

import numpy as np

from nowcast_core.data.arrays import Floats
from nowcast_core.forecasting.predictors import Panel, Predictors, earlier, filled, later

# The groups of predictors in each regression. All have growth and the signals.
REGRESSIONS = {"season": ("season",), "peak": ("peak",), "season and peak": ("season", "peak")}
TREND = "trend"
MEMBERS = (TREND, *REGRESSIONS)
# The ridge penalty: the prior variance of a coefficient is that of an error over this.
PENALTY = 25.0
# Areas err together. With this correlation, what they share counts as few observations.
CORRELATION = 0.03
# An outcome counts half as much after this many periods.
HALF_LIFE = 200
# The share of its growth that the trend keeps from one period to the next, in the replay.
DAMPING = 0.8
# A member whose errors were 5% larger than another's gets 1/e of its weight, given a long record.
SHARPNESS = 20.0
# That is half as sharp with a record of this many periods.
SHORT_RECORD = 26
# The regressions get no weight with outcomes for fewer periods than the first, and their full
# weight from the second.
ENOUGH, ENOUGH_IF_DAILY = (10, 24), (26, 78)
# On daily data the nowcast's trend sees seven times what they do, which its replay does not show.
# So it keeps this share of the first week, that share of it in the second, and so on.
KEPT_IF_DAILY = 0.5
SPREAD_PENALTY, SPREAD_STEPS = 10.0, 5
# An error counts as at most this many times its spread. The least keeps a constant series solvable.
LARGEST_ERROR, SMALLEST_ERROR = 8.0, 1e-3
# An area's latest errors halve in weight after so many periods, and lean on all areas' as if on so
# many more of its own. Once they are this many times their spread, the regressions lose trust.
RECENT_HALF_LIFE, BORROWED_ERRORS, TOLERATED = 2, 3, 1.25


@dataclass(frozen=True, eq=False)
class Combination:
    weights: Floats  # [member]
    change: Floats  # [area], predicted from the newest period by the regressions together
    spread: Floats  # [area], the mean absolute error to expect
    errors: Floats  # [area, period], as replayed, over their spread; zero where unknown


def combine(panel: Panel, horizons: int) -> list[Combination]:
    """For each number of periods ahead, from one."""
    common, peak, unrest = panel.growth() | panel.signal(), panel.peak(), panel.unrest()
    return [
        _combine(panel, ahead, common, {"peak": peak, "season": panel.season(ahead)}, unrest)
        for ahead in range(1, horizons + 1)
    ]


def excess_error(errors: Floats) -> Floats:
    """[area] By what factor the latest errors over their spread exceed what is tolerated, or one.

    It shows that an area has left what the regressions learned from, as in its first epidemic.
    """
    age = np.arange(errors.shape[1])[::-1] - 1
    lately = (errors != 0) * 0.5 ** (age / RECENT_HALF_LIFE)
    sums, periods = (np.abs(errors) * lately).sum(axis=1), lately.sum(axis=1)
    of_all = (sums.sum() + BORROWED_ERRORS) / (periods.sum() + BORROWED_ERRORS)
    return ((sums + BORROWED_ERRORS * of_all) / (periods + BORROWED_ERRORS) / TOLERATED).clip(1)


def _combine(
    panel: Panel, ahead: int, common: Predictors, groups: dict[str, Predictors], unrest: Predictors
) -> Combination:
    outcome: Floats = later(panel.level, ahead) - panel.level
    usable = np.isfinite(outcome + earlier(panel.level, 2))
    periods, (areas, length) = int(usable.any(axis=0).sum()), outcome.shape
    weights: Floats = np.eye(len(MEMBERS))[0]
    fewest, enough = ENOUGH if panel.turn is None else ENOUGH_IF_DAILY
    if periods <= fewest:
        return Combination(weights, np.zeros(areas), np.zeros(areas), np.zeros(outcome.shape))
    outcome = filled(outcome)
    recency = usable * 0.5 ** (np.arange(length)[::-1] / HALF_LIFE)
    size = _spread(unrest, outcome, recency)
    precision = recency / size**2
    precision /= precision[usable].mean() * np.mean(size[usable] ** 2)
    subsets = [[*common, *(x for g in names for x in groups[g])] for names in REGRESSIONS.values()]
    predictors = common | {name: x for group in groups.values() for name, x in group.items()}
    predicted = np.stack(
        [_trend(panel, ahead), *replay(predictors, subsets, outcome, precision, ahead)]
    )

    losses = (np.abs(outcome - predicted) / size * recency).sum(axis=(1, 2)) + 1e-9
    record = (losses.min() / losses) ** (SHARPNESS * periods / (periods + SHORT_RECORD))
    record /= record.sum()
    trust = min((periods - fewest) / (enough - fewest), 1)
    trust *= 1 if panel.turn is None else 1 - KEPT_IF_DAILY**ahead
    weights = weights + trust * (record - weights)

    together = np.tensordot(weights, predicted, 1)
    errors = (outcome - together) * usable
    spread = _spread(unrest | {"forecast": together * 0.75}, errors, recency)
    change = record[1:] @ predicted[1:, :, -1] / record[1:].sum()
    return Combination(weights, change, spread[:, -1], errors / spread)


def replay(
    predictors: Predictors, subsets: list[list[str]], outcome: Floats, weight: Floats, ahead: int
) -> list[Floats]:
    """[area, period] Each subset's ridge regression, on the outcomes known by each period.

    A period's mean over areas is partly taken out, as generalised least squares does for errors
    with equal correlations. Running sums of the normal equations make all the fits cheap.
    """
    rows = np.stack([x.T for x in (*predictors.values(), outcome)], axis=2)  # [period, area, x]
    weighted = rows * weight.T[..., None]
    sums, areas = weighted.sum(axis=1), (weight > 0).sum(axis=0).clip(1)
    taken = areas * CORRELATION / (1 + (areas - 1) * CORRELATION)
    taken /= weight.sum(axis=0).clip(1e-12)
    products = weighted.transpose(0, 2, 1) @ rows
    products -= taken[:, None, None] * sums[:, :, None] * sums[:, None]
    known = np.zeros_like(products)
    known[ahead:] = products.cumsum(axis=0)[:-ahead]
    found = []
    for subset in subsets:
        at = np.array([list(predictors).index(name) for name in subset])
        normal = known[:, at[:, None], at] + PENALTY * np.eye(len(at))
        coefficients = np.zeros((len(rows), rows.shape[2], 1))
        coefficients[:, at] = np.linalg.solve(normal, known[:, at, -1:])
        found.append((rows @ coefficients)[..., 0].T)
    return found


def _trend(panel: Panel, ahead: int) -> Floats:
    """A damped trend. It earns the weight of the nowcast's own, which is too dear to replay."""
    own = (1 - panel.noisiness) * (panel.own_changes[0] + panel.own_changes[1]) / 2
    growth = (panel.shared_growth + own) / 2
    if panel.turn is not None:
        growth = (growth + panel.shared_changes[0] + panel.shared(panel.turn) + own / 2) / 2
    return growth * np.sum(DAMPING ** np.arange(1, ahead + 1))


def _spread(predictors: Predictors, errors: Floats, weight: Floats) -> Floats:
    """[area, period] The expected absolute error: a gamma regression with a log link."""
    used = weight > 0
    rows = np.stack([np.ones(errors.shape), *predictors.values()], axis=2)
    rows[..., 1:] -= rows[used][:, 1:].mean(axis=0)
    x, size, weight = rows[used], np.abs(errors[used]).clip(SMALLEST_ERROR), weight[used]
    penalty = np.diag([0.0] + [SPREAD_PENALTY] * len(predictors))
    inverse = np.linalg.inv((x.T * weight) @ x + penalty)
    slopes = np.zeros(len(penalty))
    slopes[0] = np.log(np.average(size, weights=weight))
    for _ in range(SPREAD_STEPS):
        surprise = (size / np.exp(x @ slopes)).clip(max=LARGEST_ERROR) - 1
        slopes += inverse @ ((weight * surprise) @ x - penalty @ slopes)
    fitted = x @ slopes
    return np.exp((rows @ slopes).clip(fitted.min(), fitted.max()))
