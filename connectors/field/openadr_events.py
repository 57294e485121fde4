"""An OpenADR event, as openleadr parses it, as curtailments."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator, Sequence
from typing import Any

from connectors.field.settings import SignalLevel
from twin.control.inputs import Curtailment

OPEN_ENDED_SECONDS = 366 * 86_400
"""An event of no duration lasts until it is cancelled."""
_KW_PER_SCALED_W = {"none": 1e-3, "k": 1.0, "M": 1e3}

_Limits = dict[str, Any]


def curtailments_of(
    event: dict[str, Any], levels: Sequence[SignalLevel], ven_id: str | None
) -> list[Curtailment]:
    """One for each interval with a limit. Raises ValueError for an event that we cannot follow."""
    about = event["event_descriptor"]
    if about["event_status"] in ("cancelled", "completed") or about.get("test_event"):
        return []
    addressed = [target["ven_id"] for target in event.get("targets") or [] if "ven_id" in target]
    if addressed and ven_id not in addressed:
        raise ValueError("it is addressed to others")
    name = about["event_id"]
    if len(name) > 100 or not name.isprintable():
        name = hashlib.sha256(name.encode()).hexdigest()[:16]
    signals = event["event_signals"]
    if isinstance(signals, dict):  # With a baseline beside them.
        signals = signals["event_signals"]
    known = [signal for signal in signals if _is_simple(signal) or _is_set_point(signal)]
    if not known:
        raise ValueError("it has neither the signal SIMPLE nor a LOAD_DISPATCH set-point")
    found = []
    for number, signal in enumerate(known, 1):
        for place, (from_ts, to_ts, value) in enumerate(_intervals(event, signal), 1):
            limits = _level(value, levels) if _is_simple(signal) else _set_point(value, signal)
            if limits:
                id_ = f"openadr-{name}-{number}-{place}"
                found.append(Curtailment(id=id_, from_ts=from_ts, to_ts=to_ts, **limits))
    return found


def _is_simple(signal: dict[str, Any]) -> bool:
    return str(signal["signal_name"]).upper() == "SIMPLE"


def _is_set_point(signal: dict[str, Any]) -> bool:
    return (signal["signal_name"], signal["signal_type"]) == ("LOAD_DISPATCH", "setpoint")


def _intervals(
    event: dict[str, Any], signal: dict[str, Any]
) -> Iterator[tuple[float, float, float]]:
    """They follow one another from the event's start, and end with it at the latest."""
    period = event["active_period"]
    from_ts = period["dtstart"].timestamp()
    end_ts = from_ts + (period["duration"].total_seconds() or OPEN_ENDED_SECONDS)
    for interval in signal["intervals"]:
        if interval.get("dtstart"):
            from_ts = interval["dtstart"].timestamp()
        seconds = interval["duration"].total_seconds() if interval.get("duration") else 0
        to_ts = min(end_ts, from_ts + (seconds or OPEN_ENDED_SECONDS))
        if not isinstance(value := interval.get("signal_payload"), int | float):
            raise ValueError("an interval has no value")
        if from_ts < to_ts:
            yield from_ts, to_ts, value
        from_ts = to_ts


def _level(value: float, levels: Sequence[SignalLevel]) -> _Limits:
    if value == 0:
        return {}
    level = max(
        (one for one in levels if one.level <= value), key=lambda one: one.level, default=None
    )
    if level is None:
        raise ValueError(f"`levels` in [openadr] has no limit for level {value:g}")
    return level.model_dump(exclude={"level"})


def _set_point(value: float, signal: dict[str, Any]) -> _Limits:
    measurement = signal.get("measurement") or {}
    factor = _KW_PER_SCALED_W.get(measurement.get("scale", ""))
    if measurement.get("unit") != "W" or factor is None or not 0 <= value * factor <= 1e7:
        raise ValueError("its set-point is no load in W, kW or MW")
    return {"limit_kw": value * factor}
