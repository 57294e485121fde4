"""The stored record of what the main meter saw, from which a running bill is worked out."""

from __future__ import annotations

import base64
import zlib
from enum import IntEnum
from typing import Literal, NamedTuple

import numpy as np
from pydantic import BaseModel, field_validator

from twin.model.arrays import Floats

_PARTS = 1e6
"""Values are stored as whole millionths."""


class Coverage(IntEnum):
    """How well an interval's energy is known."""

    GUESSED = 0
    """Too little of it was seen. It counts as energy, but sets no peak."""
    SUMMED = 1
    """From the machines' meters and what is typed for the rest."""
    METERED = 2
    """From the main meter."""


class Interval(NamedTuple):
    """One closed metering interval."""

    start_ts: float
    seconds: float
    kwh: float
    export_kwh: float
    spot_per_kwh: float
    quality: float


class OldMonth(BaseModel):
    """A month whose intervals have been forgotten, apart from the highest."""

    kwh: dict[str, float] = {}
    """By the hours of the energy price that held."""
    export_kwh: dict[str, float] = {}
    spot_cost: float = 0.0
    seconds: float = 0.0
    metered_seconds: float = 0.0
    until_ts: float = 0.0
    """Where the totals end. Later intervals can still be added, as after a step of the clock."""
    highest_kw: dict[int, float] = {}
    """By the instant at which the interval opened."""


class BillingRecord(BaseModel):
    """Read and change it through an `Account`. It holds no prices, so the tariff may change."""

    format: Literal[1] = 1
    days: dict[int, str] = {}
    """The intervals of each recent UTC day, as `pack` writes them."""
    old_months: dict[str, OldMonth] = {}
    adopted_peaks: dict[str, tuple[float, float | None]] = {}
    """By month: a peak of the site that was kept without its intervals, in kW, and its instant."""
    struck_ts: list[float] = []
    """The intervals that an operator has struck from the peaks."""

    @field_validator("days")
    @classmethod
    def _days_are_whole(cls, days: dict[int, str]) -> dict[int, str]:
        for day, text in days.items():
            try:
                unpack(text)
            except (ValueError, zlib.error):
                raise ValueError(f"the intervals of day {day} cannot be read") from None
        return days


def pack(rows: Floats) -> str:
    """Rows of `Interval` as short text: each column's differences, as int64, zlib and base64."""
    whole = np.rint(rows * _PARTS).astype("<i8")
    return base64.b64encode(zlib.compress(np.diff(whole, axis=0, prepend=0).T.tobytes())).decode()


def unpack(text: str) -> Floats:
    columns = np.frombuffer(zlib.decompress(base64.b64decode(text)), dtype="<i8")
    return columns.reshape(len(Interval._fields), -1).T.cumsum(axis=0) / _PARTS
