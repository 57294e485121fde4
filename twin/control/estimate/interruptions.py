"""A run that a breakdown holds, and whose rest goes to another machine."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from twin.control.estimate.beliefs import Beliefs
from twin.control.estimate.facts import Fact
from twin.control.orders import Key
from twin.control.parameters import LIKELY_WEIGHT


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
    """A repaired machine that takes up unlisted work is going on with the part that it held."""
    run = beliefs.current(machine)
    if run is None or not run.metered:
        return
    for fact in beliefs.log.on_machine(machine):
        if fact.is_rest and fact.key and not fact.exported and fact.ts < run.start_ts:
            order = beliefs.orders.get(fact.key[0])
            listed = run.named or (run.keys and run.guesses[0].weight >= LIKELY_WEIGHT)
            is_first = not any(fact.ts < each.start_ts for each in beliefs.runs[machine][:-1])
            if order and fact.key[1] in order.ahead and is_first and not listed:
                yield replace(fact, undone=True)
