"""Anneals a timeline: operations shift, change places and modes, and push their neighbours aside.

This is the search for whatever rewards waiting: variance, peaks, tariffs, idle energy, stability.
Limits are soft here, under a penalty that rises while they are broken and falls while they hold.
"""

from __future__ import annotations

from optimisers.kernels.dice import Dice, below, leeway, stride
from optimisers.kernels.timelines.load import cost_of, harm_of
from optimisers.kernels.shop import NO_HARM, Shop, changeover, is_better, next_open
from optimisers.kernels.structs import Struct, inlined, kernel
from optimisers.kernels.timelines.timeline import (
    FOR_A_LIMIT,
    Layout,
    Timeline,
    assess,
    keep,
    touch,
    undo,
)
from twin.model.arrays import Ints

SHIFT, ALIGN, RELOCATE, REORDER, EXCHANGE, MOVE_JOB, SWITCH = range(7)
MENU_LENGTH = 64


class Shifter(Struct):
    """An annealing run on a timeline."""

    line: Timeline
    dice: Dice
    menu: Ints  # kinds of move, each as often as it is to be tried
    pull_chance: int  # in 16: that work which was waiting for a moved operation follows it
    most_pushes: int
    temperature: float
    penalty: float
    least_penalty: float
    most_penalty: float
    moves: int

    waiting: Ints  # a ring of operations to look at
    ring_mask: int
    first_waiting: int
    last_waiting: int
    is_waiting: Ints

    best_harm: float
    best_cost: float
    best_start: Ints
    best_mode: Ints
    best_policy: Ints
    unsaved_count: int  # nodes that differ from the best
    unsaved: Ints
    is_unsaved: Ints


@inlined
def _earliest(shop: Shop, layout: Layout, operation: int) -> int:
    """The first start that an operation's job and machine allow."""
    machine, before = layout.machine[operation], layout.before[operation]
    free = layout.end[before] if before < shop.size else shop.first_ready[machine]
    start = max(shop.release[operation], free + changeover(shop, machine, before, operation))
    previous = shop.job_before[operation]
    return max(start, layout.end[previous]) if previous >= 0 else start


@inlined
def _latest_end(shop: Shop, layout: Layout, operation: int) -> int:
    """The last end that delays neither of an operation's successors."""
    end, after, following = shop.horizon, layout.after[operation], shop.job_after[operation]
    if after < shop.size:
        end = layout.start[after] - changeover(shop, layout.machine[operation], operation, after)
    return min(end, layout.start[following]) if following >= 0 else end


@inlined
def _wake(shifter: Shifter, node: int) -> None:
    if 0 <= node < shifter.line.shop.size and not shifter.is_waiting[node]:
        shifter.is_waiting[node] = 1
        shifter.waiting[shifter.last_waiting & shifter.ring_mask] = node
        shifter.last_waiting += 1


@inlined
def _next_waiting(shifter: Shifter) -> int:
    operation = shifter.waiting[shifter.first_waiting & shifter.ring_mask]
    shifter.first_waiting += 1
    shifter.is_waiting[operation] = 0
    return operation


@inlined
def _set_start(line: Timeline, operation: int, start: int) -> None:
    touch(line, operation)
    line.trial.start[operation] = start
    line.trial.end[operation] = start + line.shop.steps[line.trial.mode[operation]]


@kernel
def _put(line: Timeline, operation: int, mode: int, start: int) -> None:
    """Move an operation to where `start` puts it in its machine's queue, ahead of any equal."""
    shop, trial = line.shop, line.trial
    before, after = trial.before[operation], trial.after[operation]
    touch(line, before)
    touch(line, after)
    trial.after[before], trial.before[after] = after, before
    machine = shop.machine[mode]
    if machine != trial.machine[operation]:
        before = shop.size + machine
    while before < shop.size and trial.start[before] >= start:
        before = trial.before[before]
        line.load.work += 2
    while trial.after[before] < shop.size and trial.start[trial.after[before]] < start:
        before = trial.after[before]
        line.load.work += 2
    after = trial.after[before]
    touch(line, before)
    touch(line, after)
    trial.before[operation], trial.after[operation] = before, after
    trial.after[before] = trial.before[after] = operation
    trial.mode[operation], trial.machine[operation] = mode, machine
    _set_start(line, operation, start)


@kernel
def _put_with_job(line: Timeline, operation: int, mode: int, start: int, clear: bool) -> bool:
    """Move an operation, and those of its job that it passes or, with `clear`, overlaps.

    Starts then still rise along every route and queue, so no cycle can arise.
    """
    shop, trial = line.shop, line.trial
    _put(line, operation, mode, start)
    later, other = operation, shop.job_before[operation]
    while (
        other >= 0 and (trial.end[other] - 1 if clear else trial.start[other]) >= trial.start[later]
    ):
        start = trial.start[later] - shop.steps[trial.mode[other]]
        if shop.pinned[other] or start < shop.release[other]:
            return False
        _put(line, other, trial.mode[other], start)
        later, other = other, shop.job_before[other]
    earlier, other = operation, shop.job_after[operation]
    while other >= 0 and trial.start[other] <= (
        trial.end[earlier] - 1 if clear else trial.start[earlier]
    ):
        _put(line, other, trial.mode[other], trial.end[earlier])
        earlier, other = other, shop.job_after[other]
    return True


@kernel
def _push_earlier(shifter: Shifter) -> None:
    """Make room for the moved operations by starting their predecessors sooner, where they can."""
    line = shifter.line
    shop, trial, pushes = line.shop, line.trial, 0
    for number in range(line.touched_count):
        node = line.touched[number]
        if node < shop.size and trial.start[node] != line.kept.start[node]:
            _wake(shifter, trial.before[node])
            _wake(shifter, shop.job_before[node])
    while shifter.first_waiting < shifter.last_waiting:
        operation = _next_waiting(shifter)
        start = _latest_end(shop, trial, operation) - shop.steps[trial.mode[operation]]
        start = max(start, shop.release[operation])
        if start < trial.start[operation] and not shop.pinned[operation]:
            pushes += 1
            if pushes <= shifter.most_pushes:
                _set_start(line, operation, start)
                _wake(shifter, trial.before[operation])
                _wake(shifter, shop.job_before[operation])
    line.load.work += 20 * pushes


@kernel
def _push_later(shifter: Shifter, pull: bool) -> bool:
    """Delay whatever breaks a rule. False if that reaches a pin or the horizon, or goes too far."""
    line = shifter.line
    shop, trial, kept = line.shop, line.trial, line.kept
    for number in range(line.touched_count):
        node = line.touched[number]
        _wake(shifter, node)
        if node < shop.size:
            _wake(shifter, trial.after[node])
            _wake(shifter, shop.job_after[node])
    left = shifter.most_pushes + line.touched_count
    while shifter.first_waiting < shifter.last_waiting:
        operation = _next_waiting(shifter)
        line.load.work += 12
        if left < 0:
            continue
        machine, before = trial.machine[operation], trial.before[operation]
        setup, start = changeover(shop, machine, before, operation), trial.start[operation]
        if shop.pinned[operation]:
            if before < shop.size and not shop.pinned[before] and trial.end[before] + setup > start:
                left = -1
            continue
        earliest = _earliest(shop, trial, operation)
        if start < earliest or (pull and kept.start[operation] == _earliest(shop, kept, operation)):
            start = earliest
        steps = shop.steps[trial.mode[operation]]
        start = next_open(shop, machine, start, setup, steps)
        if start + steps > shop.horizon:
            left = -1
        elif start != trial.start[operation]:
            left -= 1
            _set_start(line, operation, start)
            _wake(shifter, trial.after[operation])
            _wake(shifter, shop.job_after[operation])
    return left >= 0


@inlined
def _pick(shifter: Shifter) -> int:
    """A free operation; while a limit is broken, more likely one that runs at such a time."""
    shop, load, trial = shifter.line.shop, shifter.line.load, shifter.line.trial
    operation = shop.free[below(shifter.dice, shop.free_count)]
    if load.totals.excess > shifter.best_harm + NO_HARM or shifter.best_harm > NO_HARM:
        for _ in range(below(shifter.dice, 2) * 8):
            step = trial.start[operation] + below(shifter.dice, shop.steps[trial.mode[operation]])
            interval = shop.interval_of[step]
            if load.kw[step] > shop.limit_kw[step]:
                break
            if load.energy[interval] > shop.interval_limit[interval]:
                break
            operation = shop.free[below(shifter.dice, shop.free_count)]
    return operation


@inlined
def _any_mode(shop: Shop, dice: Dice, operation: int) -> int:
    first = shop.first_mode[operation]
    return first + below(dice, shop.first_mode[operation + 1] - first)


@inlined
def _aligned_start(shifter: Shifter, operation: int) -> int:
    """A start that closes a gap, opens one just long enough for a turn-off, or is the planned one."""
    shop, trial, dice = shifter.line.shop, shifter.line.trial, shifter.dice
    machine, steps = trial.machine[operation], shop.steps[trial.mode[operation]]
    before, after, choice = trial.before[operation], trial.after[operation], below(dice, 6)
    rest = shop.min_off_steps[machine] * shop.may_turn_off[machine] * below(dice, 2)
    if choice < 2 and shop.shift_cost[operation] > 0:
        return int(shop.planned[operation] + 0.5)
    if choice == 2:
        return trial.end[before] + rest + changeover(shop, machine, before, operation)
    if choice == 3 and after < shop.size:
        return trial.start[after] - changeover(shop, machine, operation, after) - rest - steps
    if choice & 1:
        return min(_latest_end(shop, trial, operation), shifter.line.load.totals.steps) - steps
    return _earliest(shop, trial, operation)


@kernel
def propose(shifter: Shifter) -> bool:
    """Make a random trial that breaks no rule. False if it came to nothing; undo it then too."""
    line, dice = shifter.line, shifter.dice
    shop, trial = line.shop, line.trial
    kind = shifter.menu[below(dice, MENU_LENGTH)]
    if kind == SWITCH or shop.free_count == 0:
        node = below(dice, shop.size + shop.machines)
        touch(line, node)
        trial.policy[node] = (trial.policy[node] + 1 + below(dice, 2)) % 3
        is_needless = trial.policy[node] == FOR_A_LIMIT and line.load.totals.excess <= NO_HARM
        return shop.may_turn_off[trial.machine[node]] != 0 and not is_needless
    operation = _pick(shifter)
    mode, start, release = trial.mode[operation], trial.start[operation], shop.release[operation]
    pull, both_ways = below(dice, 16) < shifter.pull_chance, below(dice, 2) == 0
    span = line.load.totals.steps
    if kind in (SHIFT, ALIGN):
        if kind == SHIFT:
            target = max(release, start + stride(dice, 2 * shop.typical_steps))
        else:
            target = max(release, _aligned_start(shifter, operation))
        if target == start:
            return False
        if kind == SHIFT or below(dice, 2):
            _set_start(line, operation, target)
        elif not _put_with_job(line, operation, mode, target, False):
            return False
        pull, both_ways = False, True
    elif kind == RELOCATE:
        mode = _any_mode(shop, dice, operation)
        if mode == trial.mode[operation] or below(dice, 2):
            start += stride(dice, span if below(dice, 2) else 4 * shop.typical_steps)
        elif both_ways:
            start = trial.end[operation] - shop.steps[mode]
        if not _put_with_job(line, operation, mode, max(release, start), below(dice, 2) == 0):
            return False
    elif kind == MOVE_JOB:
        distance = stride(dice, span)
        for other in range(shop.job_first[operation], shop.job_last[operation] + 1):
            if not shop.pinned[other]:
                if trial.start[other] + distance < _job_ready(shop, trial, other):
                    return False
                _put(line, other, trial.mode[other], trial.start[other] + distance)
    else:
        other = trial.before[operation]
        while other < shop.size and below(dice, 3 if kind == REORDER else 4) > (kind == REORDER):
            other = trial.before[other]
        if kind == EXCHANGE and below(dice, 2):
            other = shop.free[below(dice, shop.free_count)]
        if other >= shop.size or shop.job_first[other] == shop.job_first[operation]:
            return False
        target, end = trial.start[other], trial.end[operation]
        if shop.pinned[other] or target < release:
            return False
        direction = below(dice, 2) if kind == REORDER else 2
        if direction != 0 and not _put_with_job(line, operation, mode, target, False):
            return False
        if direction != 1:
            mode = trial.mode[other]
            target = max(end - shop.steps[mode], start + 1 - direction // 2, shop.release[other])
            if not _put_with_job(line, other, mode, target, False):
                return False
    if both_ways:
        _push_earlier(shifter)
    return _push_later(shifter, pull)


@inlined
def _job_ready(shop: Shop, layout: Layout, operation: int) -> int:
    previous = shop.job_before[operation]
    return max(shop.release[operation], layout.end[previous] if previous >= 0 else 0)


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
        most += leeway(shifter.dice, shifter.temperature)
        if propose(shifter) and assess(line, shifter.penalty, most, False) <= most:
            _accept(shifter)
        else:
            undo(line)
    return load.work
