"""The `[input]` table of nowcast.toml. A setting left out is worked out from the files."""

import codecs
from datetime import date
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator

from nowcast_core.data.errors import NowcastError

Shape = Literal["snapshot", "long", "line-list", "wide"]
DateOrder = Literal["dmy", "mdy", "ymd"]
Weeks = Literal["iso", "mmwr"]
Counts = Literal["totals", "increments"]
CodeCase = Literal["upper", "lower", "title"]


class Ambiguous(NowcastError):
    """A file has two readings, which a setting or another file of the feed may decide."""


class InputOptions(BaseModel):
    """How files are read. Names of columns ignore case, spaces and punctuation."""

    model_config = ConfigDict(frozen=True, extra="forbid", coerce_numbers_to_str=True)

    count_column: str | None = Field(
        default=None,
        description='The column of counts, or "old|new" if it was renamed; by default told by '
        "the headers and cells",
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
    reference_column: str | None = Field(default=None, description="The column of reference dates")
    report_column: str | None = Field(default=None, description="The column of report dates")
    delay_column: str | None = Field(
        default=None, description="The column of delays, in place of report dates"
    )
    withdrawn_column: str | None = Field(
        default=None, description='The column of dates on which cases were deleted, or "none"'
    )
    delay_unit: Literal["days", "weeks"] | None = Field(
        default=None, description="What delays, and the lags of a wide triangle, are counted in"
    )
    area_columns: tuple[str, ...] | None = Field(
        default=None, description="The columns that together name an area; none for one series"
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

    @field_validator("area_columns", "totals", mode="before")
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

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            if name is not None:
                "a".encode(codecs.lookup(name).name)
        except (LookupError, UnicodeError):
            raise ValueError(f"{name!r} is not a known encoding; try cp1252 or latin-1") from None
        return name
