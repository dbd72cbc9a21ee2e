"""The `[fetch]` table of nowcast.toml."""

from pydantic import BaseModel, ConfigDict, Field, field_validator

ENGLAND, UKHSA = "england-2020", "ukhsa"


class FetchOptions(BaseModel):
    """Where snapshots come from."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    source: str | None = Field(
        default=None,
        description='"england-2020", "ukhsa" or a URL, in which {date} or {date:%Y%m%d} stands '
        "for the report date",
    )
    mirror: str | None = Field(
        default=None, description="An address to use in place of a named source's own"
    )
    theme: str = Field(default="infectious_disease", description="UKHSA: the theme")
    sub_theme: str = Field(default="respiratory", description="UKHSA: the sub-theme")
    topic: str = Field(default="COVID-19", description="UKHSA: the topic")
    metric: str = Field(default="COVID-19_cases_casesByDay", description="UKHSA: the metric")
    geography_type: str = Field(default="Nation", description="UKHSA: the tier of the areas")
    geographies: tuple[str, ...] = Field(
        default=(), description="UKHSA: the areas' names; all of the tier if empty"
    )
    age: str | None = Field(default=None, description="UKHSA: one age group, or all; else each")
    sex: str | None = Field(default=None, description="UKHSA: f, m or all; else each")
    stratum: str | None = Field(default=None, description="UKHSA: one stratum; else each")
    keep_unchanged: bool = Field(
        default=False, description="Whether a download equal to the last counts as a report"
    )
    trust_round_counts: bool = Field(
        default=False, description="Whether to keep a query's reply of just 1,000 rows or the like"
    )
    timeout: float = Field(
        default=60, gt=0, description="Seconds of silence after which a request fails"
    )
    retries: int = Field(
        default=4, ge=0, le=10, description="Further tries of a request that failed"
    )

    @field_validator("source")
    @classmethod
    def _known_source(cls, source: str | None) -> str | None:
        if source in (None, ENGLAND, UKHSA) or str(source).startswith(("http://", "https://")):
            return source
        raise ValueError(f'give "{ENGLAND}", "{UKHSA}" or a URL that starts with https://')

    @field_validator("geographies", mode="before")
    @classmethod
    def _one_name(cls, names: object) -> object:
        return (names,) if isinstance(names, str) else names
