"""Powers, times and lists as messages give them."""

from __future__ import annotations

from collections.abc import Iterable
from datetime import datetime
from zoneinfo import ZoneInfo


def kilowatts(kw: float) -> str:
    """Whole kW, with a decimal for small values."""
    return f"{kw:.0f} kW" if abs(kw) >= 20 else f"{round(kw, 1):g} kW"


def clock(ts: float, now_ts: float, zone: ZoneInfo) -> str:
    """The plant's time, with its day unless that is today."""
    time, today = datetime.fromtimestamp(round(ts), zone), datetime.fromtimestamp(now_ts, zone)
    if time.date() == today.date():
        return f"{time:%H:%M}"
    return f"{time:%a} {time.day} {time:%b %Y %H:%M}"


def span_words(minutes: float) -> str:
    hours, rest = divmod(max(1, round(minutes)), 60)
    if hours < 2:
        return f"{hours * 60 + rest} min"
    return f"{hours} h {rest} min" if rest and hours < 10 else f"{round(minutes / 60)} h"


def some(names: Iterable[str], most: int = 3) -> str:
    """The first few names, and how many more there are."""
    listed = list(dict.fromkeys(names))
    more = f" and {len(listed) - most} more" if len(listed) > most else ""
    return ", ".join(listed[:most]) + more


def limited(what: str, feeder: str | None) -> str:
    """What a limit is on."""
    return f"load on feeder {feeder}" if feeder else "load" if what == "load" else "demand"
