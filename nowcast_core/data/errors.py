"""The errors and the warning that callers may catch. Any other exception is a bug."""

from collections.abc import Collection


def some(names: Collection[object], most: int = 5) -> str:
    """The first few, for a message."""
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(map(str, list(names)[:most])) + more


class NowcastError(ValueError):
    """Bad input or settings. The message says what was found, where, and what to do.

    >>> from nowcast_core import Triangle, nowcast, simulate
    >>> nowcast(Triangle.from_reports(simulate(areas=1).reports), "2024-02-30")
    Traceback (most recent call last):
    nowcast_core.data.errors.NowcastError: '2024-02-30' is not a date; write it as 2020-12-14
    """


class TooLittleHistory(NowcastError):
    """The reports up to the as-of date are too few to learn any delay.

    >>> from nowcast_core import Triangle, nowcast, simulate
    >>> nowcast(Triangle.from_reports(simulate(areas=1).reports), "2024-01-02")
    Traceback (most recent call last):
    nowcast_core.data.errors.TooLittleHistory: too little history: 1 recent report up to ...
    """


class NowcastWarning(UserWarning):
    """A result was produced, but is less reliable than usual. `Fit.warnings` keeps the texts.

    >>> import warnings
    >>> from nowcast_core import Triangle, nowcast, simulate
    >>> with warnings.catch_warnings(action="error", category=NowcastWarning):
    ...     nowcast(Triangle.from_reports(simulate(areas=1).reports), "2024-01-06", max_delay=14)
    Traceback (most recent call last):
    nowcast_core.data.errors.NowcastWarning: the reports span ... less than max_delay (14)...
    """
