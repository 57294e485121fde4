"""Anneals a timeline: operations shift, change places and modes, and push their neighbours aside.

This is the search for whatever rewards waiting: variance, peaks, tariffs, idle energy, stability.
Limits are soft here, under a penalty that rises while they are broken and falls while they hold.
"""

from __future__ import annotations

import math

from optimisers.kernels.random_state import RandomState, below, from_menu, leeway, stride
from optimisers.kernels.routes import ready_step
from optimisers.kernels.shop import NO_HARM, changeover, is_better
from optimisers.kernels.structs import Struct, inlined, kernel
from optimisers.kernels.timelines.archive import Archive, offer
from optimisers.kernels.timelines.layout import (
    earliest_start,
    first_member,
    last_member,
    latest_start,
)
from optimisers.kernels.timelines.load import cost_of, harm_of
from optimisers.kernels.timelines.pushing import (
    Pusher,
    push_earlier,
    push_later,
    put,
    put_with_job,
    set_start,
)
from optimisers.kernels.timelines.timeline import (
    FOR_A_LIMIT,
    Timeline,
    assess,
    keep,
    touch,
    undo,
)
from twin.model.arrays import Ints

SHIFT, ALIGN, RELOCATE, REORDER, EXCHANGE, MOVE_JOB, SWITCH = range(7)


class Shifter(Struct):
    """An annealing run on a timeline."""

    line: Timeline
    pusher: Pusher
    rng: RandomState
    menu: Ints  # kinds of move, each as often as it is to be tried
    pull_chance: int  # in 16: that work which was waiting for a moved operation follows it
    temperature: float
    penalty: float
    least_penalty: float
    most_penalty: float
    moves: int
    archive: Archive

    best_harm: float
    best_cost: float
    best_start: Ints
    best_mode: Ints
    best_policy: Ints
    unsaved_count: int  # nodes that differ from the best
    unsaved: Ints
    is_unsaved: Ints


@inlined
def _reach(line: Timeline) -> int:
    """The longest move."""
    return max(line.load.totals.steps, line.shop.look_ahead)


@inlined
def _pick(shifter: Shifter) -> int:
    """A free operation; while a limit is broken, more likely one that runs at such a time."""
    shop, load, trial = shifter.line.shop, shifter.line.load, shifter.line.trial
    operation = shop.free[below(shifter.rng, shop.free_count)]
    if load.totals.excess > shifter.best_harm + NO_HARM or shifter.best_harm > NO_HARM:
        for _ in range(below(shifter.rng, 2) * 8):
            step = trial.start[operation] + below(shifter.rng, shop.steps[trial.mode[operation]])
            interval = shop.interval_of[step]
            if load.kw[step] > shop.limit_kw[step]:
                break
            if load.energy[interval] > shop.interval_limit[interval]:
                break
            operation = shop.free[below(shifter.rng, shop.free_count)]
    return operation


@inlined
def _aligned_start(shifter: Shifter, operation: int) -> int:
    """The planned start, or one that closes a gap or leaves just enough for a turn-off."""
    shop, trial, rng = shifter.line.shop, shifter.line.trial, shifter.rng
    machine, steps = trial.machine[operation], shop.steps[trial.mode[operation]]
    before, after, choice = trial.before[operation], trial.after[operation], below(rng, 6)
    rest = shop.min_off_steps[machine] * shop.may_turn_off[machine] * below(rng, 2)
    if choice < 2 and shop.shift_cost[operation] > 0:
        return int(shop.planned[operation] + 0.5)
    if choice == 2:
        return trial.end[before] + rest + changeover(shop, machine, before, operation)
    if choice == 3 and after < shop.size:
        return trial.start[after] - changeover(shop, machine, operation, after) - rest - steps
    if choice & 1:
        return min(latest_start(shop, trial, operation), shifter.line.load.totals.steps - steps)
    return earliest_start(shop, trial, operation)


@inlined
def _switch(shifter: Shifter) -> bool:
    """Change when one gap is used for a turn-off."""
    line, shop, trial = shifter.line, shifter.line.shop, shifter.line.trial
    node = below(shifter.rng, shop.size + shop.machines)
    touch(line, node)
    trial.policy[node] = (trial.policy[node] + 1 + below(shifter.rng, 2)) % 3
    is_needless = trial.policy[node] == FOR_A_LIMIT and line.load.totals.excess <= NO_HARM
    return shop.may_turn_off[trial.machine[node]] != 0 and not is_needless


@inlined
def _shift_one(shifter: Shifter, operation: int, aligned: bool) -> bool:
    line, shop, rng = shifter.line, shifter.line.shop, shifter.rng
    start = line.trial.start[operation]
    target = start + stride(rng, 2 * shop.typical_steps)
    if aligned:
        target = _aligned_start(shifter, operation)
    target = max(target, shop.release[operation])
    if target == start:
        return False
    if aligned and below(rng, 2):
        return put_with_job(line, operation, line.trial.mode[operation], target, False)
    set_start(line, operation, target)
    return True


@inlined
def _relocate(shifter: Shifter, operation: int, keep_end: bool) -> bool:
    """To another mode, or another time, or both."""
    line, shop, rng = shifter.line, shifter.line.shop, shifter.rng
    first, start = shop.first_mode[operation], line.trial.start[operation]
    mode = first + below(rng, shop.first_mode[operation + 1] - first)
    is_alone = first_member(shop, line.trial, operation) == last_member(shop, line.trial, operation)
    mode = mode if is_alone and shop.usable[mode] else line.trial.mode[operation]
    if mode == line.trial.mode[operation] or below(rng, 2):
        start += stride(rng, _reach(line) if below(rng, 2) else 4 * shop.typical_steps)
    elif keep_end:
        start = line.trial.end[operation] - shop.steps[mode]
    start = max(start, shop.release[operation])
    return put_with_job(line, operation, mode, start, below(rng, 2) == 0)


@inlined
def _move_job(shifter: Shifter, operation: int) -> bool:
    line, shop, trial = shifter.line, shifter.line.shop, shifter.line.trial
    distance = stride(shifter.rng, _reach(line))
    for other in range(shop.job_first[operation], shop.job_last[operation] + 1):
        if not shop.pinned[other]:
            start = trial.start[other] + distance
            if start < ready_step(shop, trial, other):
                return False
            put(line, other, trial.mode[other], start)
    return True


@inlined
def _trade_places(shifter: Shifter, operation: int, exchange: bool) -> bool:
    """An operation and an earlier one on its machine: one passes the other, or they change places.

    An exchange may also be with any operation at all.
    """
    line, shop, trial, rng = shifter.line, shifter.line.shop, shifter.line.trial, shifter.rng
    other = trial.before[operation]
    while other < shop.size and below(rng, 12) < (9 if exchange else 4):
        other = trial.before[other]
    if exchange and below(rng, 2):
        other = shop.free[below(rng, shop.free_count)]
    if other >= shop.size or shop.job_first[other] == shop.job_first[operation]:
        return False
    start, end, target = trial.start[operation], trial.end[operation], trial.start[other]
    if shop.pinned[other] or target < shop.release[operation]:
        return False
    if exchange or below(rng, 2):
        if not put_with_job(line, operation, trial.mode[operation], target, False):
            return False
        if not exchange:
            return True
    mode = trial.mode[other]
    target = max(end - shop.steps[mode], start if exchange else start + 1, shop.release[other])
    return put_with_job(line, other, mode, target, False)


@kernel
def _propose(shifter: Shifter) -> bool:
    """Make a random trial that breaks no rule. False if it came to nothing; undo it then too."""
    rng, kind = shifter.rng, from_menu(shifter.rng, shifter.menu)
    if kind == SWITCH or shifter.line.shop.free_count == 0:
        return _switch(shifter)
    operation = _pick(shifter)
    pull, both_ways = below(rng, 16) < shifter.pull_chance, below(rng, 2) == 0
    if kind <= ALIGN:
        moved, pull, both_ways = _shift_one(shifter, operation, kind == ALIGN), False, True
    elif kind == RELOCATE:
        moved = _relocate(shifter, operation, both_ways)
    elif kind == MOVE_JOB:
        moved = _move_job(shifter, operation)
    else:
        moved = _trade_places(shifter, operation, kind == EXCHANGE)
    if moved and both_ways:
        push_earlier(shifter.pusher)
    return moved and push_later(shifter.pusher, pull)


@inlined
def _accept(shifter: Shifter) -> None:
    line = shifter.line
    for number in range(line.touched_count):
        node = line.touched[number]
        if not shifter.is_unsaved[node]:
            shifter.is_unsaved[node] = 1
            shifter.unsaved[shifter.unsaved_count] = node
            shifter.unsaved_count += 1
    keep(line)
    harm, cost = harm_of(line.kept_totals), cost_of(line.shop, line.kept_totals)
    if is_better(harm, cost, shifter.best_harm, shifter.best_cost):
        shifter.best_harm, shifter.best_cost = harm, cost
        for number in range(shifter.unsaved_count):
            node = shifter.unsaved[number]
            shifter.best_start[node] = line.kept.start[node]
            shifter.best_mode[node] = line.kept.mode[node]
            shifter.best_policy[node] = line.kept.policy[node]
            shifter.is_unsaved[node] = 0
        shifter.unsaved_count = 0


@kernel
def shift(shifter: Shifter, work: int) -> int:
    """Anneal for about so much work, and return how much was done."""
    line = shifter.line
    totals, load = line.kept_totals, line.load
    load.work = 0
    while load.work < work:
        shifter.moves += 1
        load.work += 80
        harm = harm_of(totals)
        if shifter.moves & 127 == 0:
            factor = 1.03 if harm > NO_HARM else 0.97
            penalty = max(shifter.least_penalty, shifter.penalty * factor)
            shifter.penalty = min(shifter.most_penalty, penalty)
        most = cost_of(line.shop, totals) + totals.crest_cost + shifter.penalty * harm
        most += leeway(shifter.rng, shifter.temperature)
        cost = assess(line, shifter.penalty, most, False) if _propose(shifter) else math.inf
        if shifter.archive.places and cost < math.inf and harm_of(load.totals) <= NO_HARM:
            offer(shifter.archive, line)
        if cost <= most and cost < math.inf:
            _accept(shifter)
        else:
            undo(line)
    return load.work
