"""Runs a plant under a policy, on the plant's virtual clock."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Protocol

from simulator.facts import Facts, facts_of
from simulator.plant import SimulatedPlant
from simulator.results import PolicyRun
from simulator.score import judge
from twin.control.inputs import Input
from twin.control.messages import Message

_HOUR_SECONDS, _DAY_SECONDS = 3600, 86_400
_QUIET_READING_SECONDS = 50
_GIVE_UP_SECONDS = 7 * _DAY_SECONDS


class Policy(Protocol):
    """Whatever steers the plant. It knows only what the plant has told it."""

    every_seconds: float

    def react(self, told: list[Input], now_ts: float) -> list[Message]:
        """Take in what the plant said since the last call, and decide."""

    def next_due_ts(self) -> float | None:
        """When it must be called next, besides its regular turn."""


def drive(plant: SimulatedPlant, policy: Policy | None, until_ts: float) -> PolicyRun:
    """Run to `until_ts` and on until the work is done, and score it."""
    return judge(plant.scenario, run_out(plant, policy, until_ts))


def run_out(
    plant: SimulatedPlant,
    policy: Policy | None,
    until_ts: float,
    progress: Callable[[float], None] | None = None,
) -> Facts:
    """Run to `until_ts` and on until the work is done. `progress` hears the share that is done."""
    since_ts = target_ts = plant.now_ts
    give_up_ts = until_ts + max(_GIVE_UP_SECONDS, until_ts - since_ts)
    plant.reading_seconds = None
    while plant.now_ts < until_ts or (not plant.done and plant.now_ts < give_up_ts):
        told = plant.advance(target_ts)
        if policy is None:
            target_ts = plant.now_ts + _HOUR_SECONDS
        else:
            plant.receive(policy.react(told, plant.now_ts))
            target_ts, plant.reading_seconds = _next_turn(plant, policy, since_ts, until_ts)
        if progress:
            progress(min(1.0, (plant.now_ts - since_ts) / max(1.0, until_ts - since_ts)))
    return facts_of(plant, since_ts, until_ts)


def _next_turn(
    plant: SimulatedPlant, policy: Policy, since_ts: float, until_ts: float
) -> tuple[float, float | None]:
    """When to call the policy next, and how often the meters report until then.

    While nothing runs or is about to, it is called hourly. Of a longer standstill it sees only
    the first and the last day.
    """
    now_ts, log, reading_seconds = plant.now_ts, plant.log, plant.settings.reading_seconds
    due_ts = policy.next_due_ts()
    due_ts = due_ts if due_ts and due_ts > now_ts else math.inf
    turn_ts = min(due_ts, (now_ts // policy.every_seconds + 1) * policy.every_seconds)
    interval_seconds = plant.scenario.supply.demand_minutes * 60
    quiet_seconds = now_ts - (log.ran[-1].end_ts if log.ran else since_ts)
    if plant.working or quiet_seconds < interval_seconds:
        return turn_ts, reading_seconds
    change_ts = min(plant.next_change_ts(), until_ts if now_ts < until_ts else math.inf)
    skip_ts = min(change_ts, due_ts) - _DAY_SECONDS
    if quiet_seconds > _DAY_SECONDS and now_ts + _HOUR_SECONDS < skip_ts < math.inf:
        return skip_ts // 60 * 60, None
    quiet_ts = min(now_ts + _HOUR_SECONDS, change_ts - interval_seconds) // 60 * 60
    if quiet_ts <= turn_ts:
        return turn_ts, reading_seconds
    return min(quiet_ts, due_ts), max(reading_seconds, _QUIET_READING_SECONDS)
