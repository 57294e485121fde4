"""The log of what people and machines have said. Beliefs follow from it, so any entry can go."""

from __future__ import annotations

import hashlib
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Literal

from twin.control.orders import Key
from twin.telemetry import EventType

FactType = EventType | Literal["waiting", "pinned", "unpinned", "presumed", "unseen", "timed_out"]
"""`waiting` says that an operation has not started. The last three are our own findings: it was
probably done unnoticed, the meter contradicts a booking, and a run has had its time."""
FINDINGS = ("presumed", "unseen", "timed_out")


@dataclass(frozen=True, slots=True)
class Fact:
    """A booking, a correction, a pin or a finding."""

    type: FactType
    ts: float
    machine: str
    job: str | None = None
    operation: int | None = None
    """Its position in the route, if the job is known."""
    start_ts: float | None = None
    """Of a pin, or when an export says that a run began."""
    still_going: bool = False
    """A `started` that is a correction: the run may be older, but it had not ended by `ts`."""
    worked_minutes: float | None = None
    """How much of the run was done before `ts`. With `waiting`, only its rest is left to do."""
    exported: bool = False
    """It came with the order."""
    vague: bool = False
    """Its time or its machine is a guess, so it does not say which of a machine's runs it was."""
    overrules: tuple[str, ...] = ()
    """The facts that do not count while this one stands."""
    undone: bool = False
    by_hand: bool = False
    """It was done at this daemon, so the others have not heard it from the broker."""
    id: str = ""

    @property
    def key(self) -> Key | None:
        return (self.job, self.operation) if self.job and self.operation else None

    @property
    def is_rest(self) -> bool:
        return self.type == "waiting" and self.worked_minutes is not None

    def with_id(self) -> Fact:
        """Its id follows from its content, so every daemon gives it the same."""
        content = self.type, round(float(self.ts), 3), self.machine, self.job, self.operation
        return replace(self, id=hashlib.sha256(repr(content).encode()).hexdigest()[:12])


class FactLog:
    """The only writer of the stored facts."""

    def __init__(self, facts: dict[str, Fact]) -> None:
        self.facts = facts
        self._by_machine: dict[str, set[str]] = defaultdict(set)
        self._by_job: dict[str | None, set[str]] = defaultdict(set)
        self._overrulers: dict[str, set[str]] = defaultdict(set)
        self._in_force: dict[str, list[Fact]] = {}
        self._job_facts: dict[str, list[Fact]] = {}
        for fact in list(facts.values()):
            self.put(fact)

    def put(self, fact: Fact) -> None:
        """Add a fact, or replace the one with its id."""
        self.facts[fact.id] = fact
        self._by_machine[fact.machine].add(fact.id)
        self._by_job[fact.job].add(fact.id)
        for other in fact.overrules:
            self._overrulers[other].add(fact.id)
        self._forget_answers(fact)

    def remove(self, fact: Fact) -> None:
        """Drop a fact for good, and with it those that it overrules."""
        if self.facts.pop(fact.id, None):
            self._by_machine[fact.machine].discard(fact.id)
            self._by_job[fact.job].discard(fact.id)
            if not self._by_job[fact.job]:
                del self._by_job[fact.job]
            self._overrulers.pop(fact.id, None)
            self._forget_answers(fact)
            for other in () if fact.undone else self.overruled_by(fact):
                self.remove(other)

    def overruled_by(self, fact: Fact) -> list[Fact]:
        return [self.facts[name] for name in fact.overrules if name in self.facts]

    def _forget_answers(self, fact: Fact) -> None:
        for each in (fact, *self.overruled_by(fact)):
            self._in_force.pop(each.machine, None)
            self._job_facts.pop(each.job or "", None)

    def is_in_force(self, fact: Fact) -> bool:
        overrulers = (self.facts.get(name) for name in self._overrulers.get(fact.id, ()))
        return not (fact.undone or any(each and not each.undone for each in overrulers))

    def _sorted(self, ids: Iterable[str]) -> list[Fact]:
        facts = filter(self.is_in_force, (self.facts[name] for name in ids))
        return sorted(facts, key=lambda fact: (fact.ts, fact.type != "finished", fact.id))

    def on_machine(self, machine: str) -> list[Fact]:
        """Those in force, in order of time."""
        if machine not in self._in_force:
            self._in_force[machine] = self._sorted(self._by_machine[machine])
        return self._in_force[machine]

    def of_job(self, job: str) -> list[Fact]:
        if job not in self._by_job:
            return []
        if job not in self._job_facts:
            self._job_facts[job] = self._sorted(self._by_job[job])
        return self._job_facts[job]

    def latest(self, machine: str, *types: FactType) -> Fact | None:
        return next((f for f in reversed(self.on_machine(machine)) if f.type in types), None)

    def finish(self, key: Key, last_overlapping: int) -> Fact | None:
        """The booking that shows an operation to be finished: its own, or one further on."""
        bookings = [f for f in self.of_job(key[0]) if f.type in ("started", "finished")]
        own = (f for f in bookings if f.type == "finished" and f.operation == key[1])
        later = (
            f
            for f in bookings
            if (f.operation or 0) > (key[1] if f.type == "finished" else last_overlapping)
        )
        return next(own, None) or next(later, None)

    def denied_ts(self, key: Key) -> float:
        """When someone last said that this operation, or one before it, had not started."""
        denials = (f for f in self.of_job(key[0]) if f.type == "waiting")
        bearing = (
            f for f in denials if f.key == key or (not f.is_rest and (f.operation or 0) < key[1])
        )
        return max((f.ts for f in bearing), default=0.0)

    def pin(self, key: Key) -> Fact | None:
        """The pin that holds an operation, if any."""
        pins = [f for f in self.of_job(key[0]) if f.type in ("pinned", "unpinned") and f.key == key]
        return pins[-1] if pins and pins[-1].type == "pinned" else None
