"""The step that builds the triangle from the snapshots."""

from datetime import date

from nowcast_core.data.errors import NowcastError
from nowcast_pipeline.settings.signals import DENOMINATOR
from nowcast_pipeline.steps.staleness import made_by_other_code, note_code
from nowcast_pipeline.steps.workspace import Workspace
from nowcast_pipeline.store import companions, triangle
from nowcast_pipeline.store.received import Feed


def due(workspace: Workspace) -> list[date]:
    """The report dates to build. Where a snapshot has been withdrawn, the last that is left."""
    feed = workspace.feed
    if any(made_by_other_code(workspace, step) for step in ("raw_snapshots", "lag_triangle")):
        return feed.dates
    return workspace.unbuilt or (feed.dates[-1:] if feed.built != feed.dates else [])


def run(workspace: Workspace, force: bool = False) -> Workspace:
    """Build the parts that are due, and return the updated workspace."""
    anew = force or made_by_other_code(workspace, "lag_triangle")
    triangle.build(workspace.home, workspace.saved.max_delay, workspace.progress, anew)
    for name in workspace.companions:
        build_companion(workspace, name, anew)
    note_code(workspace, "lag_triangle")
    return workspace.reloaded()


def build_companion(workspace: Workspace, name: str, anew: bool = False) -> Feed:
    """A signal whose reports make no triangle loses them, so that it stops nothing."""
    home = companions.home_of(workspace.home, name)
    try:
        return triangle.build(home, workspace.saved.max_delay, workspace.progress, anew)
    except NowcastError as error:
        if name == DENOMINATOR:
            raise
        workspace.progress.say(f"Warning: the signal {name} is left out: {error}.")
        home.write_record("problems", [str(error)])
        (feed := Feed(Feed.load(home).files)).save(home)
        return feed


def drop_damaged(workspace: Workspace, dates: list[date]) -> list[str]:
    """Delete these dates' stored reports if their bytes have changed, to be made anew."""
    home, feed = workspace.home, workspace.feed
    files = [
        stored[day].file
        for stored in (feed.snapshots, feed.parts)
        for day in dates
        if day in stored
    ]
    damaged = [name for name in files if home.holds([name]) and not home.is_intact(name)]
    for name in damaged:
        (home.path / name).unlink()
    return damaged
