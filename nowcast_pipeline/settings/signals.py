"""The `[signals.NAME]` tables of nowcast.toml."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, model_serializer, model_validator

from nowcast_pipeline.ingest.options import InputOptions

DENOMINATOR = "denominator"  # is stored beside the signals, so none may have its name


class SignalSettings(InputOptions):
    """Where a signal's files are, and any of the settings of `[input]` to read them by."""

    snapshots: Path | None = Field(
        default=None, description="Its folder or file; by default it is in the feed's own files"
    )

    @model_validator(mode="after")
    def _is_another_series(self) -> Self:
        if self.snapshots is None and not (self.where or self.count_column or self.sheet):
            raise ValueError("give snapshots, or else the where or count_column that selects it")
        if self.denominator_column not in (None, "none"):
            raise ValueError("a signal has no denominator_column; name a column of rates instead")
        return self

    @model_serializer(mode="wrap")
    def _without_defaults(self, dump: Callable[[Self], dict[str, Any]]) -> dict[str, Any]:
        fields = type(self).model_fields
        return {k: v for k, v in dump(self).items() if getattr(self, k) != fields[k].default}

    @property
    def reading(self) -> dict[str, Any]:
        """The input settings that it gives."""
        given = self.model_dump(exclude={"snapshots"})
        return given | {"denominator_column": "none"}


def _plain_name(name: str) -> str:
    """It names a folder and an asset."""
    if not (name.isascii() and name.isidentifier() and name.islower()) or name == DENOMINATOR:
        raise ValueError("name a signal in small letters, digits and _, such as ed_visits")
    return name


SignalName = Annotated[str, AfterValidator(_plain_name)]
