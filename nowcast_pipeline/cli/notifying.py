"""`nowcast notify`, and the notices that other commands send when they run unwatched."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from nowcast_core.data.errors import NowcastError
from nowcast_pipeline.cli.errors import explain
from nowcast_pipeline.cli.terminal import Bars, say
from nowcast_pipeline.outputs.notifications import sending
from nowcast_pipeline.outputs.notifications.addresses import addresses
from nowcast_pipeline.outputs.report.wording import several
from nowcast_pipeline.settings import toml_file
from nowcast_pipeline.steps.publication_days import lateness
from nowcast_pipeline.steps.workspace import Workspace
from nowcast_pipeline.store.home import Home


def notify(home: Home, flags: dict[str, object], test: bool) -> None:
    workspace = Workspace.open(home, flags, Bars())
    if not addresses(workspace.settings.alerts):
        raise NowcastError(f"there is nobody to notify; set alerts.notify in {home.settings}")
    deliveries = sending.send_trial(workspace) if test else sending.send_waiting(workspace)
    for delivery in deliveries:
        if delivery.accepted:
            what = "the test" if test else several(delivery.accepted, "message")
            print(f"{delivery.label} accepted {what}.")
        for warning in delivery.warnings() if test else ():
            say(warning)
    if failed := sum(bool(delivery.problems) for delivery in deliveries):
        raise NowcastError(f"delivery failed at {failed} of {len(deliveries)} addresses")
    if not any(delivery.accepted for delivery in deliveries):
        print("No message is waiting. To send a trial: nowcast notify --test")


@contextmanager
def reporting_failure(home: Home, is_routine: bool) -> Iterator[None]:
    """Send the `failure` notification if the command fails, as the daemon would.

    Only for a routine command (one for the latest date), and not if a terminal shows the error.
    """
    try:
        yield
    except Exception as error:
        if is_routine and not sys.stderr.isatty():
            with suppress(NowcastError, OSError):  # such as the very fault that stopped the run
                cause = explain(error) or f"{type(error).__name__}: {error}"
                settings = toml_file.load_for_notices(home)
                sending.send_failure(Workspace(home, settings, settings, Bars()), cause)
        raise


@contextmanager
def reporting_trouble(home: Home, is_routine: bool) -> Iterator[None]:
    """As `reporting_failure`, and also send the `overdue` notification if the feed is late."""
    with reporting_failure(home, is_routine):
        yield
    if is_routine and "overdue" in toml_file.load(home).alerts.events:
        workspace = Workspace.open(home, progress=Bars())
        if sentence := lateness(workspace):
            sending.send_overdue(workspace, sentence)
