"""The description of a feed: the `[input]` table of nowcast.toml."""

import codecs
from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any, Literal
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import BaseModel, ConfigDict, Field, field_validator

from nowcast_core.data.errors import NowcastError
from nowcast_core.data.time_axis import Unit

Shape = Literal["snapshot", "long", "line-list", "wide"]
DateOrder = Literal["dmy", "mdy", "ymd"]
Weeks = Literal["iso", "mmwr"]
Counts = Literal["totals", "increments"]
CodeCase = Literal["upper", "lower", "title"]


Choice = dict[str, Any]  # settings by name

COLUMN_SETTINGS = (
    *("reference_column", "report_column", "delay_column", "withdrawn_column", "count_column"),
    *("denominator_column", "type_column", "name_column", "area_columns", "strata_columns"),
    *("area_headers", "fill_down"),
)
OF_COUNTS = ("counts", "cumulative", "rate")
# What was inferred given each setting, and no longer holds once that has changed.
DEPENDENTS = {
    "count_column": (*OF_COUNTS, "area_headers", "denominator_column"),
    "area_headers": (*OF_COUNTS, "count_column", "totals"),
    "area_columns": ("totals", "name_column", "strata_columns", "code_case"),
    "report_column": ("delay_column", "delay_unit", "dated_by_name", "counts"),
    "delay_column": ("report_column", "delay_unit", "dated_by_name", "counts"),
    "shape": ("across", "count_column", *OF_COUNTS),
    "where": (*OF_COUNTS, "totals"),
    "sheet": (*COLUMN_SETTINGS, *OF_COUNTS, "shape", "across", "totals"),
}


class Ambiguous(NowcastError):
    """A file has several readings. If `has_usual`, the first choice is plainly the usual one."""

    def __init__(self, text: str, choices: Sequence[Choice] = (), has_usual: bool = False) -> None:
        super().__init__(text)
        self.choices, self.has_usual = list(choices), has_usual

    @classmethod
    def of(cls, text: str, setting: str, values: Sequence[Any], usual: bool = False) -> "Ambiguous":
        return cls(f"{text}; set input.{setting}", [{setting: value} for value in values], usual)


class Unfit(NowcastError):
    """A file holds something that its feed's description does not cover."""


class MostlyLost(NowcastError):
    """A reading leaves out most of a file, and so is the wrong one."""


class InputOptions(BaseModel):
    """How files are read. `infer` fills in what a user leaves out, and `read_file` obeys it.

    Names of columns ignore case, spaces and punctuation.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", coerce_numbers_to_str=True)

    count_column: str | None = Field(
        default=None,
        description='The column of counts, or "old|new" if it was renamed',
    )
    denominator_column: str | None = Field(
        default=None, description='The column that the counts are a share of, or "none"'
    )
    rate: bool | None = Field(
        default=None, description="Whether the values are rates or percentages, and not counts"
    )
    area_type: str | None = Field(
        default=None,
        description="The tier to keep, by the file's type column or else the geography's",
    )
    area_prefix: str | None = Field(
        default=None, description="Keep the areas whose codes start with this"
    )
    where: tuple[str, ...] | None = Field(
        default=None, description='Keep the rows that match, as in ["target=wk inc flu hosp"]'
    )
    shape: Shape | None = Field(default=None, description="What a row of the file is")
    period: Unit | None = Field(
        default=None, description="Whether to count by day, week or month; finer dates are added up"
    )
    across: Literal["lags", "report-dates", "reference-dates"] | None = Field(
        default=None, description="What the headers of a wide table are"
    )
    dated_by_name: bool | None = Field(
        default=None, description="Whether a file's name outweighs an earlier report date inside it"
    )
    reference_column: str | None = Field(default=None, description="The column of reference dates")
    report_column: str | None = Field(default=None, description="The column of report dates")
    delay_column: str | None = Field(
        default=None, description="The column of delays, in place of report dates"
    )
    withdrawn_column: str | None = Field(
        default=None, description='The column of dates on which cases were deleted, or "none"'
    )
    delay_unit: Literal["days", "weeks", "months"] | None = Field(
        default=None, description="What delays, and the lags of a wide triangle, are counted in"
    )
    area_columns: tuple[str, ...] | None = Field(
        default=None, description="The columns that together name an area; none for one series"
    )
    area_headers: tuple[str, ...] | None = Field(
        default=None, description='Columns that each count one area, or a pattern such as "*_cases"'
    )
    name_column: str | None = Field(default=None, description="The column of the areas' names")
    type_column: str | None = Field(default=None, description="The column of the areas' tiers")
    strata_columns: tuple[str, ...] | None = Field(
        default=None, description="The columns, such as region and age, that cross to make a code"
    )
    fill_down: tuple[str, ...] | None = Field(
        default=None, description="The columns whose label is given once for a block of rows"
    )
    counts: Counts | None = Field(
        default=None,
        description="Whether a table gives the total known so far or what each report added",
    )
    complete_reports: bool | None = Field(
        default=None,
        description="Whether each version in a table lists everything, so a vanished row is zero",
    )
    undated: Literal["impute", "drop"] = Field(
        default="impute", description="What to do with cases that have no reference date"
    )
    extracted: date | None = Field(
        default=None, description="The day of the extract, if it is inside the last report week"
    )
    cumulative: bool | None = Field(
        default=None, description="Whether counts run on from one reference date to the next"
    )
    totals: tuple[str, ...] | None = Field(
        default=None,
        description="The codes that are totals of others, to leave out; none keeps all",
    )
    duplicates: Literal["refuse", "last", "sum"] = Field(
        default="refuse",
        description="What to do with rows for one area and pair of dates that differ",
    )
    suppressed: int | None = Field(
        default=None, ge=0, description="The count to take for <5 or *; by default they are blank"
    )
    blank: Literal["unknown", "suppressed"] = Field(
        default="unknown", description="Whether a blank count is unknown, or a hidden small count"
    )
    date_order: DateOrder | None = Field(
        default=None, description="The order of the parts of 01/02/03"
    )
    weeks: Weeks | None = Field(
        default=None, description="Whether numbered weeks start on Monday (iso) or Sunday (mmwr)"
    )
    timezone: str | None = Field(
        default=None, description="The zone in which times with an offset, or Unix times, are dated"
    )
    decimal: Literal[".", ","] | None = Field(default=None, description="The decimal mark")
    encoding: str | None = Field(
        default=None, description="The code page of text that is not Unicode, such as cp1250"
    )
    sheet: str | None = Field(
        default=None, description="The sheet of a workbook, or the file in a zip"
    )
    code_case: CodeCase | None = Field(
        default=None, description="The letter case to put area codes in, so that all files agree"
    )
    columns: tuple[str, ...] | None = Field(
        default=None, description="The headers as described, by which a renamed column is noticed"
    )

    @property
    def is_complete(self) -> bool:
        """Whether a file can be read with nothing left to infer."""
        counted = self.count_column or self.area_headers or self.across or self.shape == "line-list"
        dated = self.reference_column or self.across or (self.report_column and self.delay_column)
        has_unit = self.delay_unit or not (self.delay_column or self.across == "lags")
        is_told = None not in (self.columns, self.shape, self.area_columns)
        return bool(is_told and counted and dated and has_unit)

    def given(self, **settings: Any) -> "InputOptions":
        return self.model_copy(update=settings)

    def filled(self, **settings: Any) -> "InputOptions":
        """With these values for the settings that have none."""
        return self.given(**{k: new for k, new in settings.items() if getattr(self, k) is None})

    def changed(self, settings: Mapping[str, Any]) -> "InputOptions":
        """With these settings, and without what had been inferred under others."""
        new = InputOptions.model_validate(self.model_dump() | dict(settings))
        changes = [name for name in settings if getattr(new, name) != getattr(self, name)]
        if self.columns is None or not changes:
            return new
        stale = {"columns", *(other for name in changes for other in DEPENDENTS.get(name, ()))}
        return new.given(**dict.fromkeys(stale - set(settings)))

    @field_validator(
        "area_columns", "area_headers", "strata_columns", "fill_down", "totals", mode="before"
    )
    @classmethod
    def _listed(cls, value: object) -> object:
        """A flag gives a list as text with commas."""
        if not isinstance(value, str | int):
            return value
        parts = [part.strip() for part in str(value).split(",")]
        return () if parts == ["none"] else tuple(part for part in parts if part)

    @field_validator("where", mode="before")
    @classmethod
    def _conditions(cls, given: object) -> object:
        """One condition, a list of them, or a table of columns and their values."""
        if isinstance(given, dict):
            given = [
                f"{column}={value}"
                for column, values in given.items()
                for value in (values if isinstance(values, list) else [values])
            ]
        conditions = [given] if isinstance(given, str) else given
        if not isinstance(conditions, list | tuple):
            return conditions
        for condition in conditions:
            column, equals, _ = str(condition).partition("=")
            if not column.strip() or not equals or column.endswith(("!", "<", ">")):
                raise ValueError(f"write {condition!r} as COLUMN=VALUE")
        return conditions or None

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str | None) -> str | None:
        return name and known_zone(name)

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            if name is not None:
                "a".encode(codecs.lookup(name).name)
        except (LookupError, UnicodeError):
            raise ValueError(f"{name!r} is not a known encoding; try cp1252 or latin-1") from None
        return name


def known_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(f"{name!r} is not a time zone; write it like Europe/London") from None
    return name
