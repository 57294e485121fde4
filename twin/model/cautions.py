"""What a scenario says that has no effect, or is probably not meant."""

from __future__ import annotations

import difflib
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime, timedelta

from twin.model.base import When
from twin.model.calendar import DAYS
from twin.model.changeovers import Setup, rule_table
from twin.model.jobs import Job, Operation
from twin.model.scenario import Machine, Scenario

_MOST_NAMED = 5
_HOLIDAYS_AHEAD = timedelta(days=92)


def cautions(scenario: Scenario) -> list[str]:
    """One sentence or two for each kind, with what to do about it."""
    routed = [
        Job(id=each.product, product=each.product, family=each.family, operations=each.operations)
        for each in scenario.routings
    ]
    jobs = [*routed, *scenario.jobs]
    found = [*_holidays(scenario), *_progress(scenario)]
    if unshifted := [
        machine.id
        for machine in scenario.machines
        if machine.powered == "in_shifts" and not scenario.shifts_of(machine)
    ]:
        found.append(
            f'`powered = "in_shifts"` needs shifts, so it is always on: {_some(unshifted)}.'
        )
    if jobs:
        found += [*_changeovers(scenario, jobs), *_routes(scenario, jobs), *_unused(scenario, jobs)]
    return found


def _some(names: Iterable[str]) -> str:
    listed = list(dict.fromkeys(names))
    more = f" and {len(listed) - _MOST_NAMED:,} more" if len(listed) > _MOST_NAMED else ""
    return ", ".join(listed[:_MOST_NAMED]) + more


def _holidays(scenario: Scenario) -> Iterator[str]:
    if "holidays" in scenario.model_fields_set and not scenario.holidays:
        return
    shifts = [shift for machine in scenario.machines for shift in scenario.shifts_of(machine)]
    worked = {day for shift in shifts for day in shift.days} or set(DAYS)
    days = sorted(set(scenario.tariff.holidays) - set(scenario.holidays))
    days = [day for day in days if DAYS[day.weekday()] in worked]
    if (start_ts := scenario.timebase.start_ts) is not None:
        first = datetime.fromtimestamp(start_ts, scenario.zone).date()
        days = [day for day in days if first <= day <= first + _HOLIDAYS_AHEAD]
    if days and scenario.machines:
        yield (
            f"Only the tariff knows of the holiday on {_some(map(str, days))}, so work is planned "
            "then. If the plant is closed, list the day in the top-level `holidays` too. If it "
            "works on every holiday, write `holidays = []`."
        )


def _changeovers(scenario: Scenario, jobs: Sequence[Job]) -> Iterator[str]:
    machines = [machine for machine in scenario.machines if machine.changeovers]
    setups = {Setup.of(job, each) for job in jobs if machines for each in job.operations}
    setups |= {Setup(m.now.last_product, m.now.last_family) for m in machines if m.now}
    names = sorted({name for setup in setups for name in setup if name})
    patterns = {p: m.id for m in machines for rule in m.changeovers for p in (rule.from_, rule.to)}
    if strangers := [p for p in patterns if not any(setup.matches(p) for setup in setups)]:
        nearest = difflib.get_close_matches(strangers[0], names, n=1)
        yield (
            f"No job or routing has the product or family {_some(map(repr, strangers))}, so "
            f"those changeovers of {_some(patterns[each] for each in strangers)} match nothing."
            + (f" Did you mean {nearest[0]!r}?" if nearest else "")
        )
    known = list(setups)
    for machine in {repr(each.changeovers): each for each in reversed(machines)}.values():
        if idle := _never_hold(machine, known, strangers):
            yield (
                f"These changeovers of {machine.id} never apply: {_some(idle)}. The last rule "
                "that matches holds, and one with `*` applies only between different families, "
                "or products that have none."
            )


def _never_hold(machine: Machine, setups: Sequence[Setup], strangers: Sequence[str]) -> list[str]:
    """Of rules with `*`, one that matches all is a fallback, and need not come into play."""
    table = rule_table(machine.changeovers, setups)
    holding, is_varied = set(table.ravel().tolist()), len({each.name for each in setups}) > 1
    return [
        f"from {rule.from_!r} to {rule.to!r}"
        for number, rule in enumerate(machine.changeovers, 1)
        if number not in holding
        and {rule.from_, rule.to}.isdisjoint(strangers)
        and not (is_varied and rule.from_ == rule.to == "*")
    ]


def _routes(scenario: Scenario, jobs: Sequence[Job]) -> Iterator[str]:
    batching = {name for m in scenario.machines if m.batch_capacity for name in (m.id, m.group)}

    def takes_lots(operation: Operation) -> bool:
        return any(mode.machine in batching for mode in operation.modes)

    def hands_over(before: Operation) -> bool:
        return any(mode.minutes_each for mode in before.modes) and not takes_lots(before)

    routed = {routing.product for routing in scenario.routings}
    transfers = [
        job.label(position)
        for row, job in enumerate(jobs)
        if row < len(routed) or job.product not in routed
        for position, operation in enumerate(job.operations, 1)
        if operation.transfer_quantity
        and (position == 1 or takes_lots(operation) or not hands_over(job.operations[position - 2]))
    ]
    if transfers:
        yield (
            f"`transfer_quantity` has no effect on {_some(transfers)}. It belongs on the later of "
            "two operations, of which the earlier has `minutes_each` and neither runs in batches."
        )


def _unused(scenario: Scenario, jobs: Sequence[Job]) -> Iterator[str]:
    modes = [mode for job in jobs for operation in job.operations for mode in operation.modes]
    rules = [rule for machine in scenario.machines for rule in machine.changeovers]
    needed = {need.resource for mode in modes for need in mode.needs}
    needed |= {need.resource for rule in rules for need in rule.needs}
    if spare := [resource.id for resource in scenario.resources if resource.id not in needed]:
        yield f"No operation or changeover needs {_some(spare)}, so that capacity limits nothing."
    used, shared = {m.machine for m in modes}, {m.machine for m in modes if m.recipe}
    if alone := [
        machine.id
        for machine in scenario.machines
        if machine.batch_capacity
        and not used.isdisjoint(names := (machine.id, machine.group))
        and shared.isdisjoint(names)
    ]:
        yield f"No operation on {_some(alone)} has a `recipe`, so no two share a batch there."


def _progress(scenario: Scenario) -> Iterator[str]:
    def is_ahead(when: When | None) -> bool:
        if scenario.start is None or when is None or when is True:
            return False
        return scenario.timebase.minute(when) > 0

    ahead, beyond, undated = [], [], []
    for job in scenario.jobs:
        progress = job.progress_by_position()
        for position, entry in progress.items():
            if is_ahead(entry.started) or is_ahead(entry.finished):
                ahead.append(job.label(position))
            if entry.finished is None and (entry.done or 0) > (job.quantity or 0):
                beyond.append(job.label(position))
        if progress and (done := job.finished_operations()) < len(job.operations):
            following = job.operations[done]
            waits = following.min_wait_minutes or following.max_wait_minutes is not None
            if done + 1 in progress:
                is_open = following.is_away and progress[done + 1].started is True
            else:
                is_open = bool(waits or following.is_away)
            if is_open and (done not in progress or progress[done].finished is True):
                undated.append(job.label(done + 1))
    if ahead:
        yield (
            f"The progress of {_some(ahead)} lies after the scenario's `start`. "
            "Move that, or give `--start`."
        )
    if beyond:
        yield f"More pieces are done than were ordered, but it is not finished: {_some(beyond)}."
    if undated:
        yield (
            f"The wait or the days away of {_some(undated)} count from minute 0, because the "
            "progress does not say when they began."
        )
