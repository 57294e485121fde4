"""The semi-active schedule builder, and the figures and turn-offs of what it builds.

It keeps every rule of the model but knows nothing of the supply. As in `Shop`, nodes are the
operations and then one head for each machine's queue.
"""

from __future__ import annotations

import math

from optimisers.kernels.shop import Shop, changeover, next_open
from optimisers.kernels.structs import Struct, inlined, kernel
from twin.model.arrays import Floats, Ints

OVERDUE_COST = 1e6
"""Per step past a deadline: enough that any plan that keeps deadlines beats any that does not."""


class Routes(Struct):
    """The jobs of a shop. Threads share it."""

    shop: Shop
    jobs: int
    step_minutes: float
    job: Ints  # per operation
    next_pin: Ints  # per node: the next pinned operation on its machine; -1: none
    first_operation: Ints  # per job, and one more
    due_minute: Floats
    weight: Floats
    deadline: Ints
    kwh: Floats  # per mode
    stand_in: Ints  # per mode: itself, unless it is too long for every shift
    opens_off: Ints  # per machine: its plan must open with a turn-off
    break_even: Floats  # per machine, in kW·steps; inf: the method never turns it off


class Timetable(Struct):
    """One schedule, with each machine's queue as a linked list."""

    routes: Routes
    mode: Ints  # per operation
    start: Ints
    end: Ints  # per node; a head ends when its machine can first be ready
    before: Ints
    after: Ints  # -1: the last of its queue
    off: Ints  # the turn-off in the gap after this node; -1: none
    ready: Ints  # its end; -1: it stays off
    last: Ints  # per machine
    waiting_pin: Ints  # per machine: its first pin that is not in the queue yet

    makespan_minutes: float
    tardiness_minutes: float  # weighted
    running_kwh: float
    idle_kwh: float
    overdue_steps: int


class Shelf(Struct):
    """Copies of timetables, slot after slot."""

    slots: int
    start: Ints
    mode: Ints
    off: Ints
    ready: Ints


@inlined
def job_ready(table: Timetable, operation: int) -> int:
    """The first step at which an operation's job lets it start."""
    shop = table.routes.shop
    previous = shop.job_before[operation]
    return max(shop.release[operation], table.end[previous] if previous >= 0 else 0)


@inlined
def earliest_after(table: Timetable, node: int, operation: int) -> int:
    """An operation's first possible start if it followed `node` on its machine."""
    shop, mode = table.routes.shop, table.mode[operation]
    setup = changeover(shop, shop.machine[mode], node, operation)
    start = max(job_ready(table, operation), table.end[node] + setup)
    return next_open(shop, shop.machine[mode], start, setup, shop.steps[mode])


@inlined
def set_start(table: Timetable, operation: int, start: int) -> None:
    table.start[operation] = start
    table.end[operation] = start + table.routes.shop.steps[table.mode[operation]]


@inlined
def _enqueue(table: Timetable, machine: int, operation: int) -> None:
    table.after[table.last[machine]] = operation
    table.before[operation], table.after[operation] = table.last[machine], -1
    table.last[machine] = operation


@kernel
def clear(table: Timetable) -> None:
    """Empty every queue."""
    shop = table.routes.shop
    for machine in range(shop.machines):
        head = shop.size + machine
        table.last[machine], table.after[head] = head, -1
        table.waiting_pin[machine] = table.routes.next_pin[head]


@kernel
def append(table: Timetable, operation: int, mode: int) -> None:
    """Start an operation as early as it can at the end of its queue, passing pins in its way."""
    shop = table.routes.shop
    if shop.pinned[operation]:
        return
    table.mode[operation] = table.routes.stand_in[mode]
    machine = shop.machine[table.mode[operation]]
    while True:
        set_start(table, operation, earliest_after(table, table.last[machine], operation))
        pin = table.waiting_pin[machine]
        if pin < 0:
            break
        if table.end[operation] + changeover(shop, machine, operation, pin) <= table.start[pin]:
            break
        _enqueue(table, machine, pin)
        table.waiting_pin[machine] = table.routes.next_pin[pin]
    _enqueue(table, machine, operation)


@kernel
def close(table: Timetable) -> None:
    """Add the pins that come after everything else on their machines."""
    for machine in range(table.routes.shop.machines):
        pin = table.waiting_pin[machine]
        while pin >= 0:
            _enqueue(table, machine, pin)
            pin = table.routes.next_pin[pin]


@inlined
def _gap_energy(table: Timetable, machine: int, node: int, since: int, horizon: int) -> float:
    """kW·steps between `node` and the next run, with a turn-off from `since` if that pays.

    This is the break-even rule of Liu et al. (equation 3) and Dai et al. (equation 19).
    """
    routes, shop, following = table.routes, table.routes.shop, table.after[node]
    is_head, off_kw = node >= shop.size, shop.off_kw[machine]
    begin = 0 if is_head else table.end[node]
    idle_kw = shop.lead_kw[machine] if is_head else shop.idle_after_kw[table.mode[node]]
    until, ready, restart_steps = horizon, horizon, 0
    if following >= 0:
        until, restart_steps = table.start[following], shop.restart_steps[machine]
        ready = until - changeover(shop, machine, node, following)
    elif not shop.on_after_last[machine]:
        idle_kw = off_kw
    must_be_off = is_head and routes.opens_off[machine] > 0
    off = 0 if must_be_off else max(begin, since)
    saved = (idle_kw - off_kw) * (ready - off)
    to_beat = routes.break_even[machine]
    if following < 0 and to_beat < math.inf:
        to_beat = 0.0  # it pays no restart
    table.off[node] = -1
    if not must_be_off and (ready - off < shop.min_off_steps[machine] or saved <= to_beat):
        return idle_kw * (until - begin)
    table.off[node], table.ready[node] = off, ready if following >= 0 else -1
    return idle_kw * (until - begin) - saved + (shop.restart_kw[machine] - off_kw) * restart_steps


@kernel
def score(table: Timetable) -> None:
    """Choose the turn-offs of a complete timetable, and work out its figures."""
    routes, shop = table.routes, table.routes.shop
    makespan, overdue_steps, tardiness = 0, 0, 0.0
    for job in range(routes.jobs):
        finish = table.end[routes.first_operation[job + 1] - 1]
        makespan = max(makespan, finish)
        overdue_steps += max(0, finish - routes.deadline[job])
        late_minutes = max(0.0, finish * routes.step_minutes - routes.due_minute[job])
        tardiness += routes.weight[job] * late_minutes
    horizon, idle_energy, running_kwh = max(makespan, shop.cover), 0.0, 0.0
    for machine in range(shop.machines):
        node, first_off = shop.size + machine, shop.first_off[machine]
        while node >= 0:
            idle_energy += _gap_energy(table, machine, node, first_off, horizon)
            if table.off[node] >= 0:
                first_off = table.ready[node] + shop.min_on_steps[machine]
            node = table.after[node]
    for operation in range(shop.size):
        running_kwh += routes.kwh[table.mode[operation]]
    table.makespan_minutes, table.overdue_steps = makespan * routes.step_minutes, overdue_steps
    table.tardiness_minutes, table.running_kwh = tardiness, running_kwh
    table.idle_kwh = idle_energy * routes.step_minutes / 60


@kernel
def shelve(table: Timetable, shelf: Shelf, slot: int) -> None:
    """Copy a scored timetable into a slot."""
    size, nodes = table.routes.shop.size, table.routes.shop.size + table.routes.shop.machines
    for operation in range(size):
        shelf.start[slot * size + operation] = table.start[operation]
        shelf.mode[slot * size + operation] = table.mode[operation]
    for node in range(nodes):
        shelf.off[slot * nodes + node] = table.off[node]
        shelf.ready[slot * nodes + node] = table.ready[node]
