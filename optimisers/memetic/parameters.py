"""The settings of the memetic method."""

from __future__ import annotations

from typing import Annotated

from pydantic import Field

from twin.model.base import Strict


class Parameters(Strict):
    """Nothing needs setting."""

    population: Annotated[int, Field(ge=1, le=1000)] | None = None
    """How many plans are bred from. Absent: as many as the budget can improve."""
