"""What every model takes and gives.

A model is a frozen dataclass of its options. It first learns what areas share, then draws each
area given that, so areas can run in any order and on any worker.
"""

from dataclasses import dataclass
from typing import Any, ClassVar, Protocol

import numpy as np

from nowcast_core.data.arrays import Floats, Ints
from nowcast_core.data.task import Task
from nowcast_core.forecasting.outlook import Outlook
from nowcast_core.models.shares.posterior import Shares
from nowcast_core.models.signals.effect import Effect


@dataclass(frozen=True, eq=False)
class LagPriors:
    """Beta priors for completeness."""

    lags: Ints  # [lag], days
    alpha: Floats  # [area, lag]
    beta: Floats  # [area, lag]


@dataclass(frozen=True, eq=False, kw_only=True)
class Shared:
    """What a model learns for all areas. A model extends it with fields of its own.

    It is stored between the two steps, so fields are numeric arrays, numbers, strings, tuples of
    strings, None, or dataclasses of those.
    """

    lag_priors: LagPriors | None = None
    warnings: tuple[str, ...] = ()
    # Added after the model's own step: the task's ratio or rate, and what its signals say.
    shares: Shares | None = None
    effects: tuple[Effect, ...] = ()
    # Added if there is a horizon, and the model has the class variable `joins_forecast`.
    outlook: Outlook | None = None
    ratio_outlook: Outlook | None = None


@dataclass(frozen=True, eq=False)
class OneStep:
    """[day] Each reference date as predicted from the reports of earlier reference dates alone.

    The consistency statistics are built from it. NaN marks a day with no prediction or no report.
    """

    count_mean: Floats  # of the final count
    count_variance: Floats
    report_log_density: Floats  # log p(y_t | y_0:t-1), at the count reported so far
    report_cdf: Floats  # P(Y < y_t) + P(Y = y_t) / 2, under the same distribution


@dataclass(frozen=True)
class Diagnostic:
    """One number about a fit, such as the log evidence at a value of σ."""

    name: str
    at: str  # which parameter, date or grid point; empty where the name says it all
    value: float


@dataclass(frozen=True, eq=False)
class AreaDraws:
    """Joint draws for one area, as [day, draw] over `task.days`.

    Draw i of all areas is one joint sample, so sums over areas are draws of the total.
    A model without uncertainty gives one draw.
    """

    count: Floats
    intensity: Floats | None = None  # expected count for each step, without calendar effects
    drift: Floats | None = None  # the intensity's change per day
    sum7: Floats | None = None  # only where it is not the sum of the counts
    one_step: OneStep | None = None
    ratio: Floats | None = None  # added to any model's draws if the task has a denominator
    denominator: Floats | None = None  # the ratio's weight in sums
    diagnostics: tuple[Diagnostic, ...] = ()
    warnings: tuple[str, ...] = ()


class Model(Protocol):
    name: ClassVar[str]

    def learn(self, task: Task) -> Shared:
        """Fit what areas share. Random numbers come from `task.generator`.

        It needs a return annotation: the pipeline rebuilds the stored result as that class.
        """

    def draw(self, task: Task, shared: Any, area: int, rng: np.random.Generator) -> AreaDraws:
        """Draw one area, given the result of `learn`. Several threads call it at once.

        A model with `draw_batch(task, shared, areas, streams)` has that called instead, for a few
        areas at a time. It gives a list of what `draw` would.
        """
