"""The negative binomial law, without scipy.stats, which takes longer to import than a fit takes."""

import numpy as np
from scipy import special

from nowcast_core.data.arrays import Floats


def log_mass(count: Floats, size: Floats, chance: Floats) -> Floats:
    """log P(X = count), for the failures before `size` successes of that chance."""
    found = size * np.log(chance) + special.xlog1py(count, -chance)
    return found - special.betaln(size, count + 1) - np.log(size + count)


def log_mass_and_midpoint(count: Floats, mean: Floats, excess: Floats) -> tuple[Floats, Floats]:
    """log P(X = count) and P(X < count) + P(X = count) / 2, at a variance of mean + excess.

    It is all but Poisson where there is no excess.
    """
    excess = np.maximum(excess, 1e-6 * mean)
    size, chance = mean**2 / excess, mean / (mean + excess)
    at = log_mass(count, size, chance)
    return at, (special.betainc(size, count + 1, chance) - np.exp(at) / 2).clip(0, 1)
