"""A message, and the ways in which an attempt to deliver one can fail."""

from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

from nowcast_pipeline.ingest.sources.connections import (
    PROXY_ADVICE,
    TEMPORARY_STATUSES,
    is_untrusted,
    retry_after,
)

# The receiver objects to this message, and would do so again.
REFUSING_STATUSES = frozenset({400, 413, 415, 422})


@dataclass(frozen=True)
class Message:
    """People get the title and lines, if there are any, and the webhook gets the JSON."""

    title: str = ""
    lines: tuple[str, ...] = ()
    json: dict[str, Any] | None = None
    has_report: bool = False  # mail carries the report


class Trouble(Enum):
    UNAVAILABLE = auto()  # down, or limiting requests: later messages would fail too
    TEMPORARY = auto()  # an error that another try may not meet
    MISADDRESSED = auto()  # wrong until somebody corrects the address or its permissions
    REFUSED = auto()  # this message will never be accepted


class Undelivered(Exception):
    """A failed delivery. The error's text never holds any part of the address."""

    def __init__(self, cause: str, trouble: Trouble, wait: float = 0.0) -> None:
        super().__init__(cause)
        self.trouble = trouble
        self.wait = wait  # seconds that the receiver asked for

    @classmethod
    def of_status(cls, status: int, retry_header: str | None) -> "Undelivered":
        wait = retry_after(retry_header)
        if status in TEMPORARY_STATUSES:
            trouble = Trouble.UNAVAILABLE if wait or status == 429 else Trouble.TEMPORARY
        else:
            trouble = Trouble.REFUSED if status in REFUSING_STATUSES else Trouble.MISADDRESSED
        return cls(f"status {status}", trouble, wait if status in TEMPORARY_STATUSES else 0.0)

    @classmethod
    def of_connection(cls, error: Exception | None) -> "Undelivered":
        if is_untrusted(error):
            return cls(f"its certificate is not trusted. {PROXY_ADVICE}", Trouble.MISADDRESSED)
        return cls("the server could not be reached", Trouble.UNAVAILABLE)
