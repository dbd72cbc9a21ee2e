"""Take the outbox's messages to each address. One address's trouble never affects another."""

import time
from dataclasses import dataclass
from datetime import timedelta
from typing import Protocol

from nowcast_core.data.errors import NowcastError
from nowcast_pipeline.ingest.sources.connections import unlogged
from nowcast_pipeline.outputs.notifications.addresses import Address
from nowcast_pipeline.outputs.notifications.message import Message, Trouble, Undelivered
from nowcast_pipeline.outputs.notifications.outbox import Entry, Outbox
from nowcast_pipeline.outputs.notifications.webhook import Webhook
from nowcast_pipeline.store.home import Home, fingerprint

WAITS = (1, 3)  # seconds before the second and third tries
LONGEST_WAIT = 60  # seconds; a longer Retry-After is left to a later run
SOONEST_RETRY = 60  # seconds; the daemon then waits as long as the message has been waiting
KEPT_FOR = timedelta(days=30)


class Receiver(Protocol):
    service: str
    recipients: tuple[str, ...]  # mailboxes; otherwise one empty name

    def send(self, message: Message, recipient: str, reached: set[str]) -> None:
        """Raises Undelivered. Passes over the channels in `reached`, and adds to them."""


@dataclass(frozen=True)
class Delivery:
    """The outcome of delivery to one address."""

    label: str
    accepted: int
    problems: tuple[str, ...]  # each a sentence without its subject

    def warnings(self) -> list[str]:
        return [f"{self.label} {problem}" for problem in self.problems]


def deliver(home: Home, addresses: list[Address]) -> list[Delivery]:
    """A message leaves the outbox once every address has accepted it, or it has grown old."""
    with Outbox.editing(home) as outbox:
        unfinished: list[Entry] = []
        outbox.retry_at = None
        done = [
            _deliver_to(address, entries, outbox, unfinished)
            for address in addresses
            if (entries := [entry for entry in outbox.entries if _is_for(entry.message, address)])
        ]
        oldest = time.time() - KEPT_FOR.total_seconds()
        outbox.entries = [e for e in outbox.entries if e in unfinished and e.queued >= oldest]
    return done


def deliver_now(home: Home, address: Address, message: Message) -> Delivery:
    """Send a trial message at once, without queueing it in the outbox."""
    try:
        receiver = _receiver(home, address)
    except NowcastError as error:
        return Delivery(address.label, 0, (f"cannot be used: {error}.",))
    problems = []
    for recipient in receiver.recipients:
        if failure := _try_to_send(receiver, message, recipient, set()):
            problems.append(f"did not take the test{_which(receiver, recipient)}: {failure}.")
    accepted = len(receiver.recipients) - len(problems)
    return Delivery(f"{address.label} ({receiver.service})", accepted, tuple(problems))


def _deliver_to(
    address: Address, entries: list[Entry], outbox: Outbox, unfinished: list[Entry]
) -> Delivery:
    """Adds to `unfinished` the entries that this address has still not accepted."""
    try:
        receiver = _receiver(outbox.home, address)
    except NowcastError as error:
        unfinished += entries
        return Delivery(address.label, 0, (f"cannot be used: {error}. Its messages are kept.",))
    key, accepted, problems = fingerprint(address.written), 0, []
    wait = outbox.not_before.get(key, 0.0) - time.time()
    is_available = wait <= 0
    for entry in entries:
        for recipient in receiver.recipients:
            target = fingerprint(address.written, recipient)
            if target not in entry.outcomes and is_available:
                reached = set(entry.reached.pop(target, ()))
                failure = _try_to_send(receiver, entry.message, recipient, reached)
                if failure is None or failure.trouble is Trouble.REFUSED:
                    entry.outcomes[target] = failure is None
                else:
                    entry.reached[target] = sorted(reached)
                outbox.save()  # at once, so that a crash repeats one message at most
                if failure is None:
                    accepted += 1
                else:
                    problems.append(_problem(failure, _which(receiver, recipient)))
                    is_available = failure.trouble is not Trouble.UNAVAILABLE
                    outbox.not_before[key] = time.time() + failure.wait
            if target not in entry.outcomes:
                pause = outbox.not_before.get(key, 0.0) - time.time()
                outbox.retry_in(
                    pause if pause > 0 else max(SOONEST_RETRY, time.time() - entry.queued)
                )
            if not entry.outcomes.get(target):  # even if refused, a corrected address will get it
                unfinished.append(entry)
    if wait > 0:
        problems.append(f"asked for a pause, which lasts another {wait:.0f} seconds.")
    label = f"{address.label} ({receiver.service})"
    return Delivery(label, accepted, tuple(dict.fromkeys(problems)))


def _is_for(message: Message, address: Address) -> bool:
    return bool(message.json if address.is_webhook else message.lines)


def _receiver(home: Home, address: Address) -> Receiver:
    if address.is_webhook:
        return Webhook(address.resolved())
    # Apprise is slow to import, and most runs have nothing to send.
    from nowcast_pipeline.outputs.notifications.services import Service

    return Service(address.resolved(), home.report)


def _try_to_send(
    receiver: Receiver, message: Message, recipient: str, reached: set[str]
) -> Undelivered | None:
    """The last failure, if no try succeeded."""
    for pause in (*WAITS, None):
        try:
            with unlogged():
                receiver.send(message, recipient, reached)
        except Undelivered as failure:
            is_lasting = failure.trouble in (Trouble.REFUSED, Trouble.MISADDRESSED)
            if pause is None or is_lasting or failure.wait > LONGEST_WAIT:
                return failure
            time.sleep(max(pause, failure.wait))
        else:
            break
    return None


def _which(receiver: Receiver, recipient: str) -> str:
    several = len(receiver.recipients) > 1
    return f" for recipient {receiver.recipients.index(recipient) + 1}" if several else ""


def _problem(failure: Undelivered, which: str) -> str:
    if failure.trouble is Trouble.REFUSED:
        return f"refused a message{which} ({failure}), so it will not be sent there again."
    advice = " Check the address." if failure.trouble is Trouble.MISADDRESSED else ""
    return f"did not take a message{which} ({failure}). It is kept for the next run.{advice}"
