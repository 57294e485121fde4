"""A run that a breakdown holds, and whose rest goes to another machine."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from twin.control.estimate.beliefs import Beliefs
from twin.control.estimate.facts import Fact
from twin.control.orders import Key


def taken_off(beliefs: Beliefs, key: Key, ts: float) -> Fact | None:
    """The fact that a run waits again with its rest. None, unless a breakdown holds it."""
    run = beliefs.run_of.get(key)
    if run is None or run.end_ts is not None or not beliefs.is_down(run.machine):
        return None
    worked = run.worked_minutes(beliefs.model.calendars[run.machine], ts)
    starts = (f.id for f in beliefs.log.of_job(key[0]) if f.key == key and f.type == "started")
    fact = Fact("waiting", ts, run.machine, *key, worked_minutes=worked, overrules=tuple(starts))
    return fact.with_id()


def gone_on_after_all(beliefs: Beliefs, machine: str) -> Iterator[Fact]:
    """A repaired machine that works again, unbooked, is going on with the part that it held."""
    run = beliefs.current(machine)
    if run is None or not run.metered or beliefs.is_down(machine):
        return
    for fact in beliefs.log.on_machine(machine):
        if fact.is_rest and fact.key and not fact.exported:
            order = beliefs.orders.get(fact.key[0])
            is_first = not any(fact.ts < each.start_ts for each in beliefs.runs[machine][:-1])
            if order and fact.key[1] in order.ahead and is_first and not run.named:
                yield replace(fact, undone=True)
