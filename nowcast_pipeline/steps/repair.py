"""Make the feed and the warehouse whole after damage. Dates' results are left to the planner."""

from nowcast_pipeline.steps import lag_triangle
from nowcast_pipeline.steps.raw_snapshots import Delivery
from nowcast_pipeline.steps.workspace import Workspace
from nowcast_pipeline.store.home import Home
from nowcast_pipeline.store.progress import Progress


def repair(home: Home, damaged: list[str], progress: Progress) -> None:
    progress.say(f"Warning: {damage_sentence(damaged)}")
    workspace = Workspace.open(home, progress=progress)
    if workspace.feed.files:
        lag_triangle.run(Delivery.of(workspace, ()).store()).refresh_warehouse()


def damage_sentence(damaged: list[str]) -> str:
    more = f" and {len(damaged) - 1:,} more files were" if len(damaged) > 1 else " was"
    return f"{damaged[0]}{more} damaged or missing, and will be made again."
