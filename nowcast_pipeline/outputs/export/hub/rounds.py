"""Choose the hub's round and task for a date's results."""

import re
from dataclasses import dataclass
from datetime import date, timedelta

from nowcast_core.data.calendar import WEEK
from nowcast_core.data.errors import NowcastError
from nowcast_core.data.time_axis import STEPS
from nowcast_pipeline.outputs.export.hub.config import Hub, ModelTask, Round, Target, dates_among

CUMULATIVE = re.compile(r"(?<![a-z])cum(ulative)?(?![a-z])", re.IGNORECASE)


@dataclass(frozen=True)
class ChosenRound:
    round: Round
    id: str
    origin: date  # that horizons count from
    opens: date
    closes: date
    tasks: list[tuple[ModelTask, Target]]  # those that ask for the target

    def is_near(self, as_of: date) -> bool:
        """A hub may accept late files for months, but results cannot reach back so far."""
        is_monthly = self.tasks[0][1].time_unit == "month"
        return (as_of - self.origin).days < (2 * STEPS["month"] if is_monthly else 4 * WEEK)


def choose_target(hub: Hub, name: str | None) -> str:
    """The hub's target, which must be a value for each day, week or month."""
    names = list(dict.fromkeys(name for task in hub.tasks for name in task.target_names))
    name = name or (names[0] if len(names) == 1 else None)
    found = [target for task in hub.tasks if name and (target := task.target(name))]
    if name is None or not found:
        wrong = f"the hub has no target {name!r}; " if name else ""
        raise NowcastError(f"{wrong}give --hub-target one of: {', '.join(map(repr, names))}")
    target = found[0]
    if CUMULATIVE.search(f"{name} {target.target_name}"):
        kind = "cumulative"
    elif not target.is_step_ahead or target.time_unit not in STEPS:
        kind = "not a value for each period"
    else:
        return name
    raise NowcastError(
        f"the hub's target {name!r} is {kind}, and nowcast predicts each day, week or month; "
        "give another --hub-target"
    )


def choose_round(hub: Hub, target: str, as_of: date, wanted: str | None) -> ChosenRound:
    """The newest round that is open on the as-of date, or else one that opens within a week."""
    rounds = sorted(rounds_of(hub, target), key=lambda round: round.origin)
    if not rounds:
        raise NowcastError(f"the hub's rounds for {target!r} have no dates to count horizons from")
    if wanted:
        fitting = [round for round in rounds if round.id == wanted]
    else:
        fitting = [round for round in rounds if round.opens <= as_of <= round.closes][-1:]
        fitting = [round for round in fitting if round.is_near(as_of)]
        fitting += [round for round in rounds if as_of < round.opens <= as_of + timedelta(WEEK)]
    if fitting:
        return fitting[0]
    near = min(rounds, key=lambda round: abs(round.origin - as_of))
    raise NowcastError(
        f"the hub has no round {wanted or f'open on {as_of}'} for {target!r}. The nearest is "
        f"{near.id}, open from {near.opens} to {near.closes}: give --hub-round {near.id}, use an "
        "--as-of in that span, or get the hub's current tasks.json"
    )


def rounds_of(hub: Hub, name: str) -> list[ChosenRound]:
    found = []
    for round in hub.rounds:
        by_origin: dict[date, list[tuple[ModelTask, Target]]] = {}
        for task in round.model_tasks:
            if target := task.target(name):
                listed = task.allowed(round.origin_column(task)) or [round.round_id]
                for origin in dates_among(listed):
                    by_origin.setdefault(origin, []).append((task, target))
        for origin, tasks in by_origin.items():
            id = str(origin) if round.round_id_from_variable else round.round_id
            opens, closes = round.submissions_due.window(origin)
            found.append(ChosenRound(round, id, origin, opens, closes, tasks))
    return found
