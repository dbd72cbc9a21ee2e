"""The options that both removal models have."""

from dataclasses import dataclass
from typing import ClassVar, get_args

from nowcast_core.data.errors import NowcastError
from nowcast_core.data.task import Task
from nowcast_core.models.interface import Shared
from nowcast_core.models.papers.removal.catches import Clock
from nowcast_core.models.papers.removal.delays import learn_completeness


@dataclass(frozen=True)
class RemovalOptions:
    name: ClassVar[str]

    history: int = 30  # complete reference dates to learn from, beside the incomplete ones
    clock: Clock = "reports"  # what a delay is counted in; the paper has working days
    draws: int = 1000

    def __post_init__(self) -> None:
        if self.history < 1 or self.draws < 1:
            raise NowcastError(f"{self.name} needs history ≥ 1 and draws ≥ 1")
        if self.clock not in get_args(Clock):
            raise NowcastError(
                f"{self.name}: clock must be 'reports' or 'working-days', not {self.clock!r}"
            )

    def learn(self, task: Task) -> Shared:
        return learn_completeness(task, self.history, self.clock)
