"""The limits on incoming messages, and the checks that every payload's values pass."""

from __future__ import annotations

import math
import re
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

import orjson

from connectors.mqtt.faults import Flags, Rejected, shown
from twin.telemetry import BATTERY, CHARGE, FEEDER, SITE

LARGEST_PAYLOAD_BYTES = 4 * 1024 * 1024
MOST_CONTAINERS = 250_000
"""Lists and objects in one payload. Parsed, each takes some thirty times its text."""
LARGEST_KW = 1e7
NOISE_KW = 0.1
"""A meter on an idle line reads this far below zero without being wired wrongly."""
EARLIEST_TS = 946_771_200.0
"""2 January 2000. Clocks that were never set start in 1970, or on the day before this."""
LATEST_TS = 32_503_680_000.0
"""The year 3000. A limit "until further notice" may end before it; milliseconds never do."""
AHEAD_SECONDS = 300
"""A stamp further ahead than this shows a wrong clock."""
FAR_AHEAD_SECONDS = 86_400
LONGEST_NAME = 200


def check_size(payload: bytes) -> None:
    """Refuse a payload that would take too long or too much memory to read."""
    if len(payload) > LARGEST_PAYLOAD_BYTES:
        cause = f"{len(payload):,} bytes; the most is {LARGEST_PAYLOAD_BYTES:,}"
        raise Rejected("too_large", cause)


def parse_json(payload: bytes) -> Any:
    """The document. NaN, and nesting beyond 1,024 levels, are not JSON."""
    if (
        len(payload) > MOST_CONTAINERS
        and payload.count(b"[") + payload.count(b"{") > MOST_CONTAINERS
    ):
        raise Rejected("too_large", f"more than {MOST_CONTAINERS:,} lists and objects")
    try:
        return orjson.loads(payload.removeprefix(b"\xef\xbb\xbf"))
    except orjson.JSONDecodeError as error:
        raise Rejected("malformed", f"not JSON ({error.msg}): {shown(payload)}") from None


def number(value: Any, what: str) -> float:
    """A finite number, which may have come as text."""
    if isinstance(value, int | float | str) and not isinstance(value, bool):
        try:
            if math.isfinite(result := float(value)):
                return result
        except (ValueError, OverflowError):
            pass
    raise Rejected("bad_value", f"{what} must be a finite number, not {shown(value)}")


def name(value: Any, what: str) -> str | None:
    """An id, which may have come as a number. None if it is absent or empty."""
    if value is None or value == "":
        return None
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, int | float) and not isinstance(value, bool):
        value = str(value)
    if (
        not isinstance(value, str)
        or len(value) > LONGEST_NAME
        or any(c < " " or "\x7f" <= c <= "\x9f" for c in value)
    ):
        cause = f"{what} must be plain text of at most {LONGEST_NAME} characters"
        raise Rejected("bad_value", f"{cause}, not {shown(value)}")
    return value


def operation_number(value: Any) -> int | None:
    """An operation's place in its route. None if it is absent or empty."""
    if value is None or value == "":
        return None
    place = number(value, "`operation`")
    if not (place.is_integer() and 1 <= place <= 1_000_000):
        raise Rejected("bad_value", f"operations count from 1, so {shown(value)} is not one")
    return int(place)


def operation(value: Any) -> tuple[int | None, str | None]:
    """An operation as it is booked: its number, so 20 for "0020", or else its name."""
    if isinstance(value, str):
        value = value.strip()
        if not re.fullmatch(r"[+-]?[0-9]*(\.0*)?", value):
            return None, name(value, "`operation`")
    return operation_number(value), None


def quantity(value: Any) -> float | None:
    """How many pieces. None if it is absent or empty."""
    if value is None or value == "":
        return None
    if (pieces := number(value, "`quantity`")) < 0:
        raise Rejected("bad_value", f"`quantity` cannot be negative, as {shown(value)} is")
    return pieces


def local_ts(time: datetime, zone: ZoneInfo, now_ts: float) -> float:
    """The instant of `time`. In the hour that autumn repeats, the one nearer to now."""
    return _nearer(*_meanings(time, zone), now_ts)


def instant(value: Any, what: str, zone: ZoneInfo, now_ts: float) -> float:
    """Epoch seconds, from themselves or from ISO 8601, which is in `zone` without an offset."""
    return _nearer(*_parsed(value, what, zone), now_ts)


def edge(value: Any, key: str, zone: ZoneInfo) -> float:
    """The `from` or `to` of a span. Where the clocks change, it covers whichever hour was meant."""
    meanings = _parsed(value, f"`{key}`", zone)
    return min(meanings) if key == "from" else max(meanings)


def _parsed(value: Any, what: str, zone: ZoneInfo) -> tuple[float, float]:
    try:
        if isinstance(value, str) and not value.replace(".", "", 1).isdigit():
            return _meanings(datetime.fromisoformat(value.strip().upper()), zone)
        return (ts := number(value, what)), ts
    except (ValueError, OverflowError, Rejected):
        cause = f"{what} must be ISO 8601 or epoch seconds, not {shown(value)}"
        raise Rejected("bad_time", cause) from None


def _meanings(time: datetime, zone: ZoneInfo) -> tuple[float, float]:
    """By the clocks before a change and after it. At any other time the two are the same."""
    if time.tzinfo:
        return (ts := time.timestamp()), ts
    return time.replace(tzinfo=zone).timestamp(), time.replace(tzinfo=zone, fold=1).timestamp()


def _nearer(first: float, second: float, now_ts: float) -> float:
    return second if first < second and abs(second - now_ts) < abs(first - now_ts) else first


def clock_fault(machine: str, ts: float, now_ts: float) -> str:
    """Say what is odd about a stamp."""
    if ts < EARLIEST_TS:
        return f"The meter of {machine} sends times before the year 2000: its clock is not set."
    if EARLIEST_TS <= ts / 1000 <= now_ts + FAR_AHEAD_SECONDS:
        return f"The meter of {machine} seems to send milliseconds where seconds are expected."
    return (
        f"The meter of {machine} sends times {(ts - now_ts) / 60:.6g} minutes ahead: "
        "check its clock and time zone."
    )


def drawn_kw(machine: str, kw: float, flags: Flags, now_ts: float) -> float:
    """The power to record. Only the main meter, a feeder and a battery may feed in."""
    if abs(kw) > LARGEST_KW:
        raise Rejected("bad_value", f"{kw:g} kW is beyond ±{LARGEST_KW:g}")
    if machine == SITE or machine.startswith((FEEDER, BATTERY, CHARGE)):
        return kw
    if kw < -NOISE_KW:
        # Taken as it is, or as zero, it would look like room under the limit.
        message = f"The meter of {machine} reads {kw:g} kW: check its wiring, or set `sign = -1`."
        flags.fault("negative_power", machine, message, now_ts)
        raise Rejected("negative_power", message)
    flags.sound("negative_power", machine, now_ts)
    return max(0.0, kw)
