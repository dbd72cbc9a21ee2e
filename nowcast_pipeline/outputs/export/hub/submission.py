"""The rows of one round's submission: all that the hub allows and the results hold."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from nowcast_core.data.arrays import Floats
from nowcast_core.data.calendar import to_day
from nowcast_core.data.errors import NowcastError
from nowcast_core.results.draws import WHOLE_FEED
from nowcast_pipeline.outputs.export.frames import Redrawn
from nowcast_pipeline.outputs.export.hub import categories
from nowcast_pipeline.outputs.export.hub.check import breaches, some
from nowcast_pipeline.outputs.export.hub.config import (
    HORIZON,
    TARGET,
    TARGET_DATES,
    Hub,
    ModelTask,
    OutputType,
    Target,
    Values,
)
from nowcast_pipeline.outputs.export.hub.horizons import Timeline
from nowcast_pipeline.outputs.export.hub.locations import Locations
from nowcast_pipeline.outputs.export.hub.measures import Measure, is_for
from nowcast_pipeline.outputs.export.hub.outputs import (
    ID,
    SUPPORTED,
    TYPE,
    VALUE,
    is_supported,
    number_samples,
    output_rows,
    rows_of,
)
from nowcast_pipeline.outputs.export.hub.rounds import ChosenRound, choose_round, choose_target
from nowcast_pipeline.settings.hub import HubSettings
from nowcast_pipeline.store.results import Record


@dataclass(frozen=True)
class Request:
    """The hub's rules, and the user's --hub flags."""

    path: Path
    targets: Sequence[str]  # all that the file is to hold; none if the hub has only one
    round: str | None
    total: str | None  # the location that is the sum of all areas
    task_ids: Mapping[str, str]
    offset: int | None  # days from the round's date to the end of horizon 0
    weeks: str | None
    levels: Sequence[float] | None


@dataclass(frozen=True, eq=False)
class Source:
    """One home's results for a date."""

    redrawn: Redrawn
    record: Record
    settings: HubSettings


def joined(parts: Sequence["Submission"]) -> pd.DataFrame:
    """The rows of several targets, for one file."""
    if len(rounds := {part.chosen.id for part in parts}) > 1:
        raise NowcastError(
            f"the targets' results are for the rounds {some(sorted(rounds))}; give one --as-of"
        )
    frames: list[pd.DataFrame] = []
    for part in parts:
        frames.append(part.rows(_samples_in(frames)))
    return pd.concat(frames, ignore_index=True)


@dataclass(eq=False)
class Submission:
    """One target's part of a file."""

    request: Request
    hub: Hub
    target: str
    chosen: ChosenRound
    timeline: Timeline
    locations: Locations
    measure: Measure
    redrawn: Redrawn
    settings: HubSettings
    notes: list[str] = field(default_factory=list)  # what was assumed or left out
    # By task id or output type: what to change, should the hub require what it lacks.
    _advice: dict[str, str] = field(default_factory=dict)

    @classmethod
    def of(
        cls, request: Request, hub: Hub, name: str | None, sources: Sequence[Source]
    ) -> "Submission":
        """One target, from the first of the homes whose results are of its kind."""
        target = choose_target(hub, name)
        asked = next((task, found) for task in hub.tasks if (found := task.target(target)))
        source = next((x for x in sources if is_for(x.redrawn.task, *asked)), sources[0])
        redrawn, record = source.redrawn, source.record
        measure = Measure.of(redrawn.task, *asked, source.settings)
        chosen = choose_round(hub, target, record.as_of, request.round)
        timeline = Timeline.of(redrawn.task, chosen, request.weeks, request.offset)
        tasks = [task for task, _ in chosen.tasks]
        locations = Locations.of(tasks, redrawn, record, timeline.periods, request.total, measure)
        notes = list(locations.notes)
        if redrawn.task.axis.unit == "week" and not redrawn.task.week_ends:
            day = "first" if timeline.label_shift else "last"
            notes.append(f"Each of the feed's dates is taken as the {day} day of its week.")
        if record.as_of > chosen.closes:
            notes.append(
                f"Warning: the results use reports from after {chosen.closes}, the deadline."
            )
        parts = chosen, timeline, locations, measure, redrawn, source.settings
        return cls(request, hub, target, *parts, notes)

    def rows(self, samples_before: int) -> pd.DataFrame:
        """The submission's rows. Raises if they would break one of the hub's rules."""
        round = self.chosen.round
        if strange := set(self.request.task_ids) - set(round.columns):
            raise NowcastError(f"--hub-task: the hub has no task id {some(sorted(strange))}")
        frames: list[pd.DataFrame] = []
        for task, target in self.chosen.tasks:
            samples = samples_before + _samples_in(frames)
            frames += [rows] if len(rows := self._task_rows(task, target, samples)) else []
            self._check(rows, task, target)
        if not frames:
            raise NowcastError(
                f"the results hold nothing that the hub asks for. {' '.join(self.notes)}"
            )
        self._check_other_targets()
        rows = pd.concat(frames).reindex(columns=[*round.columns, TYPE, ID, VALUE])
        return rows.drop_duplicates([*round.columns, TYPE, ID], ignore_index=True)

    def _task_rows(self, task: ModelTask, target: Target, samples_before: int) -> pd.DataFrame:
        fixed, ends, places = self._fixed(task, target), self._horizons(task), self._locations(task)
        places, people = self._reporting(places, ends), {}
        if is_change := categories.is_change(task):
            ends, people = self._horizons_of_change(ends), self._populations(places)
            places = {place: draws for place, draws in places.items() if place in people}
        end_column, index = task.first_of(TARGET_DATES), self.timeline.index
        cells = pd.DataFrame(
            fixed | {self.locations.column: place, HORIZON: horizon, end_column: str(end)}
            for place in places
            for horizon, end in ends.items()
        )
        frames = []
        if len(cells):
            cells = cells[[name for name in task.task_ids if task.allowed(name)]]
            at = [index[end] for end in ends.values()]
            draws = np.concatenate([values[at] for values in places.values()]).astype(float)
            for kind, rules in task.output_type.items():
                if is_change and kind == "pmf":
                    ids, before = rules.ids.allowed, index[self.timeline.end(-1)]
                    shares = [
                        categories.probabilities(
                            values[index[end]] - values[before],
                            people[place],
                            h,
                            ids,
                            self.settings,
                        )
                        for place, values in places.items()
                        for h, end in ends.items()
                    ]
                    frames.append(rows_of(kind, rules, cells, ids, np.array(shares)))
                elif self._can_give(kind, rules, draws):
                    rows = output_rows(
                        kind, rules, cells, draws.clip(max=self.measure.most), self.request.levels
                    )
                    is_sample = kind == "sample"
                    frames += [number_samples(rows, rules, samples_before) if is_sample else rows]
        return pd.concat(frames) if frames else pd.DataFrame(columns=[TYPE, ID, VALUE])

    def _fixed(self, task: ModelTask, target: Target) -> dict[str | None, Any]:
        """The task ids that are the same in every row."""
        fixed: dict[str | None, Any] = {
            name: values[0] for name, values in (target.target_keys or {}).items() if values
        }
        fixed[self.chosen.round.origin_column(task)] = str(self.chosen.origin)
        varying = (self.locations.column, HORIZON, task.first_of(TARGET_DATES))
        for name, values in task.task_ids.items():
            if name in fixed or name in varying or not values.allowed:
                continue
            given, usual = self.request.task_ids.get(name), values.required or values.allowed
            if given is not None:
                fixed[name] = next((v for v in values.allowed if str(v) == given), given)
            elif len(usual) == 1:
                fixed[name] = usual[0]
                if len(values.allowed) > 1:
                    self.notes.append(f"The feed is taken to be of {name} {usual[0]} (--hub-task).")
            else:
                raise NowcastError(
                    f"say which {name} the feed is of, as in --hub-task {name}={usual[0]}; the hub "
                    f"has {some(values.allowed)}"
                )
        return fixed

    def _horizons(self, task: ModelTask) -> dict[int, date]:
        asked, index = self.timeline.asked(task, self.target), self.timeline.index
        if absent := {h: end for h, end in asked.items() if end not in index}:
            advice = self.timeline.advice(list(absent.values()))
            self._advice |= dict.fromkeys((HORIZON, *TARGET_DATES), advice)
            self.notes.append(f"Left out horizon {some(list(absent))}: {advice}.")
        if not asked:
            self.notes.append("None of the hub's target dates is near this round.")
        return {h: end for h, end in asked.items() if end in index}

    def _locations(self, task: ModelTask) -> dict[str, Floats]:
        draws, column = self.locations.draws, self.locations.column
        asked = task.allowed(column) or [WHOLE_FEED]
        if absent := [place for place in asked if str(place) not in draws]:
            self._advice[column] = advice = self.locations.advice
            self.notes.append(f"Left out {column} {some(absent)}: {advice}.")
        return {place: draws[str(place)] for place in asked if str(place) in draws}

    def _reporting(self, places: dict[str, Floats], ends: dict[int, date]) -> dict[str, Floats]:
        """Without the places that have gone quiet, whose estimates would pass for reports."""
        task, members = self.redrawn.task, self.locations.members
        first = self.timeline.axis.containing(
            to_day(min(ends.values(), default=self.timeline.zero))
        )
        unreported = task.unreported & (self.timeline.axis.containing(task.days) >= first)
        is_unpublished = unreported.all(axis=0)
        if is_unpublished.any():
            period = task.axis.name(task.days[is_unpublished][0])
            self.notes.append(f"The feed has not published {period}, so its rows are forecasts.")
        is_quiet = task.is_quiet | unreported[:, ~is_unpublished].any(axis=1)
        is_left_out = {place: is_quiet[members[str(place)]].all() for place in places}
        if quiet := [place for place in places if is_left_out[place]]:
            column = self.locations.column
            self._advice[column] = "the feed has no recent report for it"
            self.notes.append(f"Left out {column} {', '.join(map(str, quiet))}: no recent report.")
        kept = {place: draws for place, draws in places.items() if not is_left_out[place]}
        if partly := [place for place in kept if is_quiet[members[str(place)]].any()]:
            self.notes.append(f"Areas with no recent report are estimated within {some(partly)}.")
        return kept

    def _horizons_of_change(self, ends: dict[int, date]) -> dict[int, date]:
        if (before := self.timeline.end(-1)) not in self.timeline.index:
            raise NowcastError(
                f"a change is from {before}, which has no results; {self.timeline.advice([before])}"
            )
        settings = self.settings
        self.notes.append(
            f"A change is stable under {some(list(settings.stable_under))} per 100,000, by horizon "
            f"from 0, or under {settings.fewest_cases:g} cases, and large from "
            f"{some(list(settings.large_from))} (the section [hub] of the settings)."
        )
        if later := [h for h in ends if h >= len(settings.stable_under)]:
            self._advice[HORIZON] = "give its thresholds in hub.stable_under and hub.large_from"
            self.notes.append(f"Left out horizon {some(later)}: {self._advice[HORIZON]}.")
        return {h: end for h, end in ends.items() if 0 <= h < len(settings.stable_under)}

    def _populations(self, places: dict[str, Floats]) -> dict[str, float]:
        home, column = self.redrawn.day.home.path, self.locations.column
        listed = categories.listed_populations(self.request.path, home, self.settings)
        found = self.locations.populations(self.redrawn.task, listed)
        if absent := [place for place in places if str(place) not in found]:
            self._advice[column] = "name a file of populations with --set hub.populations=FILE"
            self.notes.append(f"Left out the change in {some(absent)}: {self._advice[column]}.")
        return {place: found[str(place)] for place in places if str(place) in found}

    def _can_give(self, kind: str, rules: OutputType, draws: Floats) -> bool:
        if not is_supported(kind, rules):
            self._advice[kind] = f"nowcast writes only {some([*SUPPORTED, 'a pmf of change'])}"
            self.notes.append(f"Left out the output type {kind}: {self._advice[kind]}.")
            return False
        most = min(self.measure.most, np.inf if kind == "cdf" else rules.value.maximum)
        if (median := np.median(draws, axis=1).max()) > most:
            unit = ", and set hub.rate_factor" if self.measure.target == "rate" else ""
            raise NowcastError(
                f"the hub's values end at {most:g}, and the results' medians reach "
                f"{median:g}; check that the feed is of {self.target!r}{unit}"
            )
        self._advice["quantile"] = "leave out --quantiles"
        self._advice["sample"] = "run a model with more draws"
        is_short = kind == "sample" and draws.shape[1] < rules.samples.min_samples_per_task
        if is_short and not rules.is_required:
            self.notes.append(f"Left out the samples: {self._advice['sample']}.")
        return rules.is_required or not is_short

    def _check(self, rows: pd.DataFrame, task: ModelTask, target: Target) -> None:
        """A task with no rows matters only if the hub requires its target."""
        keys = [name for name in target.target_keys or () if name in task.task_ids]
        if not len(rows):
            if any(task.task_ids[name].required for name in keys):
                raise NowcastError(
                    f"the hub requires more than these results hold. {' '.join(self.notes)}"
                )
            return
        problems = []
        for breach in breaches(rows, task, self.chosen.round.origin_column(task)):
            name = breach.subject
            if name == TARGET and set(task.task_ids[TARGET].required) <= set(self.request.targets):
                continue
            if name in self.request.task_ids and breach.sentence.startswith("it requires"):
                self.notes.append(f"Warning: the hub needs more rows, as {breach.sentence}.")
            else:
                problems.append(f"{breach.sentence} ({self._advice.get(name) or _in_parts(name)})")
        if problems:
            raise NowcastError(f"the hub would reject this file: {'; '.join(problems)}")

    def _check_other_targets(self) -> None:
        ours = [task for task, _ in self.chosen.tasks]
        round, origin = self.chosen.round, str(self.chosen.origin)
        others = [
            name
            for task in round.model_tasks
            if task not in ours and origin in task.allowed(round.origin_column(task))
            for name in task.task_ids.get(TARGET, Values()).required
            if name not in self.request.targets
        ]
        if others and TARGET not in self.request.task_ids:
            raise NowcastError(
                f"the hub would reject this file: it requires target {some(others)} "
                f"({_in_parts(TARGET)})"
            )
        if others:
            self.notes.append(f"Warning: the hub needs more rows, for target {some(others)}.")


def _samples_in(frames: Sequence[pd.DataFrame]) -> int:
    return sum(int((frame[TYPE] == "sample").sum()) for frame in frames)


def _in_parts(name: str) -> str:
    if name == TARGET:
        return "repeat --hub-target for each, with a --home for each feed"
    return f"a home gives one {name}: export each with --hub-task {name}=VALUE, and join the files"
