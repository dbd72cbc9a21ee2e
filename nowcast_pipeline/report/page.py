from datetime import date
from typing import Any

from nowcast_pipeline.store.warehouse import Catalogue


def render(
    catalogue: Catalogue,
    model: str,
    as_of: date,
    title: str | None = None,
    boundaries: dict[str, Any] | None = None,
) -> str:
    return "<p>to be written</p>"
