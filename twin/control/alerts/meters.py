"""Incidents of the meters. Those that fall silent together, or again and again, are one."""

from __future__ import annotations

from collections.abc import Iterator

from twin.control.alerts.incidents import Condition, Incidents
from twin.control.estimate.meters import Meters
from twin.control.estimate.plant_state import PlantState
from twin.control.parameters import DROP_OUT_SECONDS, DROP_OUTS_CALM_SECONDS, TOGETHER_SECONDS
from twin.control.words import some
from twin.telemetry import FEEDER, SITE

KINDS = ("stale_meter",)
_REPEATED = "repeated"


def recent_drop_outs(incidents: Incidents, now_ts: float) -> int:
    """How often meters have fallen silent and come back within a day."""
    ended = [
        a for a in incidents.cleared if a.kind in KINDS and (a.cleared_ts or 0) > now_ts - 86_400
    ]
    repeated = _REPEATED in incidents.of_kind(*KINDS) or any(each.from_ts is None for each in ended)
    return len(ended) + 2 * repeated


def stale_meters(state: PlantState, meters: Meters, incidents: Incidents) -> Iterator[Condition]:
    now_ts, settings, silent = state.now_ts, state.model.settings, []
    open_ones = {
        alert.from_ts: key
        for key, alert in incidents.of_kind(*KINDS).items()
        if alert.from_ts is not None
    }
    for name in meters.names & {*state.machines, *meters.ledger.meters} - {*settings.unmetered}:
        since_ts = meters.ledger.meter(name).reading_ts or 0.0
        # After a restart meters get time to report, but not one that was silent before it.
        still = since_ts in open_ones and meters.kw(name, now_ts) is None
        if still or meters.is_missing(name, now_ts):
            silent.append((since_ts, name))
    groups: dict[float, list[str]] = {}
    for since_ts, name in sorted(silent):
        known = (ts for ts in (*open_ones, *groups) if abs(ts - since_ts) <= TOGETHER_SECONDS)
        groups.setdefault(next(known, since_ts), []).append(name)
    for since_ts, names in groups.items():
        if (
            since_ts not in open_ones
            and now_ts - since_ts < DROP_OUT_SECONDS
            and recent_drop_outs(incidents, now_ts)
        ):
            message = (
                f"Meters keep dropping out for some minutes, most lately {_named(names)}. Check "
                "their network and power. Until that is mended, only long silences are reported."
            )
            yield Condition("stale_meter", _REPEATED, message, {}, DROP_OUTS_CALM_SECONDS)
            continue
        details = {
            "from_ts": since_ts,
            "machine": names[0] if names == [names[0]] and names[0] in state.machines else None,
        }
        key = open_ones.get(since_ts, f"{since_ts:.0f}")
        yield Condition(
            "stale_meter",
            key,
            _words(state, meters, names, since_ts),
            details,
            settings.every_seconds,
        )


def _named(names: list[str]) -> str:
    words = {SITE: "the main meter"}
    return some((words.get(name) or name.replace(FEEDER, "feeder ") for name in names), 8)


def _words(state: PlantState, meters: Meters, names: list[str], since_ts: float) -> str:
    silence, name = f"since {state.clock(since_ts)}" if since_ts else "at all", names[0]
    if len(names) > 1:
        return (
            f"{len(names)} meters have not reported {silence}: {_named(names)}. Their expected "
            "draw is assumed, and their machines are not switched. Check what they have in common."
        )
    what = f"has not reported {silence}"
    if name in meters.screen.waiting:
        what = f"has reported only powers that cannot be true {silence}"
    elif name in state.machines and meters.screen.repeats[name].is_frozen:
        what = (
            "has shown exactly the same power since "
            f"{state.clock(meters.screen.repeats[name].changed_ts)}"
        )
    if name in state.machines:
        return (
            f"The meter of {name} {what}. Its expected draw is assumed, and it is not switched. "
            "Check the meter."
        )
    subject = "The main meter" if name == SITE else f"The meter of {_named(names)}"
    return f"{subject} {what}. The sum of its machines stands in for it. Check the meter."
