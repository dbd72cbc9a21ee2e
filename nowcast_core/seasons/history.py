"""How much history a baseline takes. Apart, so that asking does not import the statistics."""

from datetime import date

from nowcast_core.data.calendar import WEEK

FEWEST_DAYS = 104 * WEEK


def is_long_enough(first: date, last: date, step: int) -> bool:
    """Whether a feed from one reference date to another may have a baseline."""
    return (last - first).days + step >= FEWEST_DAYS
