"""Array types, and a median for arrays with gaps. A day is an integer: days since 1970-01-01."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating]
Ints = NDArray[np.integer]
Bools = NDArray[np.bool_]


def median_of_known(values: Floats, default: Floats | float = np.nan, axis: int = -1) -> Floats:
    """Without the NaNs. Many times faster than numpy's nanmedian."""
    ordered = np.sort(np.moveaxis(values, axis, -1))
    known = np.isfinite(ordered).sum(axis=-1, keepdims=True)
    if not ordered.shape[-1]:
        return np.full(known.shape[:-1], default)
    low, high = (np.take_along_axis(ordered, at.clip(0) // 2, -1) for at in (known - 1, known))
    return np.where(known[..., 0] > 0, (low + high)[..., 0] / 2, default)
