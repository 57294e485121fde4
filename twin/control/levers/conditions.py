"""Incidents of batteries and loads, and what would be done with them in command mode."""

from __future__ import annotations

from collections.abc import Iterator

from twin.control.alerts.incidents import Condition
from twin.control.levers.orders import reason
from twin.control.levers.steerer import Steerer
from twin.control.words import kilowatts, some

KINDS = ("lever_unavailable", "lever_advice")
_CALM_SECONDS, _ADVICE_CALM_SECONDS = 120, 600


def lever_conditions(steerer: Steerer, has_listened: bool, advises: bool) -> Iterator[Condition]:
    """`has_listened`: meters have had their time to report since the start."""

    def unavailable(key: str, message: str) -> Condition:
        return Condition("lever_unavailable", key, message, {}, _CALM_SECONDS)

    if steerer.devices and steerer.aim is None and has_listened:
        yield unavailable(
            "main",
            "Batteries and loads are not steered, because the main meter has not reported within "
            "`control.stale_seconds`. What was sent runs out by itself. Check the main meter.",
        )
    for battery in steerer.batteries:
        name, terms = f"The battery {battery.terms.id}", battery.terms
        causes = {
            "silent": f"{name} is not reporting its power and charge, so it is sent nothing and "
            "is not counted on. Check its connection.",
            "implausible": f"{name} reports more than its {terms.kw:g} kW or {terms.kwh:g} kWh, so "
            "it is sent nothing and is not counted on. Check its units and the scenario.",
            "ignores": f"{name} does not follow its set-points, and is not counted on until it "
            "does. Check its operating mode, and that it reports a discharge as positive.",
        }
        if battery.health in causes and (has_listened or battery.health != "silent"):
            yield unavailable(f"{battery.meter}/{battery.health}", causes[battery.health])
    for load in steerer.loads:
        causes = {
            "silent": f"The meter of {load.terms.id} has stopped reporting, so the load is not "
            "paused. Check the meter.",
            "ignores": f"{load.terms.id} went on drawing power through a pause, and is not counted "
            "on until it follows one. Check its switch.",
        }
        if load.health in causes:
            yield unavailable(f"{load.meter}/{load.health}", causes[load.health])
    if advises and (words := intention(steerer)):
        message = f'{words} Set `control.mode` to "command" to let it.'
        yield Condition("lever_advice", "", message, {}, _ADVICE_CALM_SECONDS)


def intention(steerer: Steerer) -> str | None:
    """What is wanted now for a limit or a peak, as a sentence."""
    aim, wanted = steerer.aim, steerer.wanted
    if aim is None or wanted is None:
        return None
    pauses = [(load.terms.id, why) for load, _, why in wanted.pauses if why != "relief"]
    deeds = [f"pause {some(name for name, _ in pauses)}"] if pauses else []
    if wanted.motive in ("limit", "peak"):
        givers = zip(steerer.batteries, wanted.battery_kw, strict=True)
        deeds += [f"take {kilowatts(kw)} from {each.terms.id}" for each, kw in givers if kw]
    if not deeds:
        return None
    why = reason(pauses[0][1] if pauses else wanted.motive, aim)
    return f"{why}, shopwatt would {' and '.join(deeds)}."
