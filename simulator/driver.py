"""Runs a plant under a policy, on the plant's virtual clock."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Protocol

from simulator.plant import Plant
from simulator.results import Course
from simulator.score import facts_of, judge
from twin.control.inputs import Input
from twin.control.messages import Message

_QUIET_STRIDE_SECONDS = 3600
_QUIET_READING_SECONDS = 90
_GIVE_UP_SECONDS = 7 * 86_400


class Policy(Protocol):
    """Whatever steers the plant. It knows only what the plant has told it."""

    every_seconds: float

    def react(self, told: list[Input], now_ts: float) -> list[Message]:
        """Take in what the plant said since the last call, and decide."""

    def next_due_ts(self) -> float | None:
        """When it must be called next, besides its regular turn."""


def drive(
    plant: Plant,
    policy: Policy | None,
    until_ts: float,
    progress: Callable[[float], None] | None = None,
) -> Course:
    """Run to `until_ts` and on until the work is done, and score it. `progress` gets the share."""
    since_ts, reading_seconds = plant.now_ts, plant.settings.reading_seconds
    give_up_ts = until_ts + max(_GIVE_UP_SECONDS, until_ts - since_ts)
    target_ts = since_ts
    plant.reading_seconds = None
    while plant.now_ts < until_ts or (not plant.done and plant.now_ts < give_up_ts):
        told = plant.advance(target_ts)
        now_ts = plant.now_ts
        if policy is None:
            target_ts = now_ts + _QUIET_STRIDE_SECONDS
        else:
            plant.receive(policy.react(told, now_ts))
            turn_ts = (now_ts // policy.every_seconds + 1) * policy.every_seconds
            quiet_ts = _quiet_until(plant)
            plant.reading_seconds = reading_seconds
            if quiet_ts > turn_ts:
                plant.reading_seconds = max(reading_seconds, _QUIET_READING_SECONDS)
            due_ts = policy.next_due_ts()
            target_ts = min(
                max(turn_ts, quiet_ts), due_ts if due_ts and due_ts > now_ts else math.inf
            )
        if progress:
            progress(min(1.0, (now_ts - since_ts) / max(1.0, until_ts - since_ts)))
    return judge(plant.scenario, facts_of(plant, since_ts, until_ts))


def _quiet_until(plant: Plant) -> float:
    """How far a policy may be left alone: nothing runs, and nothing will for an interval more."""
    interval_seconds = plant.scenario.supply.demand_minutes * 60
    now_ts, log = plant.now_ts, plant.log
    if plant.working or (log.ran and now_ts < log.ran[-1].end_ts + interval_seconds):
        return now_ts
    quiet_ts = min(now_ts + _QUIET_STRIDE_SECONDS, plant.next_change_ts() - interval_seconds)
    return quiet_ts // 60 * 60
