"""What one case is worth in a rate, as far as its values show."""

import numpy as np

from nowcast_core.data.arrays import Floats


def one_case(rates: Floats, has_zero: bool) -> float:
    """The least that a rate can change by: the step that it is rounded to or, from or to zero,
    its least other value. So 0.02% after 0.01% is too few cases, and no doubling."""
    values = np.unique(np.append(0, rates.clip(0)))
    if len(values) == 1:
        return 1.0
    return float(values[1] if has_zero else max(np.diff(values).min(), values[-1] * 1e-6))


def case_before_zeros(rates: Floats) -> float:
    """`one_case` of a series that ends in zeros. One that has come back from zero is of few."""
    return one_case(rates, not np.trim_zeros(rates).all())
