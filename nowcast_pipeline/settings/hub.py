"""What a hub's tasks.json does not say: the section [hub] of nowcast.toml."""

from pathlib import Path
from typing import Self

from pydantic import BaseModel, ConfigDict, Field, NonNegativeFloat, model_validator


class HubSettings(BaseModel):
    """The thresholds are FluSight's for 2025-26, by horizon from 0."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    stable_under: tuple[NonNegativeFloat, ...] = Field(
        default=(0.3, 0.5, 0.7, 1.0), description="A smaller change per 100,000 is stable"
    )
    large_from: tuple[NonNegativeFloat, ...] = Field(
        default=(1.7, 3.0, 4.0, 5.0), description="A change per 100,000 of this or more is large"
    )
    fewest_cases: NonNegativeFloat = Field(
        default=10, description="A change of fewer cases is stable"
    )
    populations: Path | None = Field(
        default=None, description="A file with location and population, if not the geography"
    )
    rate_factor: float = Field(
        default=1, gt=0, description="From the feed's rates to the hub's, as 0.01 is for per cent"
    )

    @model_validator(mode="after")
    def _are_in_order(self) -> Self:
        if len(self.stable_under) != len(self.large_from):
            raise ValueError("stable_under and large_from need a value each for the same horizons")
        if any(low > high for low, high in zip(self.stable_under, self.large_from, strict=True)):
            raise ValueError("stable_under must not be above large_from")
        return self
