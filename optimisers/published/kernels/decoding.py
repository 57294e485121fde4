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


class DecodedSchedule(Struct):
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


class Snapshots(Struct):
    """Copies of schedules, slot after slot."""

    slots: int
    start: Ints
    mode: Ints
    off: Ints
    ready: Ints


@inlined
def job_ready(decoded: DecodedSchedule, operation: int) -> int:
    """The first step at which an operation's job lets it start."""
    shop = decoded.routes.shop
    previous = shop.job_before[operation]
    return max(shop.release[operation], decoded.end[previous] if previous >= 0 else 0)


@inlined
def earliest_after(decoded: DecodedSchedule, node: int, operation: int) -> int:
    """An operation's first possible start if it followed `node` on its machine."""
    shop, mode = decoded.routes.shop, decoded.mode[operation]
    setup = changeover(shop, shop.machine[mode], node, operation)
    start = max(job_ready(decoded, operation), decoded.end[node] + setup)
    return next_open(shop, shop.machine[mode], start, setup, shop.steps[mode])


@inlined
def set_start(decoded: DecodedSchedule, operation: int, start: int) -> None:
    decoded.start[operation] = start
    decoded.end[operation] = start + decoded.routes.shop.steps[decoded.mode[operation]]


@inlined
def _enqueue(decoded: DecodedSchedule, machine: int, operation: int) -> None:
    decoded.after[decoded.last[machine]] = operation
    decoded.before[operation], decoded.after[operation] = decoded.last[machine], -1
    decoded.last[machine] = operation


@kernel
def clear(decoded: DecodedSchedule) -> None:
    """Empty every queue."""
    shop = decoded.routes.shop
    for machine in range(shop.machines):
        head = shop.size + machine
        decoded.last[machine], decoded.after[head] = head, -1
        decoded.waiting_pin[machine] = decoded.routes.next_pin[head]


@kernel
def append(decoded: DecodedSchedule, operation: int, mode: int) -> None:
    """Start an operation as early as it can at the end of its queue, passing pins in its way."""
    shop = decoded.routes.shop
    if shop.pinned[operation]:
        return
    decoded.mode[operation] = decoded.routes.stand_in[mode]
    machine = shop.machine[decoded.mode[operation]]
    while True:
        set_start(decoded, operation, earliest_after(decoded, decoded.last[machine], operation))
        pin = decoded.waiting_pin[machine]
        if pin < 0:
            break
        if decoded.end[operation] + changeover(shop, machine, operation, pin) <= decoded.start[pin]:
            break
        _enqueue(decoded, machine, pin)
        decoded.waiting_pin[machine] = decoded.routes.next_pin[pin]
    _enqueue(decoded, machine, operation)


@kernel
def close(decoded: DecodedSchedule) -> None:
    """Add the pins that come after everything else on their machines."""
    for machine in range(decoded.routes.shop.machines):
        pin = decoded.waiting_pin[machine]
        while pin >= 0:
            _enqueue(decoded, machine, pin)
            pin = decoded.routes.next_pin[pin]


@inlined
def _gap_energy(
    decoded: DecodedSchedule, machine: int, node: int, since: int, horizon: int
) -> float:
    """kW·steps between `node` and the next run, with a turn-off from `since` if that pays.

    This is the break-even rule of Liu et al. (equation 3) and Dai et al. (equation 19).
    """
    routes, shop, following = decoded.routes, decoded.routes.shop, decoded.after[node]
    is_head, off_kw = node >= shop.size, shop.off_kw[machine]
    begin = 0 if is_head else decoded.end[node]
    idle_kw = shop.lead_kw[machine] if is_head else shop.idle_after_kw[decoded.mode[node]]
    until, ready, restart_steps = horizon, horizon, 0
    if following >= 0:
        until, restart_steps = decoded.start[following], shop.restart_steps[machine]
        ready = until - changeover(shop, machine, node, following)
    elif not shop.on_after_last[machine]:
        idle_kw = off_kw
    must_be_off = is_head and routes.opens_off[machine] > 0
    off = 0 if must_be_off else max(begin, since)
    saved = (idle_kw - off_kw) * (ready - off)
    to_beat = routes.break_even[machine]
    if following < 0 and to_beat < math.inf:
        to_beat = 0.0  # it pays no restart
    decoded.off[node] = -1
    if not must_be_off and (ready - off < shop.min_off_steps[machine] or saved <= to_beat):
        return idle_kw * (until - begin)
    decoded.off[node], decoded.ready[node] = off, ready if following >= 0 else -1
    return idle_kw * (until - begin) - saved + (shop.restart_kw[machine] - off_kw) * restart_steps


@kernel
def score(decoded: DecodedSchedule) -> None:
    """Choose the turn-offs of a complete schedule, and work out its figures."""
    routes, shop = decoded.routes, decoded.routes.shop
    makespan, overdue_steps, tardiness = 0, 0, 0.0
    for job in range(routes.jobs):
        finish = decoded.end[routes.first_operation[job + 1] - 1]
        makespan = max(makespan, finish)
        overdue_steps += max(0, finish - routes.deadline[job])
        late_minutes = max(0.0, finish * routes.step_minutes - routes.due_minute[job])
        tardiness += routes.weight[job] * late_minutes
    horizon, idle_energy, running_kwh = max(makespan, shop.cover), 0.0, 0.0
    for machine in range(shop.machines):
        node, first_off = shop.size + machine, shop.first_off[machine]
        while node >= 0:
            idle_energy += _gap_energy(decoded, machine, node, first_off, horizon)
            if decoded.off[node] >= 0:
                first_off = decoded.ready[node] + shop.min_on_steps[machine]
            node = decoded.after[node]
    for operation in range(shop.size):
        running_kwh += routes.kwh[decoded.mode[operation]]
    decoded.makespan_minutes, decoded.overdue_steps = makespan * routes.step_minutes, overdue_steps
    decoded.tardiness_minutes, decoded.running_kwh = tardiness, running_kwh
    decoded.idle_kwh = idle_energy * routes.step_minutes / 60


@kernel
def take_snapshot(decoded: DecodedSchedule, snapshots: Snapshots, slot: int) -> None:
    """Copy a scored schedule into a slot."""
    size, nodes = decoded.routes.shop.size, decoded.routes.shop.size + decoded.routes.shop.machines
    for operation in range(size):
        snapshots.start[slot * size + operation] = decoded.start[operation]
        snapshots.mode[slot * size + operation] = decoded.mode[operation]
    for node in range(nodes):
        snapshots.off[slot * nodes + node] = decoded.off[node]
        snapshots.ready[slot * nodes + node] = decoded.ready[node]
