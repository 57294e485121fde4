"""The one rule: a start goes if it adds less than `level` to the chance of a breach.

Starts are taken in order of rank. One that must wait is given the first time that fits, and keeps
that place against those that rank lower, as in backfilling (Lifka, 1995).
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from twin.control.admission.committed import Breach, Committed, Course
from twin.control.admission.problem import AdmissionProblem, Ceiling, Start
from twin.control.parameters import (
    LATER_FACTOR,
    RELEASE_MINUTES,
    RESERVE_LEVEL,
    RESERVE_PATIENCE_MINUTES,
    RESERVED_LEVEL,
    SAMPLES,
    SECOND_THOUGHTS,
    SHORTEST_HOLD_MINUTES,
)
from twin.control.predict.load_samples import LoadSamples, chance_over
from twin.model.arrays import Floats


class Hold(NamedTuple):
    """A start that must wait until `minute`."""

    start: Start
    minute: float
    breach: Breach
    behind: Start | None = None
    """A held start on its machine that goes first."""


class Pressure(NamedTuple):
    """How the committed load stands against one ceiling, cell by cell."""

    ceiling: Ceiling
    mean_kw: Floats
    sd_kw: Floats
    chance: Floats


@dataclass
class Ruling:
    """A start that is in neither list cannot come before the next step."""

    admitted: list[Start] = field(default_factory=list)
    holds: list[Hold] = field(default_factory=list)
    released: list[Start] = field(default_factory=list)
    """Those of the admitted that had been published for later."""
    pressures: list[Pressure] = field(default_factory=list)


def rule_on(problem: AdmissionProblem) -> Ruling:
    return _Guard(problem).rule()


def _key(start: Start) -> tuple[str, int]:
    return start.job, start.operation


class _Guard:
    def __init__(self, problem: AdmissionProblem) -> None:
        self._problem, self._ruling, self._committed = problem, Ruling(), Committed(problem)
        self._reserved: list[LoadSamples] | None = None
        """As the committed load, with the places that are kept for held starts."""
        self._held: dict[str, tuple[Start, float]] = {}
        self._unbidden: dict[tuple[str, int], tuple[Start, Floats, Course]] = {}
        self._lifts: dict[Start, list[float]] = {}

    def rule(self) -> Ruling:
        starts, committed = defaultdict[str, list[Start]](list), self._committed
        for start in self._problem.starts:
            waits = start.standing in ("admitted", "due", "held")
            starts["waiting" if waits else start.standing].append(start)
        for part, start in enumerate(starts["running"]):
            committed.add_running(start, part % 2)
        offers = {}
        for start in starts["withdrawn"]:
            picked = committed.picked(start, start.from_minute)
            offers[_key(start)] = committed.course(start, picked, start.until_minute)
            self._commit(offers[_key(start)])
        for start in starts["unbidden"]:
            self._expect_unbidden(start, committed.part_there(start))
        for start in self._in_turn(starts["waiting"]):
            # An operation runs once. Unless it is admitted, its withdrawn start keeps its room.
            if offer := offers.get(_key(start)):
                self._commit(offer, -1)
            if not self._decide(start) and offer:
                self._commit(offer)
        for load in committed.loads:
            kw, sd_kw = load.load(slice(None))
            chance = chance_over(load.ceiling.limit_kw + load.ceiling.room_kw, kw, sd_kw).mean(
                axis=0
            )
            spread_kw = np.sqrt(sd_kw**2 + kw.var(axis=0))
            self._ruling.pressures.append(
                Pressure(load.ceiling, kw.mean(axis=0), spread_kw, chance)
            )
        return self._ruling

    def _in_turn(self, starts: list[Start]) -> list[Start]:
        """Those that cannot be held come first. On one machine the line decides the order."""
        ranked = sorted(
            starts, key=lambda s: (not s.fixed, s.standing != "admitted", not s.pinned, s.neglected)
        )
        queues: dict[str, list[Start]] = defaultdict(list)
        for start in ranked:
            queues[start.machine].append(start)

        def place(start: Start) -> tuple[float, float]:
            minute = start.from_minute
            if start.standing == "held":
                minute = minute if start.planned_minute is None else start.planned_minute
            picked = self._committed.picked(start, minute)
            return max(0.0, float(np.sort(picked)[SAMPLES // 2])), minute

        for queue in queues.values():
            if len(queue) > 1:
                queue.sort(key=lambda start: (start.standing != "admitted", *place(start)))
        return [queues[start.machine].pop(0) for start in ranked]

    def _decide(self, start: Start) -> bool:
        """Returns whether it is admitted."""
        problem, committed, level = self._problem, self._committed, self._problem.level
        picked = committed.picked(start, start.from_minute)
        if start.standing == "held":
            if start.machine in self._held:
                return False
            if course := self._sooner(start):
                self._ruling.released.append(start)
                return self._admit(start, problem.first_step_minute, course)
            self._keep_place(start, start.from_minute, committed.course(start, picked))
            return False
        if picked.min() > problem.window_minutes:
            return False
        course, admitted = committed.course(start, picked), start.standing == "admitted"
        if start.fixed:
            return self._admit(start, start.from_minute, course)
        if admitted or start.pinned:
            breach = committed.breach(course, level * SECOND_THOUGHTS, lift_kw=self._lift(start))
        else:
            breach = self._misfit(start, course, level)
        cost, peak = committed.bill(course, self._reserved or committed.loads)
        before, earliest = self._held.get(start.machine, (None, -math.inf))
        later = self._later(start, course, earliest, math.inf if breach else cost)
        if later is None or not (cause := breach or peak):
            return self._admit(start, start.from_minute, course)
        minute, later_course = later
        behind = before if minute <= earliest + problem.step_minutes else None
        self._ruling.holds.append(Hold(start, minute, cause, behind))
        if admitted:  # The line may not hear of this in time.
            self._commit(committed.course(start, picked, problem.window_minutes / 2))
        if minute <= problem.window_minutes:
            return self._admit(start, minute, later_course)
        self._keep_place(start, minute, later_course)
        return False

    def _sooner(self, start: Start) -> Course | None:
        """The course of a held start, if it can go at once and well before its time."""
        problem, committed = self._problem, self._committed
        if start.planned_minute is None or start.planned_minute > problem.window_minutes:
            return None
        picked = committed.picked(start, 0.0)
        if start.fixed:
            return (
                committed.course(start, picked) if picked.min() <= problem.window_minutes else None
            )
        too_late = start.from_minute < problem.window_minutes + RELEASE_MINUTES
        if too_late or np.sort(picked)[SAMPLES // 2] > problem.window_minutes:
            return None
        course = committed.course(start, picked)
        if self._misfit(start, course, problem.level):
            return None
        return None if committed.bill(course, self._reserved or committed.loads)[0] else course

    def _later(
        self, start: Start, now: Course, earliest: float, cost_now: float
    ) -> tuple[float, Course] | None:
        """The cheapest later time that fits, if that costs less than going now."""
        problem, committed, best, last = self._problem, self._committed, None, None
        likely = max(0.0, float(np.sort(now.picked)[SAMPLES // 2]))
        for minute in self._later_minutes(start, max(earliest, float(now.picked.min()) - 1)):
            waited = max(0.0, minute - likely)
            late = 0.0 if start.slack_minutes is None else max(0.0, waited - start.slack_minutes)
            cost = start.late_cost_per_minute * late + problem.move_cost * waited
            overdue = start.deadline_minutes is not None and waited > start.deadline_minutes
            if cost >= cost_now or (overdue and cost_now < math.inf):
                break
            last = minute, committed.course(start, committed.picked(start, minute))
            level = problem.level * (LATER_FACTOR if minute > problem.window_minutes else 1)
            if self._misfit(start, last[1], level) is None:
                cost += committed.bill(last[1], self._reserved or committed.loads)[0]
                if cost < cost_now:
                    best, cost_now = last, cost
        return last if cost_now == math.inf else best

    def _later_minutes(self, start: Start, earliest: float) -> Iterator[float]:
        """Steps of the plan's grid: every one at first, then ever fewer."""
        problem, count, grid = self._problem, 0, self._problem.step_minutes
        step, minute = max(grid, 0.25), problem.first_step_minute
        since = max(start.from_minute + min(SHORTEST_HOLD_MINUTES, 2 * step), earliest, 0.0)
        minute += (math.floor((since - minute) / grid) + 1) * grid
        while minute <= problem.reach_minutes or not count:
            yield minute
            count += 1
            minute += math.ceil((1 + count // 4) * step / grid) * grid

    def _misfit(self, start: Start, course: Course, level: float) -> Breach | None:
        """What a start would risk with the committed load, or with the places that are kept."""
        committed, lift_kw = self._committed, self._lift(start)
        breach = committed.breach(course, level, lift_kw=lift_kw)
        if breach is None and self._reserved:
            breach = committed.breach(course, max(level, RESERVED_LEVEL), self._reserved, lift_kw)
        patient = start.held_minutes < RESERVE_PATIENCE_MINUTES
        if breach is None and patient and (self._unbidden or start.successor):
            others = [each for key, each in self._unbidden.items() if key != _key(start)]
            with_it = [
                committed.unbidden(other, there, (start.machine, course))
                if start.machine in (other.machine, *other.other_machines)
                else own
                for other, there, own in others
            ]
            if start.successor:
                there = course.end + start.successor.wait_minutes
                with_it.append(committed.unbidden(start.successor, there, (start.machine, course)))
            unbidden = [own for _, _, own in others], with_it
            breach = committed.breach(course, RESERVE_LEVEL, lift_kw=lift_kw, unbidden=unbidden)
        return breach

    def _lift(self, start: Start) -> list[float]:
        """By how much each limit is too low for a run even in a resting plant.

        Waiting cannot help such a run, so it goes when it has the plant to itself. It does wait
        for a limit that will be higher.
        """
        if start not in self._lifts:
            self._lifts[start] = [
                self._lift_kw(start, n) for n in range(len(self._problem.ceilings))
            ]
        return self._lifts[start]

    def _lift_kw(self, start: Start, place: int) -> float:
        problem, committed, ceiling = self._problem, self._committed, self._problem.ceilings[place]
        draws = [run.draw for run in (start, *start.chain)]
        most_kw = max(
            each.kw.max() * (1 + 3 * each.kw_spread) + 3 * each.swing_kw for each in draws
        )
        room_kw = (ceiling.kept_kw - ceiling.rest_kw - 3 * ceiling.sd_kw)[1:]
        if (
            ceiling.what == "bill"
            or ceiling.eases_later
            or most_kw <= room_kw.min(initial=math.inf)
        ):
            return 0.0
        resting, width = [LoadSamples(each) for each in problem.ceilings], np.diff(ceiling.edges)[0]
        offsets = np.arange(0, width, max(problem.every_minutes, width / 15))
        courses = (
            committed.course(start, np.full(SAMPLES, ceiling.edges[1] + at)) for at in offsets
        )
        alone = [
            each._replace(
                added=[added if n == place else None for n, added in enumerate(each.added)]
            )
            for each in courses
        ]

        def fits(lift_kw: float) -> bool:
            lifts = [lift_kw] * len(resting)
            return any(not committed.breach(each, problem.level, resting, lifts) for each in alone)

        # The longer it has waited, the more is taken to be as good as it will ever get.
        slack_kw = 0.01 * min(5.0, start.held_minutes / 15) * float(ceiling.limit_kw.min())
        if fits(-slack_kw):
            return 0.0
        low, high = -slack_kw, most_kw - float(room_kw.min())
        for _ in range(7):
            middle = (low + high) / 2
            low, high = (low, middle) if fits(middle) else (middle, high)
        return high + slack_kw

    def _commit(self, course: Course, sign: int = 1) -> None:
        self._committed.commit(course, sign)
        if self._reserved:
            self._committed.commit(course, sign, self._reserved)

    def _admit(self, start: Start, minute: float, course: Course) -> bool:
        self._ruling.admitted.append(start)
        self._committed.taken[start.machine].append((minute, course))
        self._commit(course)
        self._unbidden.pop(_key(start), None)
        for other, there, _ in list(self._unbidden.values()):
            if start.machine in (other.machine, *other.other_machines):
                self._expect_unbidden(other, there)
        if start.successor:
            self._expect_unbidden(start.successor, course.end + start.successor.wait_minutes)
        return True

    def _expect_unbidden(self, start: Start, there: Floats) -> None:
        course = self._committed.unbidden(start, there, None)
        self._unbidden.pop(_key(start), None)
        if any(course.added):
            self._unbidden[_key(start)] = start, there, course

    def _keep_place(self, start: Start, minute: float, course: Course) -> None:
        self._reserved = self._reserved or [load.copy() for load in self._committed.loads]
        self._committed.commit(course, 1, self._reserved)
        self._held[start.machine] = start, max(minute, float(np.sort(course.end)[SAMPLES // 4]))
