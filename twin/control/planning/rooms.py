"""What a projected run must find room in: the crews, and where asked for, the supply."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from twin.model.arrays import Flags, Floats, Ints
from twin.model.problem import Problem
from twin.model.rule_arrays import TOLERANCE_UNITS
from twin.model.schedule import Off

TOLERANCE_KW = 1e-3


class CrewRoom:
    """What is left of each resource in each step."""

    def __init__(self, problem: Problem, steps: int) -> None:
        self._needs, self._left = problem.needs, problem.capacity(steps)
        self._most = self._left.max(axis=1, initial=0)

    def _uses(self, mode: int, working: Ints) -> list[tuple[int, float, Ints]]:
        needs, inside = self._needs, working[working < self._left.shape[1]]
        return [
            (needs.resource[need], needs.amount[need], inside[: needs.steps[need]])
            for need in range(needs.first_need[mode], needs.first_need[mode + 1])
        ]

    def wait_steps(self, mode: int, working: Ints) -> int:
        """0 if a run in these steps has all that it needs, or never can; else a least wait."""
        for resource, amount, steps in self._uses(mode, working):
            left = self._left[resource]
            short = np.flatnonzero(left[steps] < amount - TOLERANCE_UNITS)
            if len(short) and amount <= self._most[resource] + TOLERANCE_UNITS:
                enough = left[steps[short[0]] :] >= amount - TOLERANCE_UNITS
                if enough.any():
                    unbroken = steps[short[0]] - working[0] == short[0]
                    return int(enough.argmax() + short[0]) if unbroken else 1
        return 0

    def book(self, mode: int, working: Ints) -> None:
        for resource, amount, steps in self._uses(mode, working):
            self._left[resource, steps] -= amount


class _Run(NamedTuple):
    added_kw: Floats
    rows: list[int]
    """The caps on the load that it counts towards."""
    hopeless: bool
    """It breaks a limit even in a resting plant."""


class SupplyRoom:
    """The power that is left under each limit, as the guard will see it when the time comes."""

    def __init__(self, problem: Problem, steps: int, offs: Sequence[Off]) -> None:
        self._problem, self.steps = problem, steps
        machines, supply, feeders = problem.machines, problem.supply(steps), problem.feeders(steps)
        self._member = np.vstack((np.ones(len(machines.off_kw), bool), feeders.member))
        kw = np.vstack((supply.other_kw, feeders.base_kw))
        kw += (self._member @ machines.lead_kw)[:, None]
        stay_off = [Off(machine, 0, None) for machine in np.flatnonzero(machines.off_now).tolist()]
        for machine, off, ready in [
            *offs,
            *(each for each in stay_off if each[0] not in {o[0] for o in offs}),
        ]:
            until = steps if ready is None else max(off, ready - machines.restart_steps[machine])
            kw[self._member[:, machine], off:until] -= (
                machines.lead_kw[machine] - machines.off_kw[machine]
            )
        self._left_kw = np.vstack((supply.limit_kw, feeders.limit_kw)) - kw
        self._capped = np.isfinite(self._left_kw).any(axis=1)
        self._most_kw = self._left_kw.max(axis=1)

        self._interval, self._length = problem.interval_of_steps(steps), supply.interval_steps
        limit_kw = problem.demand_limits(problem.interval_edges(steps))
        self._left_energy = limit_kw * self._length - np.bincount(
            self._interval, kw[0], len(limit_kw)
        )
        self._most_energy = float((limit_kw[self._interval] - kw[0]).max()) * self._length
        self._left_energy[0] -= supply.drawn_kwh / problem.step_hours
        self._metered = bool(np.isfinite(limit_kw).any())
        self._rows = [np.flatnonzero(fed & self._capped).tolist() for fed in self._member.T]
        self._runs: dict[int, _Run] = {}

    def _run(self, mode: int) -> _Run:
        if mode not in self._runs:
            problem, most_energy = self._problem, self._most_energy + TOLERANCE_KW
            machine = problem.modes.machine[mode]
            kw = np.maximum(problem.profile(mode) - problem.machines.lead_kw[machine], 0)
            peak_kw, rows = kw.max(), self._rows[machine]
            hopeless = any(peak_kw > self._most_kw[row] + TOLERANCE_KW for row in rows) or (
                peak_kw * self._length > most_energy
                and least_interval_energy(kw, self._length) > most_energy
            )
            self._runs[mode] = _Run(kw, rows, hopeless)
        return self._runs[mode]

    def _shown(self, working: Ints) -> Ints:
        return (
            working if len(working) and working[-1] < self.steps else working[working < self.steps]
        )

    def fits(self, mode: int, working: Ints) -> bool:
        """Whether a run keeps every limit. One that cannot even in a resting plant is not held."""
        steps = self._shown(working)
        if len(steps) == 0 or (run := self._run(mode)).hopeless:
            return True
        added_kw = run.added_kw[: len(steps)]
        if self._metered:
            energy = np.bincount(self._interval[steps], added_kw, len(self._left_energy))
            if _exceeds(energy, self._left_energy):
                return False
        return not any(_exceeds(added_kw, self._left_kw[row, steps]) for row in run.rows)

    def book(self, mode: int, working: Ints) -> None:
        if len(steps := self._shown(working)):
            run = self._run(mode)
            added_kw = run.added_kw[: len(steps)]
            self._left_energy -= np.bincount(
                self._interval[steps], added_kw, len(self._left_energy)
            )
            for row in run.rows:
                self._left_kw[row, steps] -= added_kw

    def broken_intervals(self) -> Flags:
        """The metering intervals in which a limit is broken even so."""
        over = (self._left_kw < -TOLERANCE_KW).any(axis=0)
        counts = np.bincount(self._interval, over, len(self._left_energy))
        return (counts > 0) | (self._left_energy < -TOLERANCE_KW)


def _exceeds(added: np.ndarray, left: Floats) -> bool:
    return bool(np.count_nonzero(added > np.maximum(left + TOLERANCE_KW, 0)))


def least_interval_energy(kw: Floats, interval_steps: int) -> float:
    """The kW·steps of a run's heaviest metering interval, when it starts at the best time."""
    total = np.concatenate(([0], kw.cumsum()))
    edges = np.arange(-interval_steps, len(kw) + interval_steps, interval_steps)
    leads = np.arange(0, interval_steps, max(1, interval_steps // 30))
    energy = np.diff(total[(edges + leads[:, None]).clip(0, len(kw))], axis=1)
    return float(energy.max(axis=1).min())
