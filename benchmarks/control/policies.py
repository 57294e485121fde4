"""Breaches, lateness and steadiness under each policy."""

from __future__ import annotations

import time
from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from typing import NamedTuple

from benchmarks.control.days import DAY_SECONDS, controlled, day_plant, day_scenario
from simulator.driver import Policy, drive
from simulator.policies.reactive import Reactive
from simulator.results import Score
from simulator.settings import SimulationSettings
from twin.control.messages import Alert, Message, Revision
from twin.control.settings import ControlSettings

SET_POINTS = {"reactive": 1.0, "cautious": 0.9}
"""The maximum-demand controller aims at this share of the limit, as its installer chooses."""
NAMES = ("none", *SET_POINTS, "shopwatt")


class Tally(NamedTuple):
    """One day under one policy."""

    score: Score
    operations: int
    moves: int
    revisions: int
    alerts: int
    dropped: int
    """Operations that vanished from the plan before they had started."""
    cpu_seconds: float
    faults: list[str]
    """Unsafe commands, and whatever the controller refused of the plant's telemetry."""


def run_day(
    day: date, settings: SimulationSettings, control: ControlSettings, names: Sequence[str]
) -> dict[str, Tally]:
    """Each policy meets the same orders, schedule, durations and faults."""
    scenario, tallies = day_scenario(settings, day), {}
    revisions, alerts = set[int](), set[str]()

    def listen(message: Message, _: float) -> None:
        if isinstance(message, Revision):
            revisions.add(message.revision)
        elif isinstance(message, Alert):
            alerts.add(message.id)

    for name in names:
        revisions.clear()
        alerts.clear()
        plant, refused = day_plant(scenario, settings), []
        policy: Policy | None = Reactive(plant, SET_POINTS[name]) if name in SET_POINTS else None
        if name == "shopwatt":
            policy = steered = controlled(scenario, settings, control, listen)
            refused = steered.refused
        began = time.process_time()
        score = drive(plant, policy, plant.now_ts + DAY_SECONDS).figures
        faults = [
            f"{each.command.action} for {each.command.machine} at "
            f"{scenario.timebase.iso((each.ts - scenario.timebase.ts(0)) / 60)}: {each.cause}"
            for each in plant.log.unsafe
        ]
        tallies[name] = Tally(
            score,
            len(plant.log.ran),
            plant.log.moves,
            len(revisions),
            len(alerts),
            len(plant.log.dropped),
            time.process_time() - began,
            faults + [f"refused: {error}" for error in refused],
        )
    return tallies


def day_line(day: date, tallies: Mapping[str, Tally]) -> str:
    """A day in one line."""
    parts = (
        f"{name} {each.score.breached_intervals} breached ({each.score.unavoidable_intervals} "
        f"unavoidable), tardiness {each.score.weighted_tardiness_minutes:.0f}"
        for name, each in tallies.items()
    )
    faults = (f"\n    {name}: {fault}" for name, each in tallies.items() for fault in each.faults)
    return f"{day}  " + " | ".join(parts) + "".join(faults)


def report(days: Sequence[Mapping[str, Tally]]) -> Iterator[str]:
    """The table, and each target beside what was reached."""
    names = list(days[0])

    def total(name: str, figure: str) -> float:
        tallies = (day[name] for day in days)
        return float(
            sum(getattr(t if figure in Tally._fields else t.score, figure) for t in tallies)
        )

    yield f"{'':44}" + "".join(f"{name:>10}" for name in names)
    breached_days = (sum(day[n].score.breached_intervals > 0 for day in days) for n in names)
    yield f"{'Days with a breach':44}" + "".join(f"{count:>10}" for count in breached_days)
    for label, figure, per in (
        ("Breached intervals", "breached_intervals", 1),
        ("  of them unavoidable", "unavoidable_intervals", 1),
        ("Unsafe commands", "unsafe_commands", 1),
        ("Unfinished jobs", "unfinished_jobs", 1),
        ("Operations dropped from the plan", "dropped", 1),
        ("Per day: weighted tardiness, minutes", "weighted_tardiness_minutes", len(days)),
        ("  late jobs", "late_jobs", len(days)),
        ("  operations", "operations", len(days)),
        ("  starts moved or held, each counted once", "starts_moved", len(days)),
        ("  changes of a published start", "moves", len(days)),
        ("  revisions", "revisions", len(days)),
        ("  alerts", "alerts", len(days)),
        ("  turn-offs", "turn_offs", len(days)),
        ("  idle energy, kWh", "idle_kwh", len(days)),
        ("  CPU seconds", "cpu_seconds", len(days)),
    ):
        digits = 0 if per == 1 and figure != "cpu_seconds" else 1
        yield f"{label:44}" + "".join(f"{total(n, figure) / per:>10.{digits}f}" for n in names)
    changes = (total(name, "moves") / total(name, "operations") for name in names)
    yield f"{'Changes per operation':44}" + "".join(f"{each:>10.1f}" for each in changes)
    if "shopwatt" not in names:
        return

    def avoidable(name: str) -> float:
        return total(name, "breached_intervals") - total(name, "unavoidable_intervals")

    if "none" in names and avoidable("none"):
        fewer = 1 - avoidable("shopwatt") / avoidable("none")
        yield f"Fewer avoidable breaches than none: {fewer:.1%} (target: 95 %)"
    for peer in (name for name in names if name in SET_POINTS):
        ours, theirs = (total(n, "weighted_tardiness_minutes") for n in ("shopwatt", peer))
        yield (
            f"Against {peer}: {avoidable('shopwatt'):.0f} avoidable breaches to "
            f"{avoidable(peer):.0f}, at {ours / max(1.0, theirs):.2f} times the weighted tardiness"
        )
