"""A night shift through each change of the clocks, checked on the payloads that are published."""

from __future__ import annotations

import json
from datetime import date, datetime

from benchmarks.control.days import DAY_SECONDS, controlled, day_plant, day_scenario
from connectors.mqtt.outbound import publication_of
from connectors.mqtt.topics import Topics
from simulator.driver import drive
from simulator.settings import SimulationSettings
from twin.control.messages import Message
from twin.control.settings import ControlSettings

NIGHTS = (date(2026, 3, 28), date(2026, 10, 24))


def run_night(day: date, settings: SimulationSettings, control: ControlSettings) -> str:
    """Every published time must be the instant that its number gives, with the zone's offset."""
    scenario = day_scenario(settings, day, hour=22)
    times: list[tuple[str, float]] = []

    def listen(message: Message, _: float) -> None:
        payload = json.loads(publication_of(message, Topics(scenario.name)).payload)
        for part in (*payload.get("operations", ()), *payload.get("turn_offs", ())):
            for key in filter(part.get, ("start", "end", "off", "ready")):
                times.append((part[key], payload["origin_ts"] + part[f"{key}_minute"] * 60))
        for key in filter(payload.get, ("expires", "ready")):
            times.append((payload[key], payload[f"{key}_ts"]))

    plant = day_plant(scenario, settings)
    policy = controlled(scenario, settings, control, listen)
    score = drive(plant, policy, plant.now_ts + DAY_SECONDS).figures
    stamps = [(datetime.fromisoformat(text), ts) for text, ts in times]
    wrong = sum(
        abs(stamp.timestamp() - ts) > 1
        or stamp.utcoffset() != stamp.astimezone(scenario.zone).utcoffset()
        for stamp, ts in stamps
    )
    offsets = " and ".join(sorted({f"{stamp:%z}" for stamp, _ in stamps}))
    return (
        f"The night after {day}: {wrong} of {len(stamps)} published times wrong, at {offsets}; "
        f"{score.breached_intervals} breached intervals, {score.unsafe_commands} unsafe commands, "
        f"{score.unfinished_jobs} unfinished jobs"
    )
