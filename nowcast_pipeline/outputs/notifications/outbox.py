"""The home's record of what has been announced, and of messages that have yet to arrive."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from datetime import date, timedelta
from typing import Any

from nowcast_pipeline.outputs.notifications.message import Message
from nowcast_pipeline.store.home import Home

RECORD = "outbox"
# An event is remembered for this long, far past any date that could be run as new again.
MEMORY = timedelta(days=400)


@dataclass
class Entry:
    message: Message
    queued: float  # seconds since 1970
    # By a hash of the address and recipient: True once accepted, False once refused for good.
    outcomes: dict[str, bool] = field(default_factory=dict)
    # By the same hash, while it has no outcome: hashes of the channels that do have the message.
    reached: dict[str, list[str]] = field(default_factory=dict)


@dataclass
class Outbox:
    home: Home
    entries: list[Entry]  # oldest first
    known: dict[str, str]  # the id of each event that has been queued, and its date
    through: date | None  # the last report that had arrived when alerts were last looked for
    not_before: dict[str, float]  # by a hash of the address: the end of its Retry-After
    retry_at: float | None  # when an address that failed is worth another try

    @classmethod
    def load(cls, home: Home) -> "Outbox":
        stored = home.read_record(RECORD, {})
        # Earlier versions kept the webhook's JSON alone, under "waiting".
        entries = [Entry(Message(json=json), time.time()) for json in stored.get("waiting", [])]
        for entry in stored.get("entries", []):
            message = entry["message"] | {"lines": tuple(entry["message"]["lines"])}
            entries.append(Entry(**entry | {"message": Message(**message)}))
        through = date.fromisoformat(stored["through"]) if stored.get("through") else None
        waits, retry_at = stored.get("not_before", {}), stored.get("retry_at")
        return cls(home, entries, stored.get("known", {}), through, waits, retry_at)

    @classmethod
    @contextmanager
    def editing(cls, home: Home) -> Iterator["Outbox"]:
        with home.lock(RECORD):
            outbox = cls.load(home)
            yield outbox
            outbox.save()

    @property
    def is_due(self) -> bool:
        return self.retry_at is not None and self.retry_at <= time.time()

    def retry_in(self, seconds: float) -> None:
        """Set the time of the next try, unless another address is due sooner."""
        self.retry_at = min(time.time() + seconds, self.retry_at or float("inf"))

    def save(self) -> None:
        record: dict[str, Any] = {
            "entries": [asdict(entry) for entry in self.entries],
            "known": self.known,
            "through": self.through,
            "not_before": {key: end for key, end in self.not_before.items() if end > time.time()},
            "retry_at": self.retry_at,
        }
        self.home.write_record(RECORD, record)

    def add(self, message: Message, events: list[str], day: date) -> None:
        """Queue a message, and remember the events that it tells of."""
        self.entries.append(Entry(message, time.time()))
        self.known |= dict.fromkeys(events, day.isoformat())

    def forget_before(self, as_of: date) -> None:
        oldest = (as_of - MEMORY).isoformat()
        self.known = {event: day for event, day in self.known.items() if day >= oldest}
