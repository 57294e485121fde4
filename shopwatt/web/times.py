"""Times that people and programs type into the API."""

from __future__ import annotations

from datetime import datetime
from typing import Annotated, Any
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, WithJsonSchema

from twin.errors import InputError
from twin.model.base import EndOfDay, Moment

YEAR_1971_TS, YEAR_3000_TS = 31_536_000, 32_503_680_000


def _within_the_calendar(time: Any) -> Any:
    if isinstance(time, float) and not YEAR_1971_TS <= time < YEAR_3000_TS:
        raise ValueError(f"expected an ISO 8601 time or epoch seconds, not {time:g}")
    return time


Time = Annotated[
    Moment,
    AfterValidator(_within_the_calendar),
    WithJsonSchema(
        {
            "type": ["string", "number"],
            "description": "ISO 8601 (without an offset: the plant's time), or epoch seconds",
        }
    ),
]

Due = Annotated[
    EndOfDay,
    AfterValidator(_within_the_calendar),
    WithJsonSchema(
        {
            "type": ["string", "number"],
            "description": "ISO 8601 or epoch seconds. A date alone is the end of that day",
        }
    ),
]


def instants(time: float | datetime, zone: ZoneInfo, place: str) -> list[float]:
    """The instants that `time` can mean, earliest first: two in autumn's doubled hour."""
    if not isinstance(time, datetime):
        return [time]
    if time.tzinfo is not None:
        return [time.timestamp()]
    first, second = (time.replace(tzinfo=zone, fold=fold).timestamp() for fold in (0, 1))
    if first > second:
        raise InputError(f"the clocks skip {time:%H:%M} on {time:%Y-%m-%d}", place=place)
    return sorted({first, second})


def span(since: float | datetime, until: float | datetime, zone: ZoneInfo) -> tuple[float, float]:
    """The widest reading of a span, so that a limit covers whichever hour was meant."""
    since_ts, until_ts = instants(since, zone, "from")[0], instants(until, zone, "to")[-1]
    if until_ts <= since_ts:
        raise InputError("must be later than the start", place="to")
    return since_ts, until_ts
