"""Open a home for a command, and first mend what is damaged in it."""

import sys
from pathlib import Path

from nowcast_pipeline.store.damage import remove_damaged
from nowcast_pipeline.store.home import Home


def open_home(path: Path | None, thorough: bool = False, will_run: bool = False) -> Home:
    home = Home.open(path)
    if damaged := remove_damaged(home, thorough):
        from nowcast_pipeline.cli.terminal import Bars  # most commands need neither
        from nowcast_pipeline.steps.repair import repair

        repair(home, damaged, Bars())
    if not will_run and (lost := home.read_record("lost")):
        more = f" and {len(lost) - 1} more" if len(lost) > 1 else ""
        print(
            f"Warning: the results of {lost[0]}{more} were damaged, and are left out until "
            "nowcast backfill makes them again.",
            file=sys.stderr,
        )
    return home
