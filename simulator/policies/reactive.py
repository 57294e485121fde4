"""A maximum-demand controller: it watches the main meter and knows nothing of the schedule.

With energy so far E, present power P, interval T and remaining time r, such controllers forecast
(E + P·r) / T and allow (limit·T − E) / r. Runs cannot be interrupted, so this one sheds by holding
starts, by priority, and by switching off idle machines that have opted in. A part that cannot wait
is never held.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from simulator.limits import Limits
from simulator.plant import SimulatedPlant
from simulator.plant.safety import danger
from simulator.plant.station import Station, Task
from twin.control.inputs import Curtailment, Input, Noticed, Withdrawal
from twin.control.messages import Command, Message
from twin.model.timebase import interval_start, local_iso
from twin.telemetry import SITE, Reading, feeder_meter

SET_POINT = 1.0
"""The share of the limit that it aims at. Holding rated power to the end is caution enough."""
_SMOOTHING_SECONDS = 30
_SHORTEST_REMAINDER_SECONDS = 30
_LONGEST_HOLD_SECONDS = 1800


@dataclass
class _Feeder:
    machines: list[str]
    limits: Limits
    kw: float = 0.0
    """Its latest reading, and what has been let start since."""


class Reactive:
    """Wired to a plant's start interlocks and to its machines' state contacts."""

    every_seconds = 30.0

    def __init__(self, plant: SimulatedPlant, set_point: float = SET_POINT) -> None:
        self._plant, self._set_point = plant, set_point
        self._limits = Limits(plant.scenario)
        self._interval_seconds = plant.scenario.supply.demand_minutes * 60
        self._opened_ts = self._read_ts = self._metered_ts = -math.inf
        self._drawn_kw_seconds = self._read_kw = self._smooth_kw = 0.0
        self._granted_kw = 0.0
        self._ceilings = (math.inf, math.inf, math.inf)
        self._granted_ts = self._began_ts = plant.now_ts
        self._refused_ts = -math.inf
        self._commands = 0
        self._feeders = {
            feeder_meter(each.id): _Feeder(each.machines, Limits(plant.scenario, (), each))
            for each in plant.scenario.feeders
        }
        plant.gate = self._may_start

    def next_due_ts(self) -> None:
        return None

    def react(self, told: list[Input], now_ts: float) -> list[Message]:
        for item in told:
            if isinstance(item, Reading) and item.machine == SITE:
                self._meter(item.ts)
                weight = -math.expm1((self._read_ts - item.ts) / _SMOOTHING_SECONDS)
                self._smooth_kw += weight * (item.kw - self._smooth_kw)
                self._read_ts, self._read_kw = item.ts, item.kw
                if item.ts >= self._granted_ts:
                    self._granted_kw = 0.0
            elif isinstance(item, Reading) and item.machine in self._feeders:
                self._feeders[item.machine].kw = item.kw
            elif isinstance(item, Curtailment | Withdrawal):
                for limits in (self._limits, *(each.limits for each in self._feeders.values())):
                    limits.hear(Noticed(now_ts, item))
        self._meter(now_ts)
        self._ceilings = self._find_ceilings(now_ts)
        return self._shed(now_ts)

    def _meter(self, ts: float) -> None:
        """Count the energy up to `ts`, which may open a new interval."""
        if ts >= self._opened_ts + self._interval_seconds:
            scenario = self._plant.scenario
            self._opened_ts = interval_start(ts, scenario.supply.demand_minutes, scenario.zone)
            self._drawn_kw_seconds, self._metered_ts = 0.0, self._opened_ts
        self._drawn_kw_seconds += max(0.0, self._read_kw) * (ts - self._metered_ts)
        self._metered_ts = ts

    def _find_ceilings(self, ts: float) -> tuple[float, float, float]:
        """The power allowed for the rest of this interval, in the next, and at any instant."""
        length, closes_ts = self._interval_seconds, self._opened_ts + self._interval_seconds
        this_kw, next_kw = self._limits.demand_kw(np.array([self._opened_ts, closes_ts]))
        remainder = max(_SHORTEST_REMAINDER_SECONDS, closes_ts - ts)
        allowed_kw = (this_kw * self._set_point * length - self._drawn_kw_seconds) / remainder
        cap_kw = self._limits.load_kw(np.array([ts, ts + length]))[0]
        return allowed_kw, next_kw * self._set_point, cap_kw * self._set_point

    @property
    def _present_kw(self) -> float:
        """A rise counts at once, and a fall once it has lasted."""
        return max(self._smooth_kw, self._read_kw) + self._granted_kw

    def _may_start(self, station: Station, task: Task, ts: float) -> bool:
        """Let a run start if its rated power fits, also in the next interval if it gets there."""
        allowed_kw, next_kw, cap_kw = self._ceilings
        machine, mode = station.machine, task.mode
        rated = mode.profile_kw or [mode.kw or 0.0]
        resting_kw = machine.off_kw if station.state == "off" else machine.idle_kw
        mean_kw, most_kw = sum(rated) / len(rated) - resting_kw, max(rated) - resting_kw
        if ts + mode.run_minutes * 60 > self._opened_ts + self._interval_seconds:
            allowed_kw = min(allowed_kw, next_kw)
        ahead = np.array([ts, ts + self._interval_seconds])
        feeders = [each for each in self._feeders.values() if machine.id in each.machines]
        before_kw = self._present_kw + self._paused_kw(self._plant.stations)
        fits = (
            before_kw + mean_kw <= allowed_kw
            and before_kw + most_kw <= cap_kw
            and all(
                each.kw + self._paused_kw(each.machines) + most_kw
                <= each.limits.load_kw(ahead)[0] * self._set_point
                for each in feeders
            )
        )
        if not (fits or task.cannot_wait or self._held_in_vain(ts)):
            self._refused_ts = ts
            return False
        for feeder in feeders:
            feeder.kw += most_kw
        self._granted_kw += mean_kw
        self._granted_ts = ts
        return True

    def _paused_kw(self, machines: Iterable[str]) -> float:
        """What will come back of the runs that were in a break when the meter was last read."""
        return sum(
            max(station.task.mode.profile_kw or [station.task.mode.kw or 0.0])
            - station.machine.idle_kw
            for station in map(self._plant.stations.__getitem__, machines)
            if station.task
            and station.calendar.rule == "pause"
            and station.task.start_ts <= self._read_ts
            and not station.calendar.is_open(self._read_ts)
        )

    def _held_in_vain(self, ts: float) -> bool:
        """The longest shed time: nothing runs and no higher limit is coming, so work goes on."""
        plant = self._plant
        idle_ts = plant.log.ran[-1].end_ts if plant.log.ran else self._began_ts
        if plant.working or ts < idle_ts + _LONGEST_HOLD_SECONDS:
            return False
        edges = ts + np.arange(0.0, 86_400 + 1, min(43_200, self._interval_seconds))
        limits = np.minimum(self._limits.load_kw(edges), self._limits.demand_kw(edges[:-1]))
        each = (limits, *(feeder.limits.load_kw(edges) for feeder in self._feeders.values()))
        return all(own.max() <= own[0] for own in each)

    def _shed(self, ts: float) -> list[Message]:
        """Switch off idle machines with no work waiting, the hungriest first."""
        allowed_kw, _, cap_kw = self._ceilings
        over_kw = self._present_kw - min(allowed_kw, cap_kw)
        if ts - self._refused_ts <= self.every_seconds:
            over_kw = math.inf
        commands: list[Message] = []
        if over_kw <= 0:
            return commands
        plant = self._plant
        for station in sorted(plant.stations.values(), key=lambda each: -each.machine.idle_kw):
            machine, rule = station.machine, station.machine.turn_off
            if over_kw <= 0 or rule is None or station.state != "idle":
                continue
            # An operator would not let it switch a machine whose next work is about to arrive.
            needed_ts = min((task.planned_ts for task in station.queue), default=math.inf)
            if needed_ts < ts + max(rule.min_gap_minutes * 60, station.restart_seconds):
                continue
            command = Command(
                id=f"shed-{self._commands}",
                machine=machine.id,
                action="turn_off",
                expires=local_iso(ts + self.every_seconds, plant.scenario.zone),
                expires_ts=ts + self.every_seconds,
                reason="the metering interval is forecast to pass its limit",
                ready_ts=None if needed_ts == math.inf else needed_ts,
            )
            if machine.idle_kw > machine.off_kw and not danger(command, station, ts, ()):
                commands.append(command)
                self._commands += 1
                over_kw -= machine.idle_kw - machine.off_kw
        return commands
