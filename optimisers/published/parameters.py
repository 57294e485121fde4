"""Field types that the methods' parameters share."""

from __future__ import annotations

from typing import Annotated

from pydantic import Field

from twin.model.base import Amount

Share = Annotated[Amount, Field(le=1)]
Count = Annotated[int, Field(ge=1, le=10**9)]
Members = Annotated[int, Field(ge=4, le=10_000, multiple_of=2)]
"""The size of a population. It breeds in couples, so it is even."""
