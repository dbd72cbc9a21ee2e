"""One model on one as-of date: its inputs, and which of its steps are up to date."""

from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from datetime import date, timedelta
from functools import cached_property, lru_cache, partial
from importlib.metadata import version
from typing import Any

import pandas as pd

from nowcast_core.data.errors import NowcastError, TooLittleHistory
from nowcast_core.data.strata import Strata
from nowcast_core.data.task import Task, check_history, history_days
from nowcast_core.models import REGISTRY
from nowcast_core.models.interface import Model
from nowcast_core.monitoring.incidents import mark
from nowcast_core.results.draws import cores
from nowcast_core.seasons.history import is_long_enough
from nowcast_pipeline.ingest.geography import GeographyFiles
from nowcast_pipeline.settings.schema import Settings
from nowcast_pipeline.steps import graph
from nowcast_pipeline.steps.facts import Facts, IncidentsFacts, NowcastsFacts
from nowcast_pipeline.store import companions, parquet, strata, tables, triangle
from nowcast_pipeline.store.geography import GeographyFolder
from nowcast_pipeline.store.home import Home, fingerprint
from nowcast_pipeline.store.positivity import kept_tests
from nowcast_pipeline.store.received import Feed, Part
from nowcast_pipeline.store.results import Output, Record
from nowcast_pipeline.store.tables import Table

VERSION = version("nowcast")
# Dates whose loaded triangles are kept from one step to the next.
DAYS_IN_MEMORY = 7


@dataclass(frozen=True, eq=False)
class Day:
    home: Home
    settings: Settings
    feed: Feed
    geography: GeographyFolder | None
    as_of: date
    companions: Mapping[str, Feed] = field(default_factory=dict)  # signals and the denominator

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Day) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    @cached_property
    def _identity(self) -> str:
        """Days with the same reports and settings are equal, and share one loaded task."""
        geography = self.geography and self.geography.key
        reports = self._reports, self.last_part.key
        return fingerprint(self.home, self.as_of, reports, geography, self.settings)

    @cached_property
    def _reports(self) -> str:
        files = [part.file for part in self.parts.values()]
        return fingerprint(files, *companions.keys(self.companions, self.as_of).items())

    @cached_property
    def model(self) -> Model:
        return self.settings.chosen_model()

    @cached_property
    def last_part(self) -> Part:
        built = self.feed.built_through(self.as_of)
        check_history(len(built), self.as_of)
        return self.feed.parts[built[-1]]

    @property
    def max_delay(self) -> int:
        return self.settings.max_delay or self.last_part.max_delay

    @property
    def truth_lag(self) -> int:
        """The lag of the count that is predicted, and later scored."""
        return self.settings.truth_lag or self.max_delay

    @property
    def first_reference(self) -> date:
        return self.as_of - timedelta(history_days(self.max_delay, self.last_part.step))

    @cached_property
    def parts(self) -> dict[date, Part]:
        """The triangle's parts that the model sees. Raises if they are too few to learn from."""
        parts = self.feed.parts_between(self.first_reference, self.as_of)
        check_history(len(parts), self.as_of)
        return parts

    @property
    def has_seasons(self) -> bool:
        """Whether the feed goes back far enough for a baseline, which reads all its reports."""
        return is_long_enough(self.last_part.first_reference, self.as_of, self.last_part.step)

    @property
    def _learns_from_all(self) -> bool:
        """A forecast reads the whole history, and so may a user's model."""
        return self.settings.horizon > 0 or self.settings.model not in REGISTRY

    @cached_property
    def strata(self) -> Strata | None:
        return strata.load(self.home, self.parts)

    @property
    def span(self) -> str:
        """The dates of the reports that the model sees."""
        return f"{min(self.parts)} to {self.as_of}"

    @property
    def task(self) -> Task:
        """The task with no faults marked. The model takes `marked_task`."""
        return _kept_task(self)

    def load_task(self) -> Task:
        seen = triangle.load(self.home, self.parts, self.first_reference)
        if seen is None:
            raise TooLittleHistory(f"too little history: no counts since {self.first_reference}")
        places = self.places(seen.areas)
        task = Task.of(
            seen,
            self.as_of,
            max_delay=self.max_delay,
            truth_lag=self.truth_lag,
            horizon=self.settings.horizon,
            holidays=self.settings.holidays,
            seed=self.settings.seed,
            areas=places and places.areas,
            adjacency=places and places.adjacency,
            archive=partial(triangle.load_latest, self.home, self.feed, self.as_of),
        )
        return companions.added_to(task, self.home, self.companions)

    def check_history(self) -> None:
        """Load the task, to raise early if its reports cover only long-past dates."""
        _ = self.parts
        if "incidents" in self.outdated(self.record().draft):
            _ = self.task

    def marked_task(self, history: pd.DataFrame) -> Task:
        return mark(self.task, history) if self.settings.incidents.adjust_fit else self.task

    def places(self, codes: tuple[str, ...]) -> GeographyFiles | None:
        return self.geography.for_areas(codes) if self.geography else None

    @cached_property
    def tests(self) -> pd.DataFrame | None:
        """Tests and positives up to the as-of date, where the settings name a file of them."""
        if self.settings.reproduction.tests is None:
            return None
        tests = kept_tests(self.home, self.settings.reproduction.tests, self.settings.input)
        return tests[tests["date"] <= pd.Timestamp(self.as_of)]

    def record(self) -> Record:
        return Record.load(self.home, self.settings.model, self.as_of)

    @cached_property
    def used(self) -> dict[str, Any]:
        """The settings that steps name, as they bear on this date."""
        values, tests = graph.setting_values(self.settings), self.tests
        known, today = values["incidents"], self.as_of.isoformat()
        for name in ("declare", "dismiss"):
            known[name] = [entry for entry in known[name] if entry["first_report"] <= today]
        return values | {
            "max_delay": self.max_delay,
            "truth_lag": self.truth_lag,
            "geography": self.geography and self.geography.key,
            "tests": None if tests is None else fingerprint(tests.to_csv(index=False)),
        }

    def key(self, step: str, outputs: dict[str, Output]) -> str:
        """What the step's output must be made from, given the outputs before it.

        Earlier steps count by their files, so one that is redone to the same effect spares this.
        The table of areas is left out: it adds only names to the geography.
        """
        before = graph.earlier_steps(step)
        used = self.used | {"geography": self.geography and self.geography.contents}
        settings = {n: used[n] for s in (*before, step) for n in graph.STEPS[s].settings}
        files = [outputs[s].files | {tables.AREAS.name: ""} for s in before if s in outputs]
        code = graph.version(step, self.settings)
        reports = self._reports
        if step == "seasonal" and self.has_seasons:
            reports = self.last_part.key
        if step == "lag_priors" and self._learns_from_all:
            reports = fingerprint(reports, self.last_part.key)
        return fingerprint(code, self.as_of, reports, settings, files)

    def names_of(self, codes: Iterable[str]) -> str:
        """A fingerprint of what the feed's files and the geography call these areas."""
        from_feed = [self.feed.names.get(code) for code in sorted(codes)]
        return fingerprint(from_feed, self.geography and self.geography.names)

    def outdated(self, outputs: dict[str, Output]) -> list[str]:
        """The steps that are missing, were made from something else, or follow one that was."""
        found: list[str] = []
        for step in graph.DATE_STEPS:
            output = outputs.get(step)
            if (
                output is None
                or any(name in found for name in graph.STEPS[step].upstream)
                or output.key != self.key(step, outputs)
                or (step == "nowcasts" and NowcastsFacts.of(outputs).pending)
                or not self.home.holds(output.files.values())
                or (step == "incidents" and self._has_old_names(outputs))
            ):
                found.append(step)
        return found

    def _has_old_names(self, outputs: dict[str, Output]) -> bool:
        codes = _codes(self.home, outputs["incidents"].files[tables.AREAS.name])
        return IncidentsFacts.of(outputs).names != self.names_of(codes)

    def inputs(self, step: str) -> "Inputs":
        """The draft that a step reads from, once it is fit to."""
        draft = self.record().draft
        if due := [name for name in self.outdated(draft) if name in graph.STEPS[step].upstream]:
            raise NowcastError(
                f"{due[0]} is missing, unfinished or out of date for {self.as_of}; "
                f"materialise it before {step}"
            )
        return Inputs(self, step, draft)


@lru_cache(maxsize=DAYS_IN_MEMORY)
def _kept_task(day: Day) -> Task:
    return day.load_task()


def forget_tasks() -> None:
    """Free the loaded triangles, once their dates are done."""
    _kept_task.cache_clear()


@lru_cache(maxsize=16)
def _codes(home: Home, areas_file: str) -> list[str]:
    return parquet.read(home, areas_file)["area_code"].tolist()


@dataclass(frozen=True)
class Inputs:
    """The outputs of earlier steps as one step found them, and the way to add its own."""

    day: Day
    step: str
    outputs: dict[str, Output]

    def file(self, table: str) -> str:
        return next(o.files[table] for o in self.outputs.values() if table in o.files)

    def read(self, table: Table) -> pd.DataFrame:
        return parquet.read(self.day.home, self.file(table.name))

    def output(self, frames: dict[Table, pd.DataFrame], facts: Facts) -> Output:
        """Store the frames. Nothing refers to them until `save`."""
        return facts.output(self.day.key(self.step, self.outputs), write_frames(self.day, frames))

    def save(self, output: Output) -> Output:
        with Record.editing(self.day.home, self.day.settings.model, self.day.as_of) as record:
            record.draft[self.step] = output
        return output


def write_frames(day: Day, frames: dict[Table, pd.DataFrame]) -> dict[str, str]:
    def write(table: Table, rows: pd.DataFrame) -> str:
        stamp = {"as_of": pd.Timestamp(day.as_of), "model": day.settings.model}
        rows = rows.assign(**{name: value for name, value in stamp.items() if name not in rows})
        if tables.LAG in table.columns and len(rows):
            rows["lag"] = (rows["as_of"] - rows["reference_date"]).dt.days
        stem = "areas" if table is tables.AREAS else str(day.as_of)
        table, rows = strata.labelled(table, rows, day.strata)
        return parquet.write(day.home, table, stem, rows)

    with ThreadPoolExecutor(day.settings.threads or cores()) as pool:
        names = pool.map(write, frames, frames.values())
        return {table.name: name for table, name in zip(frames, names, strict=True)}
