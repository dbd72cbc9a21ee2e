"""What nowcast.toml may hold."""

import re
from datetime import date, time
from functools import cache
from pathlib import Path
from typing import Any, Literal

import pandas as pd
from pydantic import BaseModel, ConfigDict, Field, TypeAdapter, field_validator

from nowcast_core import models
from nowcast_core.data.calendar import is_holiday
from nowcast_core.data.task import MAX_HORIZON, MAX_MAX_DELAY
from nowcast_core.models.interface import Model
from nowcast_core.monitoring.alerts import DEFAULT_RULES, SEASONAL_RULES, Rule
from nowcast_core.monitoring.incidents import Declared, Dismissed
from nowcast_core.reproduction.generation import GenerationTime
from nowcast_pipeline.ingest.options import InputOptions, known_zone
from nowcast_pipeline.ingest.sources.options import FetchOptions
from nowcast_pipeline.settings.hub import HubSettings
from nowcast_pipeline.settings.signals import SignalName, SignalSettings

# In an address: all of it as $NAME, or any part as ${NAME}.
ENVIRONMENT_VARIABLE = re.compile(r"^\$(\w+)$|\$\{(\w+)\}")


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class AlertSettings(Section):
    notify: tuple[str, ...] = Field(
        default=(), description='Teams, Slack, Discord or mail addresses, such as ["$TEAMS_URL"]'
    )
    events: tuple[Literal["alerts", "digest", "incident", "overdue", "failure"], ...] = Field(
        default=("alerts",), description="Any of alerts, digest, incident, overdue and failure"
    )
    webhook: str | None = Field(
        default=None, description="An address to post new alerts to as JSON, for a program"
    )
    rules: tuple[Rule, ...] = Field(default=DEFAULT_RULES, description="What to be alerted to")

    @field_validator("notify", mode="before")
    @classmethod
    def _are_addresses(cls, given: object) -> tuple[str, ...]:
        """Check the addresses before pydantic does, since its error would quote them."""
        listed = given if isinstance(given, list | tuple) else [given]
        for number, address in enumerate(listed, 1):
            if not _starts_as_address(address, r"\w+://"):
                raise ValueError(
                    f"address {number} must start with https://, with mailtos:// for mail, or "
                    "with $ for an environment variable"
                )
        return tuple(dict.fromkeys(str(address).strip() for address in listed))

    @field_validator("events", mode="before")
    @classmethod
    def _one_event(cls, given: object) -> object:
        return (given,) if isinstance(given, str) else given

    @field_validator("webhook", mode="before")
    @classmethod
    def _is_address(cls, address: object) -> object:
        if address is not None and not _starts_as_address(address, "https?://"):
            raise ValueError("give one address that starts with https://, or $NAME")
        return address

    @field_validator("rules")
    @classmethod
    def _names_differ(cls, rules: tuple[Rule, ...]) -> tuple[Rule, ...]:
        if len({rule.name for rule in rules}) < len(rules):
            raise ValueError("two rules have the same name")
        return rules


class IncidentSettings(Section):
    adjust_fit: bool = Field(
        default=True, description="Whether faulty reports count for less in the fit"
    )
    declare: tuple[Declared, ...] = Field(default=(), description="Incidents that you know of")
    dismiss: tuple[Dismissed, ...] = Field(
        default=(), description="Detected incidents that you know to be false"
    )


class ReproductionSettings(Section):
    tests: Path | None = Field(
        default=None, description="A file of tests and positives by area and date"
    )
    generation_time: GenerationTime | None = Field(
        default=None, description="In days, such as { mean = 3, sd = 1.5 }; the report then shows R"
    )

    @property
    def generation(self) -> GenerationTime:
        """Until one is set, the tables' R takes COVID-19's."""
        return self.generation_time or GenerationTime()


class SeasonSettings(Section):
    leave_out: tuple[tuple[date, date], ...] = Field(
        default=(), description='Spans that were not ordinary, as [["2020-03-01", "2022-06-30"]]'
    )

    @field_validator("leave_out", mode="before")
    @classmethod
    def _one_span(cls, given: object) -> object:
        is_bare = isinstance(given, list | tuple) and given and isinstance(given[0], str | date)
        return (given,) if is_bare else given

    @field_validator("leave_out")
    @classmethod
    def _in_order(cls, spans: tuple[tuple[date, date], ...]) -> tuple[tuple[date, date], ...]:
        for first, last in spans:
            if last < first:
                raise ValueError(f"the span from {first} ends before it starts, on {last}")
        return spans


class ScheduleSettings(Section):
    at: time = Field(
        default=time(8), description="When the daily run starts, in the feed's time zone"
    )
    timezone: str = Field(default="UTC", description="The feed's time zone, such as Europe/London")

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        return known_zone(name)


class Settings(Section):
    """Relative paths start at the home folder."""

    title: str | None = Field(default=None, description="What to call this feed on the report")
    snapshots: Path | None = Field(
        default=None, description="The folder or file that holds the feed"
    )
    geography: Path | None = Field(
        default=None, description="A folder with areas.csv, and optionally adjacency and boundaries"
    )
    model: str = Field(default=models.DEFAULT, description="The model to run, export and report")
    max_delay: int | None = Field(
        default=None,
        ge=1,
        le=MAX_MAX_DELAY,
        description="Days to nowcast; chosen from the data if unset",
    )
    truth_lag: int | None = Field(
        default=None,
        ge=1,
        le=MAX_MAX_DELAY,
        description="The lag of the count to predict and to score; max_delay if unset",
    )
    horizon: int = Field(
        default=0, ge=0, le=MAX_HORIZON, description="Days to forecast past the as-of date"
    )
    holidays: str | None = Field(
        default=None, description="Whose public holidays, such as GB-ENG or DE"
    )
    seed: int = Field(default=0, ge=0, lt=2**63, description="Of all random draws")
    threads: int | None = Field(default=None, ge=1, description="For the model; all cores if unset")
    partition_by: Literal["area", "region", "none"] = Field(
        default="area", description="How Dagster splits a date's nowcasts: area, region or none"
    )
    partition_days: int = Field(
        default=90, ge=1, description="For how many days back Dagster keeps each area's status"
    )
    input: InputOptions = InputOptions()
    signals: dict[SignalName, SignalSettings] = Field(
        default={}, description="Faster series to learn from, each as a table [signals.NAME]"
    )
    fetch: FetchOptions = FetchOptions()
    schedule: ScheduleSettings = ScheduleSettings()
    alerts: AlertSettings = AlertSettings()
    incidents: IncidentSettings = IncidentSettings()
    reproduction: ReproductionSettings = ReproductionSettings()
    seasons: SeasonSettings = SeasonSettings()
    hub: HubSettings = HubSettings()
    models: dict[str, dict[str, Any]] = Field(
        default={}, description="Each model's options, by its name"
    )

    @field_validator("model")
    @classmethod
    def _known_model(cls, name: str) -> str:
        if name not in models.REGISTRY:
            models.model_class(name)  # refuses it, naming the others
        return name

    @field_validator("holidays")
    @classmethod
    def _known_place(cls, place: str | None) -> str | None:
        is_holiday([0], place)
        return place

    @field_validator("models")
    @classmethod
    def _valid_options(cls, given: dict[str, dict[str, Any]]) -> dict[str, dict[str, Any]]:
        for name, options in given.items():
            _build_model(name, options)
        return given

    def for_new_home(self, reading: InputOptions, areas: pd.DataFrame | None) -> "Settings":
        """These settings with the input options, less any default rule that cannot be judged."""
        rules = self.alerts.rules
        has_people = areas is not None and "population" in areas and (areas["population"] > 0).any()
        if rules == DEFAULT_RULES and (reading.rate or not has_people):
            rules = tuple(rule for rule in rules if rule.weekly_rate is None)
        alerts = self.alerts.model_copy(update={"rules": rules})
        return self.model_copy(update={"input": reading, "alerts": alerts})

    def with_seasonal_rules(self) -> "Settings":
        """For a new home whose feed has the history, unless the user has chosen the rules."""
        rules = self.alerts.rules
        if rules not in (DEFAULT_RULES, DEFAULT_RULES[1:]):
            return self
        alerts = self.alerts.model_copy(update={"rules": (*rules, *SEASONAL_RULES)})
        return self.model_copy(update={"alerts": alerts})

    def chosen_model(self) -> Model:
        return _build_model(self.model, self.models.get(self.model, {}))


def _starts_as_address(given: object, scheme: str) -> bool:
    text = given.strip() if isinstance(given, str) else ""
    return bool(re.match(scheme, text) or ENVIRONMENT_VARIABLE.match(text))


@cache
def _adapter(name: str) -> TypeAdapter[Model]:
    return TypeAdapter(models.model_class(name))


def _build_model(name: str, options: dict[str, Any]) -> Model:
    try:
        return _adapter(name).validate_python(options, extra="forbid")
    except ValueError as error:
        raise ValueError(f"{name}.{explain(error)}") from None


def explain(error: ValueError) -> str:
    """A validation error's first problem, as `setting: cause`."""
    problem: Any = error.errors()[0] if hasattr(error, "errors") else {"loc": (), "msg": str(error)}
    place = ".".join(str(part + 1 if isinstance(part, int) else part) for part in problem["loc"])
    if problem.get("type") in ("extra_forbidden", "unexpected_keyword_argument"):
        return f"{place}: there is no such setting"
    cause = problem["msg"].removeprefix("Value error, ").removeprefix(f"{place}: ")
    if problem.get("type") not in (None, "value_error", "missing"):
        cause = f"{cause[0].lower()}{cause[1:]}, not {problem['input']!r}"
    return f"{place}: {cause}"
