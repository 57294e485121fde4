"""A schedule with explicit starts and turn-offs, whose exact cost follows each change.

A trial changes some nodes of `trial`, each after `touch`. `assess` prices it, and then `keep` or
`undo` ends it. Each node owns the gap that follows it on its machine.
"""

from __future__ import annotations

import math

from optimisers.kernels.routes import lateness_cost, overdue_steps, steps_too_late
from optimisers.kernels.rules.calendars import unbroken
from optimisers.kernels.rules.precedence import is_tied
from optimisers.kernels.shop import (
    NO_HARM,
    Shop,
    changeover,
    changeover_claimant,
    end_of,
    first_ending_after,
    moving_cost,
    step_at,
    work_at,
)
from optimisers.kernels.structs import Struct, inlined, kernel
from optimisers.kernels.timelines.layout import Layout
from optimisers.kernels.timelines.load import (
    Load,
    Totals,
    clear_load,
    copy_totals,
    cost_of,
    harm_of,
    make_changes,
    note_span,
    undo_changes,
)
from optimisers.kernels.timelines.usage import make_uses, note_use
from twin.model.arrays import NEVER, Ints

IF_WORTH_IT, STAY_ON, FOR_A_LIMIT = 0, 1, 2
"""When a gap is used for a turn-off."""


class Timeline(Struct):
    """The schedule that was last kept, and the one on trial."""

    shop: Shop
    load: Load
    trial: Layout
    kept: Layout
    kept_totals: Totals
    touched_count: int
    touched: Ints
    is_touched: Ints
    recent_offs: Ints  # scratch
    is_reviewed: Ints  # scratch, per machine


@inlined
def touch(line: Timeline, node: int) -> None:
    """Say that the trial changes a node or its gap."""
    if not line.is_touched[node]:
        line.is_touched[node] = 1
        line.touched[line.touched_count] = node
        line.touched_count += 1


@inlined
def _copy_node(source: Layout, target: Layout, node: int) -> None:
    target.start[node], target.end[node] = source.start[node], source.end[node]
    target.mode[node], target.machine[node] = source.mode[node], source.machine[node]
    target.before[node], target.after[node] = source.before[node], source.after[node]
    target.policy[node], target.forced[node] = source.policy[node], source.forced[node]
    target.gap_until[node], target.gap_kw[node] = source.gap_until[node], source.gap_kw[node]
    target.off[node], target.ready[node] = source.off[node], source.ready[node]
    target.setters[node] = source.setters[node]


@kernel
def _end_trial(line: Timeline, source: Layout, target: Layout) -> None:
    for number in range(line.touched_count):
        _copy_node(source, target, line.touched[number])
        line.is_touched[line.touched[number]] = 0
    line.load.work += 12 * line.touched_count
    line.touched_count = 0


@inlined
def keep(line: Timeline) -> None:
    """Accept a trial that was assessed in full."""
    _end_trial(line, line.trial, line.kept)
    copy_totals(line.shop, line.load.totals, line.kept_totals)
    line.load.runs = 0
    if line.shop.has_shared_limits:
        line.load.usage.noted = line.load.usage.made = 0


@inlined
def undo(line: Timeline) -> None:
    """Drop a trial."""
    _end_trial(line, line.kept, line.trial)
    copy_totals(line.shop, line.kept_totals, line.load.totals)
    undo_changes(line.load)


@inlined
def _powered_steps(shop: Shop, machine: int, since: int, until: int) -> int:
    """In how many steps of a span a waiting machine is on, unless it is turned off."""
    steps = until - since
    first = first_ending_after(shop.first_unpowered, shop.unpowered_until, machine, since)
    for span in range(first, shop.first_unpowered[machine + 1]):
        if shop.unpowered_since[span] >= until:
            break
        steps -= min(until, shop.unpowered_until[span]) - max(since, shop.unpowered_since[span])
    return steps


@kernel
def _note_unpowered(load: Load, machine: int, since: int, until: int, kw: float) -> None:
    """Note `kw` more in those steps of a span in which a machine is off for being out of shift."""
    shop = load.shop
    first = first_ending_after(shop.first_unpowered, shop.unpowered_until, machine, since)
    for span in range(first, shop.first_unpowered[machine + 1]):
        if shop.unpowered_since[span] >= until:
            break
        begin, end = max(since, shop.unpowered_since[span]), min(until, shop.unpowered_until[span])
        note_span(load, machine, begin, end, kw, shop.idle_cost)
        load.work += 10


@kernel
def _plan_gap(line: Timeline, node: int, earliest_off: int) -> None:
    """Work out a node's gap, and its turn-off if that may begin from `earliest_off`."""
    shop, trial = line.shop, line.trial
    machine, after, is_head = trial.machine[node], trial.after[node], node >= shop.size
    kw = shop.lead_kw[machine] if is_head else shop.idle_after_kw[trial.mode[node]]
    is_last = after >= shop.size
    if is_last and not shop.on_after_last[machine]:
        kw = shop.off_kw[machine]
    until = line.load.totals.steps if is_last else trial.start[after]
    trial.gap_until[node], trial.gap_kw[node] = until, kw
    trial.off[node], trial.ready[node], trial.forced[node], trial.setters[node] = -1, 0, 0, 0
    if shop.has_batches and trial.joined[after]:
        trial.gap_until[node] = trial.end[node]
        return
    if not is_last:
        trial.setters[node] = changeover_claimant(shop, machine, node, after)
    if not shop.may_turn_off[machine]:
        return
    if not is_last:
        until -= changeover(shop, machine, node, after)
    off = max(trial.end[node], earliest_off)
    if is_head and shop.off_now[machine]:
        off, wanted = 0, until >= (1 if is_last else shop.first_ready[machine])
    elif trial.policy[node] == STAY_ON or until <= off:
        wanted = False
    else:
        long_enough = until - off >= shop.min_off_steps[machine]
        saved = (kw - shop.off_kw[machine]) * _powered_steps(shop, machine, off, until)
        wanted = long_enough and saved > shop.break_even[machine]
        if not wanted and trial.policy[node] == FOR_A_LIMIT and saved > 0:
            wanted = long_enough and shop.limited_before[until] > shop.limited_before[off]
            trial.forced[node] = wanted
    if wanted:
        trial.off[node], trial.ready[node] = off, NEVER if is_last else until


@kernel
def _plan_queue(line: Timeline, machine: int) -> None:
    """Work out all gaps of a machine whose turn-offs are rationed, in order of time."""
    shop, trial, kept = line.shop, line.trial, line.kept
    count = 0
    for earlier in range(shop.first_earlier_off[machine], shop.first_earlier_off[machine + 1]):
        line.recent_offs[count] = shop.earlier_offs[earlier]
        count += 1
    node, rested, most = (
        shop.size + machine,
        shop.first_off[machine],
        shop.max_offs_per_day[machine],
    )
    while True:
        earliest = rested if most else NEVER
        if 0 < most <= count:
            earliest = max(rested, line.recent_offs[count - most] + shop.day_steps)
        _plan_gap(line, node, earliest)
        if trial.off[node] != kept.off[node] or trial.forced[node] != kept.forced[node]:
            touch(line, node)
        if trial.off[node] >= 0:
            rested = trial.ready[node] + shop.min_on_steps[machine]
            if node < shop.size or not shop.off_now[machine]:
                line.recent_offs[count] = trial.off[node]
                count += 1
        node = trial.after[node]
        line.load.work += 10
        if node >= shop.size:
            return


@kernel
def _note_gap(load: Load, layout: Layout, node: int, sign: float) -> None:
    shop, machine = load.shop, layout.machine[node]
    until, kw, off = layout.gap_until[node], layout.gap_kw[node], layout.off[node]
    note_span(load, machine, layout.end[node], until, sign * kw, shop.idle_cost)
    if shop.first_unpowered[machine] < shop.first_unpowered[machine + 1]:
        less_kw = sign * (shop.off_kw[machine] - kw)
        _note_unpowered(load, machine, layout.end[node], until if off < 0 else off, less_kw)
        if off >= 0:
            _note_unpowered(load, machine, min(layout.ready[node], until), until, less_kw)
    if layout.setters[node]:
        limits, setters = shop.shared_limits, layout.setters[node]
        for need in range(limits.first_need[setters], limits.first_need[setters + 1]):
            since, amount = until + limits.need_offset[need], sign * limits.need_amount[need]
            held_until = since + limits.need_steps[need]
            note_use(load.usage, limits.need_row[need], max(0, since), held_until, amount)
    if off >= 0:
        ready, off_kw = layout.ready[node], shop.off_kw[machine]
        note_span(load, machine, off, min(ready, until), sign * (off_kw - kw), shop.idle_cost)
        if ready < NEVER:
            restart, more_kw = (
                ready - shop.restart_steps[machine],
                shop.restart_kw[machine] - off_kw,
            )
            note_span(load, machine, restart, ready, sign * more_kw, shop.idle_cost)
        load.totals.linear_cost += sign * shop.forced_off_cost * layout.forced[node]


@inlined
def _note_work(load: Load, mode: int, start: int, sign: int) -> None:
    """A run's power: its own while it works, and its machine's idle power in its pauses."""
    shop, machine = load.shop, load.shop.machine[mode]
    for segment in range(shop.first_segment[mode], shop.first_segment[mode + 1]):
        left, kw = shop.segment_steps[segment], sign * shop.segment_kw[segment]
        while left > 0:
            steps = left
            if shop.has_calendars and shop.calendars.pauses[machine]:
                resumes = step_at(shop, machine, work_at(shop, machine, start))
                pause_kw = sign * shop.calendars.pause_kw[machine]
                note_span(load, machine, start, resumes, pause_kw, shop.idle_cost)
                if start < resumes:
                    less_kw = sign * shop.off_kw[machine] - pause_kw
                    _note_unpowered(load, machine, start, resumes, less_kw)
                start, steps = resumes, unbroken(shop.calendars, machine, resumes, left)
            note_span(load, machine, start, start + steps, kw, shop.work_cost)
            start, left = start + steps, left - steps
            load.work += 4


@inlined
def _note_needs(load: Load, mode: int, start: int, sign: int) -> None:
    shop, limits, machine = load.shop, load.shop.shared_limits, load.shop.machine[mode]
    for need in range(limits.first_need[mode], limits.first_need[mode + 1]):
        since, left, amount = start, limits.need_steps[need], sign * limits.need_amount[need]
        while left > 0:
            since, steps = step_at(shop, machine, work_at(shop, machine, since)), left
            if shop.has_calendars:
                steps = unbroken(shop.calendars, machine, since, left)
            note_use(load.usage, limits.need_row[need], since, since + steps, amount)
            since, left = since + steps, left - steps


@kernel
def _note_run(load: Load, layout: Layout, operation: int, sign: int) -> None:
    shop, totals = load.shop, load.totals
    mode, start, end = layout.mode[operation], layout.start[operation], layout.end[operation]
    cost = moving_cost(shop, operation, start, mode)
    if shop.job_after[operation] < 0:
        cost += lateness_cost(shop, operation, end)
        totals.overdue += sign * overdue_steps(shop, operation, end)
    totals.linear_cost += sign * cost
    if shop.has_batches and layout.joined[operation]:
        return
    _note_work(load, mode, start, sign)
    if shop.has_shared_limits:
        _note_needs(load, mode, start, sign)


@kernel
def _note_waits(line: Timeline, fresh: bool) -> None:
    """The harm of the waits before and after the touched operations, each counted once."""
    links, trial, kept, longer = line.shop.precedence, line.trial, line.kept, 0
    for number in range(line.touched_count):
        node = line.touched[number]
        if node < line.shop.size:
            waits_on = is_tied(links, node + 1) and not line.is_touched[node + 1]
            for operation in range(node, node + 1 + waits_on):
                longer += steps_too_late(line.shop, trial, operation)
                if not fresh:
                    longer -= steps_too_late(line.shop, kept, operation)
    line.load.totals.overdue += links.wait_harm * longer


@inlined
def _cover(line: Timeline) -> None:
    """Find the makespan, and how many steps the figures cover."""
    shop, trial, totals = line.shop, line.trial, line.load.totals
    makespan = 0
    for head in range(shop.size, shop.size + shop.machines):
        makespan = max(makespan, trial.end[trial.before[head]])
    totals.makespan, steps = makespan, max(makespan, shop.cover)
    if steps != totals.steps:
        totals.linear_cost += shop.other_cost_before[steps] - shop.other_cost_before[totals.steps]
        if shop.has_shared_limits:
            standing = shop.shared_limits.standing_harm_before
            totals.excess += standing[steps] - standing[totals.steps]
        totals.steps = steps
        for head in range(shop.size, shop.size + shop.machines):
            touch(line, trial.before[head])
    line.load.work += shop.machines


@kernel
def assess(line: Timeline, penalty: float, most: float, fresh: bool) -> float:
    """The trial's cost with `penalty` on harm; or infinity, once that is sure to exceed `most`.

    With `fresh`, nothing of the kept schedule is in the load.
    """
    shop, load, trial, kept = line.shop, line.load, line.trial, line.kept
    totals, old_steps, at_the_end = load.totals, load.totals.steps, fresh
    for number in range(line.touched_count):
        node = line.touched[number]
        moved = trial.start[node] != kept.start[node] or trial.mode[node] != kept.mode[node]
        if node < shop.size and (moved or fresh):
            if not fresh:
                _note_run(load, kept, node, -1)
            _note_run(load, trial, node, 1)
            touch(line, trial.before[node])
            at_the_end |= max(trial.end[node], kept.end[node]) >= totals.makespan
    if shop.has_max_waits:
        _note_waits(line, fresh)
    if at_the_end:
        _cover(line)
    for number in range(line.touched_count):
        node = line.touched[number]
        machine = trial.machine[node]
        if not shop.offs_interact[machine]:
            _plan_gap(line, node, shop.first_off[machine])
        elif not line.is_reviewed[machine]:
            line.is_reviewed[machine] = 1
            _plan_queue(line, machine)
    for number in range(line.touched_count):
        node = line.touched[number]
        line.is_reviewed[trial.machine[node]] = 0
        if not fresh:
            _note_gap(load, kept, node, -1.0)
        _note_gap(load, trial, node, 1.0)
    load.work += 30 * line.touched_count
    least = totals.linear_cost + shop.makespan_cost * totals.makespan + penalty * totals.overdue
    if shop.has_shared_limits:
        if not shop.clipped and least > most:
            return math.inf
        totals.excess += make_uses(load.usage)
        load.work, load.usage.work = load.work + load.usage.work, 0
    if shop.shaped:
        if not shop.clipped and least > most:
            return math.inf
        make_changes(load, old_steps)
    return cost_of(shop, totals) + totals.crest_cost + penalty * harm_of(totals)


@kernel
def lay_out(line: Timeline, order: Ints) -> None:
    """Keep the starts, modes and policies that were written to `trial`. `order` is by start."""
    shop, trial = line.shop, line.trial
    for machine in range(shop.machines):
        head = shop.size + machine
        trial.before[head] = trial.after[head] = head
        trial.machine[head] = machine
        touch(line, head)
    for position in range(shop.size):
        operation = order[position]
        mode = trial.mode[operation]
        head = shop.size + shop.machine[mode]
        trial.machine[operation] = shop.machine[mode]
        start, before = trial.start[operation], trial.before[head]
        trial.end[operation] = end_of(shop, shop.machine[mode], start, shop.steps[mode])
        if shop.has_batches:
            is_joined = before < shop.size and trial.start[before] == start
            trial.joined[operation] = line.kept.joined[operation] = is_joined
        trial.before[operation], trial.after[operation] = trial.before[head], head
        trial.after[trial.before[head]] = trial.before[head] = operation
        touch(line, operation)
    clear_load(line.load)
    assess(line, 0.0, math.inf, True)
    keep(line)


@kernel
def review_turn_offs(line: Timeline) -> None:
    """Make the turn-offs that lessen harm, and leave none below break-even that does not."""
    shop, trial, totals = line.shop, line.trial, line.load.totals
    for policy in (FOR_A_LIMIT, STAY_ON, IF_WORTH_IT):
        for node in range(shop.size + shop.machines):
            harm, cost, was_forced = harm_of(totals), cost_of(shop, totals), trial.forced[node]
            if not shop.may_turn_off[trial.machine[node]] or trial.policy[node] == policy:
                continue
            if policy != IF_WORTH_IT and totals.excess <= NO_HARM:
                break
            touch(line, node)
            trial.policy[node] = policy
            assess(line, 0.0, math.inf, False)
            harmless = policy == IF_WORTH_IT and harm_of(totals) <= harm + NO_HARM
            if harm_of(totals) < harm - NO_HARM or (
                harmless and (was_forced or cost_of(shop, totals) <= cost + 1e-11 * abs(cost))
            ):
                keep(line)
            else:
                undo(line)
