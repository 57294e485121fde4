"""The load that is committed so far, and what one more start would risk on top of it."""

from __future__ import annotations

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from twin.control.admission.problem import AdmissionProblem, Ceiling, Start
from twin.control.parameters import BILL_CAUTION, SAMPLES
from twin.control.predict import load_samples as samples
from twin.control.predict.load_samples import NEVER_MINUTES, Added, LoadSamples, chance_over
from twin.model.arrays import TOLERANCE_KW, Floats

_LOST = 0.5
"""Nothing is added to a cell that is this likely to be over its limit."""
_EVERY_FOURTH = np.arange(SAMPLES) % 4 == 0


class Breach(NamedTuple):
    """What a start would have risked."""

    ceiling: Ceiling
    chance: float
    kw: float
    limit_kw: float
    reserve: bool = False
    """Only together with a start without leave."""


class Course(NamedTuple):
    """One way to let a start go, in each sample."""

    picked: Floats
    end: Floats
    added: list[Added | None]
    """Under each ceiling."""


class Committed:
    """Timing is sampled: when each run is picked up, when it begins, and how long it takes."""

    def __init__(self, problem: AdmissionProblem) -> None:
        self.problem, self.loads = problem, [LoadSamples(each) for each in problem.ceilings]
        self.running_ends: dict[str, Floats] = {}
        self.taken: dict[str, list[tuple[float, Course]]] = defaultdict(list)
        self._delays = np.array(problem.delays_minutes)
        self._columns: dict[tuple[str, int, str], int] = {}

    def _column(self, start: Start) -> int:
        return self._columns.setdefault(
            (start.job, start.operation, start.machine), 3 * len(self._columns)
        )

    def _delay(self, column: int) -> Floats:
        return self._delays[(samples.shares(column) * len(self._delays)).astype(int)]

    def commit(self, course: Course, sign: int = 1, loads: list[LoadSamples] | None = None) -> None:
        for load, added in zip(loads or self.loads, course.added, strict=True):
            load.add(added, sign)

    def add_running(self, start: Start, part: int) -> None:
        """A running one may come in parts, each of its own length."""
        column, begin = self._column(start), np.full(SAMPLES, start.from_minute)
        begin = begin - start.repair_minutes * np.log(samples.shares(column + 1))
        over = _EVERY_FOURTH & start.may_be_over
        course = self._from(start, begin, np.where(over, NEVER_MINUTES, begin), column + 5 * part)
        self.running_ends[start.machine] = np.where(over, 0.0, course.end)
        self.commit(course)

    def part_there(self, start: Start) -> Floats:
        there = np.full(SAMPLES, start.ready_minute)
        for machine in start.after_machines:
            if machine in self.running_ends:
                there = np.maximum(there, self.running_ends[machine] + start.wait_minutes)
        return there

    def picked(self, start: Start, from_minute: float) -> Floats:
        """When the line would take the work up, if it is published for `from_minute`."""
        picked = np.maximum(self.part_there(start), from_minute)
        picked = np.maximum(picked, self.running_ends.get(start.machine, -NEVER_MINUTES))
        for listed_minute, other in self.taken.get(start.machine, ()):
            first = (
                other.picked <= picked if listed_minute <= from_minute else other.picked < picked
            )
            picked = np.where(first | (other.picked <= 0), np.maximum(picked, other.end), picked)
        return samples.next_open(self.problem.hours.get(start.machine), picked, start.draw.minutes)

    def course(self, start: Start, picked: Floats, until_minute: float | None = None) -> Course:
        """With `until_minute`, the line no longer picks the work up after that."""
        problem, column = self.problem, self._column(start)
        delay = self._delay(column + 1)
        overdue = picked + delay < -problem.unseen_minutes.get(start.machine, 0.0)
        begin = np.where(overdue, np.roll(delay, 1) / 2, picked + delay)
        if until_minute is not None:  # Not seen by now, it is slow to begin or was not picked up.
            slow = (picked > -problem.longest_delay_minutes) & _EVERY_FOURTH
            begin = np.where((overdue & ~slow) | (picked > until_minute), NEVER_MINUTES, begin)
        return self._from(start, picked, begin, column)

    def _from(self, start: Start, picked: Floats, begin: Floats, column: int) -> Course:
        parts: list[list[Added]] = [[] for _ in self.loads]
        ends: list[Floats] = []
        for place, run in enumerate((start, *start.chain)):
            hours = self.problem.hours.get(run.machine)
            if place:
                begin = ends[-1] + run.wait_minutes + self._delay(column + 7 * place)
            stretch = samples.stretches(run.draw.minutes_spread, column + 11 * place)
            ends.append(samples.ends(hours, begin, stretch * run.draw.minutes))
            for load, own in zip(self.loads, parts, strict=True):
                if added := load.added(run.machine, run.draw, hours, begin, stretch):
                    own.append(added)
        return Course(picked, ends[0], [samples.joined(own) if own else None for own in parts])

    def unbidden(self, start: Start, there: Floats, also: tuple[str, Course] | None) -> Course:
        """A start without leave comes when the part is there and any of its machines is free."""
        free = np.full(SAMPLES, NEVER_MINUTES)
        for machine in (start.machine, *start.other_machines):
            own = self.running_ends.get(machine, self.problem.free_minutes.get(machine, 0.0))
            others = [course for _, course in self.taken.get(machine, ())]
            for course in others + ([also[1]] if also and also[0] == machine else []):
                own = np.where(
                    course.picked <= np.maximum(own, there), np.maximum(own, course.end), own
                )
            free = np.minimum(free, own)
        hours = self.problem.hours.get(start.machine)
        picked = samples.next_open(hours, np.maximum(there, free), start.draw.minutes)
        return self.course(start, picked, NEVER_MINUTES)

    def breach(
        self,
        course: Course,
        level: float,
        loads: list[LoadSamples] | None = None,
        lift_kw: list[float] | None = None,
        unbidden: tuple[list[Course], list[Course]] = ([], []),
    ) -> Breach | None:
        """The limit whose chance of a breach a start would raise by more than `level`.

        `unbidden` are the starts that may be made without leave, without this one and with it.
        """
        for place, (load, added) in enumerate(zip(loads or self.loads, course.added, strict=True)):
            if added is None or load.ceiling.what == "bill":
                continue
            kept_kw = load.ceiling.kept_kw + (lift_kw[place] if lift_kw else 0.0)
            kw, sd_kw = load.load(added.cells, added)
            chances = chance_over(kept_kw[added.cells], kw, sd_kw) * (added.kw > TOLERANCE_KW)
            chance, reserve = float(chances.max(axis=1).mean()), False
            if level < chance <= max(_LOST, level):
                before = chance_over(kept_kw[added.cells], *load.load(added.cells))
                chance *= float((chances - before).max(axis=1).mean()) > level
            if chance <= level and unbidden[1]:
                without, with_it = ([each.added[place] for each in some] for some in unbidden)
                chance, reserve = self._added_risk(load, kept_kw, added, without, with_it), True
            if chance > level:
                worst = int((chances.sum(axis=0) + 1e-9 * kw.mean(axis=0)).argmax())
                limit_kw = float(load.ceiling.limit_kw[added.cells][worst])
                over_kw = np.maximum(kw[:, worst], limit_kw + 0.4 * sd_kw[worst])
                reached_kw = float(np.average(over_kw, weights=chances[:, worst] + 1e-12))
                return Breach(load.ceiling, chance, reached_kw, limit_kw, reserve)
        return None

    def _added_risk(
        self,
        load: LoadSamples,
        kept_kw: Floats,
        added: Added,
        without: list[Added | None],
        with_it: list[Added | None],
    ) -> float:
        last = max(each.cells.stop for each in (added, *with_it) if each)
        cells = slice(added.cells.start, last)
        added = added.within(cells)

        def risk(unbidden: list[Added | None], *more: Added) -> Floats:
            alone = chance_over(kept_kw[cells], *load.load(cells, *more))
            others = (
                chance_over(kept_kw[cells], *load.load(cells, *more, e)) for e in unbidden if e
            )
            return alone + self.problem.unbidden_chance * sum(each - alone for each in others)

        return float((risk(with_it, added) - risk(without)).max(axis=1).clip(0).mean())

    def bill(self, course: Course, loads: list[LoadSamples]) -> tuple[float, Breach | None]:
        """What a start is expected to add to the demand charges, and where."""
        cost, dearest = 0.0, None
        for load, added in zip(loads, course.added, strict=True):
            if added is not None and load.ceiling.what == "bill":
                limit_kw, (kw, sd_kw) = (
                    load.ceiling.limit_kw[added.cells],
                    load.load(added.cells, added),
                )
                before_kw, before_sd_kw = load.load(slice(None))
                paid_kw = (before_kw + BILL_CAUTION * before_sd_kw - load.ceiling.limit_kw).max(
                    axis=1
                )
                over_kw = (kw + BILL_CAUTION * sd_kw - limit_kw).max(axis=1)
                if (more_kw := float((over_kw - paid_kw.clip(0)).clip(0).mean())) > 0:
                    cost += more_kw * load.ceiling.cost_per_kw
                    worst = int((kw.mean(axis=0) - limit_kw).argmax())
                    chance = float(chance_over(limit_kw, kw, sd_kw)[:, worst].mean())
                    reached_kw = float(kw[:, worst].mean() + BILL_CAUTION * sd_kw[worst])
                    dearest = Breach(load.ceiling, chance, reached_kw, float(limit_kw[worst]))
        return cost, dearest
