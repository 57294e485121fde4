"""Admits the next starts one by one to the load that is committed, each where it first fits."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from twin.control.admission import courses
from twin.control.admission.courses import NEVER_MINUTES, SAMPLES, Added, Room
from twin.control.admission.gate import Ceiling, Gate, Start
from twin.model.arrays import TOLERANCE_KW, Floats

SECOND_THOUGHTS = 6
"""A start that was admitted is withdrawn only at this many times the level."""
PLACE_LEVEL = 0.3
"""The chance with which a start may take the place that is kept for a held one. That is judged
again when its time comes, so the cost is a longer hold and not a breach."""
LATER_FACTOR = 3
"""A start is put off to a time that fits at this many times the level, as doubt shrinks by then."""
SHORTEST_HOLD_MINUTES = 2
"""So that a start does not creep forward by a revision at every step."""
RELEASE_MINUTES = 4
"""A held start is brought back only if that gains as much."""
CAUTION = 1.5
"""Standard deviations that are added where an excess is weighed, and not just forbidden."""
ALIKE_SHARE = 0.01
"""Excesses that differ by less than this share of the limit are equally bad."""


class Breach(NamedTuple):
    """What a start would have risked."""

    ceiling: Ceiling
    chance: float
    kw: float
    limit_kw: float


class Hold(NamedTuple):
    """A start that must wait until `minute`. With no breach, it keeps its place behind another."""

    start: Start
    minute: float
    breach: Breach | None
    behind: Start | None = None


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
    """Those of the admitted that had been held for longer."""
    pressures: list[Pressure] = field(default_factory=list)


class _Course(NamedTuple):
    """One way to let a start go, in each sample."""

    picked: Floats
    end: Floats
    added: list[Added | None]
    """Per room."""


def rule_on(gate: Gate) -> Ruling:
    return _Guard(gate).rule()


class _Guard:
    def __init__(self, gate: Gate) -> None:
        self.gate, self.ruling = gate, Ruling()
        self.committed = [Room(ceiling) for ceiling in gate.ceilings]
        self.rooms = self.committed
        """As `committed`, and once a start is held, with the place that is kept for it."""
        self.running_ends: dict[str, Floats] = {}
        self.taken: dict[str, list[tuple[float, _Course]]] = defaultdict(list)
        self.held: dict[str, tuple[Start, float]] = {}
        self.offers: dict[tuple[str, int], _Course] = {}
        """What the line may still do with each operation that was withdrawn."""
        self.columns = {start: 3 * place for place, start in enumerate(gate.starts)}

    def rule(self) -> Ruling:
        starts = self.gate.starts
        for start in (each for each in starts if each.standing == "running"):
            course = self._course(start, np.full(SAMPLES, start.from_minute), started=True)
            self.running_ends[start.machine] = course.end
            self._commit(course)
        for start in (each for each in starts if each.standing == "withdrawn"):
            course = self._course(start, self._picked(start, start.from_minute))
            self.offers[start.job, start.operation] = course
            self._commit(course)
        waiting = [each for each in starts if each.standing not in ("running", "withdrawn")]
        for start in self._in_turn(waiting):
            self._decide_in_place_of_its_offer(start)
        for room in self.committed:
            kw, sd_kw = room.without()
            chance = courses.chance_over(room.ceiling.limit_kw, kw, sd_kw).mean(axis=0)
            spread_kw = np.sqrt(sd_kw**2 + kw.var(axis=0))
            self.ruling.pressures.append(Pressure(room.ceiling, kw.mean(axis=0), spread_kw, chance))
        return self.ruling

    def _in_turn(self, starts: list[Start]) -> list[Start]:
        """Those that cannot be held come first. On one machine the line decides the order."""
        ranked = sorted(
            starts, key=lambda each: (not each.fixed, each.standing != "admitted", each.neglected)
        )
        queues: dict[str, list[Start]] = defaultdict(list)
        for start in ranked:
            queues[start.machine].append(start)
        for queue in queues.values():
            if len(queue) > 1:
                queue.sort(
                    key=lambda each: (
                        max(0.0, float(np.median(self._picked(each, each.from_minute)))),
                        each.from_minute,
                    )
                )
        return [queues[start.machine].pop(0) for start in ranked]

    def _picked(self, start: Start, from_minute: float) -> Floats:
        """When the line would take the work up."""
        picked = np.full(SAMPLES, max(from_minute, start.ready_minute))
        for machine in start.after_machines:
            if machine in self.running_ends:
                picked = np.maximum(picked, self.running_ends[machine] + start.wait_minutes)
        picked = np.maximum(picked, self.running_ends.get(start.machine, -NEVER_MINUTES))
        for listed_minute, other in self.taken.get(start.machine, ()):
            first = (
                other.picked <= picked if listed_minute <= from_minute else other.picked < picked
            )
            picked = np.where(first | (other.picked <= 0), np.maximum(picked, other.end), picked)
        return courses.next_open(self.gate.hours.get(start.machine), picked, start.draw.minutes)

    def _course(self, start: Start, picked: Floats, started: bool = False) -> _Course:
        gate, column, begin = self.gate, self.columns[start], picked
        if not started:
            delay = courses.delays(gate, column + 1)
            begin, unseen = picked + delay, -gate.unseen_minutes.get(start.machine, 0.0)
            overdue = begin < unseen
            begin = np.where(overdue, np.roll(delay, 1) / 2, begin)
            if start.until_minute is not None:
                # Not seen by now, it is either slow to begin or was never picked up.
                slow = (picked > -gate.longest_delay_minutes) & (np.arange(SAMPLES) % 4 == 0)
                gone = (overdue & ~slow) | (picked > start.until_minute)
                begin = np.where(gone, NEVER_MINUTES, begin)
        parts: list[list[Added]] = [[] for _ in self.rooms]
        ends: list[Floats] = []
        for place, run in enumerate((start, *start.chain)):
            hours = gate.hours.get(run.machine)
            if place:
                begin = ends[-1] + run.wait_minutes + courses.delays(gate, column + 7 * place)
            stretch = courses.stretches(run.draw.minutes_spread, column + 11 * place)
            ends.append(courses.ends(hours, begin, stretch * run.draw.minutes))
            for room, own in zip(self.rooms, parts, strict=True):
                if added := room.added(run.machine, run.draw, hours, begin, stretch):
                    own.append(added)
        return _Course(picked, ends[0], [courses.joined(own) if own else None for own in parts])

    def _commit(self, course: _Course, sign: int = 1) -> None:
        for rooms in {id(self.committed): self.committed, id(self.rooms): self.rooms}.values():
            for room, added in zip(rooms, course.added, strict=True):
                room.add(added, sign)

    def _keep_place(self, start: Start, minute: float, course: _Course) -> None:
        if self.rooms is self.committed:
            self.rooms = [room.copy() for room in self.committed]
        for room, added in zip(self.rooms, course.added, strict=True):
            room.add(added)
        self.held[start.machine] = start, max(minute, float(np.quantile(course.end, 0.25)))

    def _decide_in_place_of_its_offer(self, start: Start) -> None:
        """An operation runs once. Unless it is admitted, its withdrawn start keeps its room."""
        offer = self.offers.get((start.job, start.operation))
        if offer:
            self._commit(offer, -1)
        self._decide(start)
        if offer and start not in self.ruling.admitted:
            self._commit(offer)

    def _decide(self, start: Start) -> None:
        gate = self.gate
        picked = self._picked(start, start.from_minute)
        if start.standing == "held":
            if start.machine not in self.held and not self._released(start):
                self._keep_place(start, start.from_minute, self._course(start, picked))
            return
        if picked.min() > gate.window_minutes:
            return
        course, admitted = self._course(start, picked), start.standing == "admitted"
        if start.fixed:
            breach = None
        elif admitted:
            breach = self._breach(course, gate.level * SECOND_THOUGHTS, self.committed)
        else:
            breach = self._misfit(course, gate.level)
        minute, behind = start.from_minute, None
        if breach is not None or (not start.fixed and self._bill(course)[0] > 0):
            before, earliest = self.held.get(start.machine, (None, -math.inf))
            later, course = self._best_time(start, course, earliest, must_move=breach is not None)
            if later is not None:
                minute, behind = later, before if later <= earliest + gate.step_minutes else None
                breach = breach or self._bill(self._course(start, picked))[1]
                self.ruling.holds.append(Hold(start, minute, breach, behind))
                if admitted:
                    self._commit(self._course(self._withdrawn(start), picked))
        if minute > gate.window_minutes:
            self._keep_place(start, minute, course)
        else:
            self.ruling.admitted.append(start)
            self.taken[start.machine].append((minute, course))
            self._commit(course)

    def _released(self, start: Start) -> bool:
        """Let a held start go at once, if there is room well before its time after all."""
        gate = self.gate
        if (
            start.planned_minute is None
            or start.from_minute < gate.window_minutes + RELEASE_MINUTES
        ):
            return False
        minute = gate.first_step_minute
        picked = self._picked(start, gate.window_minutes / 2)
        if start.planned_minute > 0 or np.median(picked) > gate.window_minutes:
            return False
        course = self._course(start, picked)
        if self._misfit(course, gate.level) is not None or self._bill(course)[0] > 0:
            return False
        if self._misfit(self._course(start, self._picked(start, 0.0)), gate.level) is not None:
            return False
        self.ruling.released.append(start)
        self.ruling.admitted.append(start)
        self.taken[start.machine].append((minute, course))
        self._commit(course)
        return True

    def _withdrawn(self, start: Start) -> Start:
        until_minute = self.gate.window_minutes / 2
        withdrawn = replace(start, until_minute=until_minute)
        self.columns[withdrawn] = self.columns[start]
        return withdrawn

    def _later_minutes(self, start: Start, earliest: float) -> Iterator[float]:
        """Steps of the plan's grid: every one at first, then ever fewer."""
        gate, count = self.gate, 0
        step = max(gate.step_minutes, 0.25)
        minute = gate.first_step_minute
        since = max(start.from_minute + min(SHORTEST_HOLD_MINUTES, 2 * step), earliest, 0.0)
        minute += (math.floor((since - minute) / gate.step_minutes) + 1) * gate.step_minutes
        while minute <= gate.reach_minutes or not count:
            yield minute
            count += 1
            minute += math.ceil((1 + count // 6) * step / gate.step_minutes) * gate.step_minutes

    def _best_time(
        self, start: Start, now: _Course, earliest: float, must_move: bool
    ) -> tuple[float | None, _Course]:
        """The cheapest time that fits. None is the published one."""
        gate = self.gate
        tried: list[tuple[float | None, _Course]] = [(None, now)]
        best = None if must_move else (self._bill(now)[0], tried[0])
        likely = max(0.0, float(np.median(now.picked)))
        for minute in self._later_minutes(start, max(earliest, float(now.picked.min()) - 1)):
            waited = max(0.0, minute - likely)
            late = 0.0 if start.slack_minutes is None else max(0.0, waited - start.slack_minutes)
            cost = start.late_cost_per_minute * late + gate.move_cost * waited
            if best and cost >= best[0]:
                break
            course = self._course(start, self._picked(start, minute))
            if np.median(course.picked) > gate.reach_minutes + gate.step_minutes and len(tried) > 1:
                break  # It would begin after the closed hours, beyond what the ceilings show.
            tried.append((minute, course))
            level = gate.level * (LATER_FACTOR if minute > gate.window_minutes else 1)
            if self._misfit(course, level) is None:
                cost += self._bill(course)[0]
                if best is None or cost < best[0]:
                    best = cost, tried[-1]
        return best[1] if best else self._least_harm(start, tried)

    def _least_harm(
        self, start: Start, tried: list[tuple[float | None, _Course]]
    ) -> tuple[float | None, _Course]:
        """No time in reach fits. If none would in a resting plant either, waiting cannot help.

        Such a run goes at the first time that is about as good as it will ever get.
        """
        resting = [Room(ceiling) for ceiling in self.gate.ceilings]
        alone = [self._breach(course, self.gate.level, resting) for _, course in tried]
        if not all(alone) or any(breach.ceiling.eases_later for breach in alone if breach):
            return tried[-1]
        held_minutes = max(0.0, -(start.planned_minute or 0.0))
        alike = ALIKE_SHARE * min(5.0, 1 + held_minutes / 15 + 2 * (start.standing == "admitted"))
        least = min(self._excess(course, resting) for _, course in tried)
        good = (each for each in tried if self._excess(each[1], self.rooms) <= least + alike)
        return next(good, tried[-1])

    def _misfit(self, course: _Course, level: float) -> Breach | None:
        """What a start would risk with the committed load, or with the places that are kept."""
        breach = self._breach(course, level, self.committed)
        if breach is None and self.rooms is not self.committed:
            return self._breach(course, max(level, PLACE_LEVEL), self.rooms)
        return breach

    def _breach(self, course: _Course, level: float, rooms: list[Room]) -> Breach | None:
        """The limit that a start would put at risk. One that adds next to nothing is let go."""
        for room, added in zip(rooms, course.added, strict=True):
            if added is None or room.ceiling.what == "bill":
                continue
            kw, sd_kw = room.with_(added)
            adds = added.kw > TOLERANCE_KW
            chances = room.chances(added.cells, kw, sd_kw) * adds
            chance = float(chances.max(axis=1).mean())
            if level < chance <= 3 * level:
                before = room.chances(added.cells, *room.without(added.cells)) * adds
                chance *= chance - float(before.max(axis=1).mean()) > level / 2
            if chance > level:
                worst = int(chances.sum(axis=0).argmax())
                limit_kw = float(room.ceiling.limit_kw[added.cells][worst])
                over_kw = np.maximum(kw[:, worst], limit_kw + 0.4 * sd_kw[worst])
                reached_kw = float(np.average(over_kw, weights=chances[:, worst]))
                return Breach(room.ceiling, chance, reached_kw, limit_kw)
        return None

    def _excess(self, course: _Course, rooms: list[Room]) -> float:
        """How far a start takes the load over a limit, with caution and as a share of it."""
        shares = [0.0]
        for room, added in zip(rooms, course.added, strict=True):
            if added is not None and room.ceiling.what != "bill":
                kw, sd_kw = room.with_(added)
                limit_kw = room.ceiling.kept_kw[added.cells]
                share = (kw + 2 * CAUTION * sd_kw) / np.maximum(limit_kw, 1e-3) - 1
                shares.append(float((share.clip(0) * (added.kw > TOLERANCE_KW)).max(axis=1).mean()))
        return max(shares)

    def _bill(self, course: _Course) -> tuple[float, Breach | None]:
        """What a start is expected to add to the demand charges, and where."""
        cost, dearest = 0.0, None
        for room, added in zip(self.rooms, course.added, strict=True):
            if added is not None and room.ceiling.what == "bill":
                limit_kw = room.ceiling.limit_kw[added.cells]
                (kw, sd_kw), (before_kw, before_sd_kw) = room.with_(added), room.without()
                paid_kw = (before_kw + CAUTION * before_sd_kw - room.ceiling.limit_kw).max(axis=1)
                over_kw = (kw + CAUTION * sd_kw - limit_kw).max(axis=1)
                more_kw = float((over_kw - paid_kw.clip(0)).clip(0).mean())
                if more_kw > 0:
                    cost += more_kw * room.ceiling.cost_per_kw
                    worst = int((kw.mean(axis=0) - limit_kw).argmax())
                    chance = float(room.chances(added.cells, kw, sd_kw)[:, worst].mean())
                    reached_kw = float(kw[:, worst].mean() + CAUTION * sd_kw[worst])
                    dearest = Breach(room.ceiling, chance, reached_kw, float(limit_kw[worst]))
        return cost, dearest
