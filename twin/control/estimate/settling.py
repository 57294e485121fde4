"""Lets old runs and facts leave the logs. What they showed stays with the orders."""

from __future__ import annotations

from twin.control.estimate.beliefs import Beliefs
from twin.control.estimate.facts import Fact
from twin.control.estimate.runs import Run
from twin.control.orders import Stage
from twin.control.parameters import (
    DOUBTED_SECONDS,
    LATEST_BOOKING_SECONDS,
    OBJECTION_SECONDS,
    UNDO_SECONDS,
)
from twin.model.changeovers import Setup

_MOST_RUNS = 150
"""A machine with short runs keeps them for less time."""


def settle(beliefs: Beliefs, now_ts: float) -> None:
    """Presumed work counts as done once it has stood on its machine's list for so long, due, and
    nobody has run it. Doubtful work waits for a person instead.
    """
    old_ts, log, book = now_ts - UNDO_SECONDS, beliefs.log, beliefs.book
    leaving = {name: _old_runs(beliefs, name, now_ts) for name in beliefs.machines}
    gone = {id(run) for runs in leaving.values() for run in runs}
    for name, order in beliefs.orders.items():
        stages: list[Stage] = []
        for number, stage in enumerate(order.stages, 1):
            run, end_ts = beliefs.run_of.get((name, number)), stage.end_ts or now_ts
            if run is None and number <= len(book.orders[name].settled) and end_ts > old_ts:
                stages.append(stage)
                continue
            if id(run) not in gone if run else end_ts > old_ts:
                break
            doubted = stage.doubtful and end_ts > now_ts - DOUBTED_SECONDS
            stages.append(stage._replace(presumed=doubted, doubtful=doubted))
        if tuple(stages) != book.orders[name].settled:
            book.settle(name, tuple(stages))
            beliefs.touch(job=name)
    for name, runs in leaving.items():
        _drop_runs(beliefs, name, runs, old_ts)
    left = [name for name in book.orders if _is_over(beliefs, name, old_ts)]
    for name in left:
        beliefs.touch(job=name)
        book.close(name, beliefs.orders[name].end_ts or now_ts)
    for fact in list(log.facts.values()):
        if _is_spent(beliefs, fact, old_ts):
            log.remove(fact)
            beliefs.touch(fact.machine, fact.job)
    beliefs.update()


def forget_order(beliefs: Beliefs, name: str) -> None:
    """Let a finished order leave at once, with its runs, as its id is wanted for a new one."""
    for number in range(1, len(beliefs.orders[name].stages) + 1):
        if run := beliefs.run_of.get((name, number)):
            log, own = beliefs.machines[run.machine], set(map(id, run.sightings))
            for sighting in run.sightings:
                sighting.guesses = []
            log.sightings = [
                each for each in log.sightings if id(each) not in own or each is log.sightings[-1]
            ]
    beliefs.touch(job=name)
    for fact in [fact for fact in beliefs.log.facts.values() if fact.job == name]:
        beliefs.log.remove(fact)
    beliefs.timetable.keep_to(lambda key: key[0] != name)
    del beliefs.book.orders[name]
    beliefs.update()


def _old_runs(beliefs: Beliefs, name: str, now_ts: float) -> list[Run]:
    runs, old = beliefs.runs[name], list[Run]()
    for run in runs:
        end_ts = run.end_ts or now_ts
        if end_ts > now_ts - UNDO_SECONDS and len(runs) - len(old) <= _MOST_RUNS:
            break
        if run is runs[-1]:
            may_hold_a_part = run.short and run.finish_ts is None
            if (
                may_hold_a_part
                or beliefs.model.open_seconds(name, end_ts, now_ts) < OBJECTION_SECONDS
            ):
                break
        old.append(run)
    return old


def _drop_runs(beliefs: Beliefs, name: str, old: list[Run], old_ts: float) -> None:
    """A run stays while its operation is not settled, as when the one before it is still open."""
    log, count = beliefs.machines[name], 0
    for run in old:
        if any(number > len(beliefs.book.orders[job].settled) for job, number in run.keys):
            break
        count += 1
        if run.keys:
            (job, number), orders = run.keys[0], beliefs.book.orders
            log.setup = Setup.of(orders[job].job, orders[job].job.operations[number - 1])
            log.idle_after_kw = beliefs.expected(run.keys[0], name).mode.idle_after_kw
    kept = beliefs.runs[name][count:]
    since_ts = min(kept[0].start_ts, old_ts) if kept else old_ts
    since_ts = max([since_ts, *(run.end_ts or 0.0 for run in old[:count])])
    own = {id(each) for run in kept for each in run.sightings}
    sightings = [s for s in log.sightings if id(s) in own or s.start_ts >= since_ts or not s.end_ts]
    if len(sightings) < len(log.sightings):
        # A repair that only the meter showed must outlive the sighting that showed it.
        for down_ts, up_ts in beliefs.down[name]:
            for fact in beliefs.log.on_machine(name):
                if fact.type == "down" and down_ts <= fact.ts <= up_ts < since_ts:
                    beliefs.log.remove(fact)
        log.sightings = sightings
        beliefs.touch(name)


def _is_over(beliefs: Beliefs, name: str, old_ts: float) -> bool:
    order, state = beliefs.book.orders[name], beliefs.orders[name]
    if len(order.settled) < len(state.stages):
        return False
    if order.cancelled_ts is not None:
        return order.cancelled_ts < old_ts
    if state.is_open:
        return False
    end_ts = state.end_ts or state.release_ts
    return beliefs.model.routes.back_ts(state.job, state.last, end_ts) < old_ts


def _is_spent(beliefs: Beliefs, fact: Fact, old_ts: float) -> bool:
    order, name = beliefs.book.orders.get(fact.job or ""), fact.machine
    if fact.key:
        if order is None:
            return True
        settled = fact.key[1] <= len(order.settled) and fact.key not in beliefs.run_of
        return fact.ts < old_ts and (settled or not beliefs.log.is_in_force(fact))
    if fact.ts > old_ts or name not in beliefs.machines:
        return name not in beliefs.machines
    if fact.type == "down" and beliefs.is_down(name):
        return fact.ts < beliefs.down[name][-1][0]
    if fact.type == "off":
        return fact is not beliefs.log.latest(name, "off", "on", "started")
    runs = beliefs.runs[name]
    return (
        not runs
        or fact.ts < runs[0].start_ts - LATEST_BOOKING_SECONDS
        or (
            fact.type == "started" and not runs[0].sightings and (runs[0].end_ts or old_ts) < old_ts
        )
    )
