"""Records, the paths into them, and their values and times."""

from __future__ import annotations

import re
from datetime import datetime
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from connectors.meters.settings import STAMPS_PER_SECOND
from connectors.mqtt import values
from connectors.mqtt.faults import Rejected, shown

ABSENT: Any = object()
"""What a path leads to in a record that lacks it. None is a device's "no value"."""
_NO_VALUE = ("", "nan", "none", "null", "unavailable", "unknown")
_TRUTH = {
    **dict.fromkeys(("on", "online", "true", "1"), True),
    **dict.fromkeys(("off", "offline", "false", "0"), False),
}


class Record(NamedTuple):
    """Values that belong to one instant."""

    fields: Any
    stamp: Any = None
    """The time, in a format that keeps it apart from the fields."""
    historical: bool = False


def plain_path(path: str) -> str:
    """`$.a[0].b` as `a.0.b`."""
    return re.sub(r"\[(\d+)\]", r".\1", path).removeprefix("$").removeprefix(".")


def find(document: Any, path: str) -> Any:
    """What a path such as `ENERGY.Power.0` leads to. A key may itself hold dots."""
    if not path:
        return document
    if isinstance(document, list):
        head, _, rest = path.partition(".")
        inside = head.isdecimal() and int(head) < len(document)
        return find(document[int(head)], rest) if inside else ABSENT
    if not isinstance(document, dict):
        return ABSENT
    if path in document:
        return document[path]
    dot = path.find(".")
    while dot > 0 and path[:dot] not in document:
        dot = path.find(".", dot + 1)
    return find(document[path[:dot]], path[dot + 1 :]) if dot > 0 else ABSENT


def amount(value: Any) -> float | None:
    """A number, or the sum of a list of phases. None if the device says that it has none."""
    parts = value if isinstance(value, list) else [value]
    if not parts or any(
        part is None or (isinstance(part, str) and part.strip().lower() in _NO_VALUE)
        for part in parts
    ):
        return None
    return sum(values.number(part, "the value") for part in parts)


def word(value: Any) -> str | None:
    """A value as it is compared with the settings: `1.0` is `1`, and case does not count."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return str(value).strip().lower() if isinstance(value, str | int | float) else None


def truth(value: Any) -> bool | None:
    """Whether a state means on or online. None if it means neither that nor the opposite."""
    return _TRUTH.get(word(value) or "")


def stamp_ts(stamp: Any, form: str, zone: ZoneInfo, now_ts: float) -> float:
    """Epoch seconds of a stamp in one of the forms of `time_format`."""
    if form in STAMPS_PER_SECOND:
        return values.number(stamp, "the time") / STAMPS_PER_SECOND[form]
    if "%" in form:
        try:
            return values.local_ts(datetime.strptime(str(stamp), form), zone, now_ts)
        except (ValueError, OverflowError, re.error):
            raise Rejected("bad_time", f"{shown(stamp)} does not fit {form!r}") from None
    ts = values.instant(stamp, "the time", zone, now_ts)
    # The units are a thousand apart and plausible times are not, so the size tells the unit.
    for per_second in STAMPS_PER_SECOND.values():
        if values.EARLIEST_TS <= ts / per_second < 100 * values.EARLIEST_TS:
            return ts / per_second
    return ts
