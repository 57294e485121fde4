"""The kernel that plays a schedule out many times. Times are steps, and may be fractions."""

from __future__ import annotations

import math

import numpy as np

from twin.jit import inlined, kernel
from twin.model.arrays import Blocked, Floats, Ints, Jobs, Machines, Modes, Operations
from twin.model.rule_arrays import AVOID, PAUSE, Waits


@inlined
def _change(changes: Floats, step: float, kw: float) -> None:
    """Shift the load by `kw` from `step` on. The step that it falls in gets its share."""
    if step < len(changes) - 1:
        whole = int(step)
        late_kw = kw * (step - whole)
        changes[whole] += kw - late_kw
        changes[whole + 1] += late_kw


@inlined
def _first_open(blocked: Blocked, machine: int, begin: float, length: int) -> float:
    """The first time from `begin` at which `length` steps touch no unavailable span."""
    for span in range(blocked.first_span[machine], blocked.first_span[machine + 1]):
        if blocked.since[span] >= begin + length:
            break
        begin = max(begin, float(blocked.until[span]))
    return begin


@inlined
def _work_until(closed: Blocked, machine: int, at: float, length: float) -> tuple[float, float]:
    """From `at`, a pausing run's next stretch of up to `length`: when it resumes, and stops."""
    for span in range(closed.first_span[machine], closed.first_span[machine + 1]):
        if closed.until[span] <= at:
            continue
        if closed.since[span] > at:
            return at, min(at + length, float(closed.since[span]))
        at = float(closed.until[span])
    return at, at + length


@kernel
def roll_out(
    jobs: Jobs,
    operations: Operations,
    modes: Modes,
    machines: Machines,
    waits: Waits,
    blocked: Blocked,
    closed: Blocked,
    at_shift_end: Ints,
    idle_kw: Floats,
    leader: Ints,
    counted: Floats,
    start: Ints,
    mode_of: Ints,
    turn_offs: Ints,
    order: Ints,
    minutes_spread: Floats,
    kw_spread: Floats,
    other_kw: Floats,
    other_sd_kw: Floats,
    other_memory: float,
    noise: Floats,
    load_kw: Floats,
    finish: Floats,
) -> None:
    """Fill each row of `load_kw` with one course of the site's load; row 0 is free of chance.

    `order` holds operations, and turn-offs as `~row` of (machine, off, ready). Rows 2n + 1 and
    2n + 2 read row n of the standard normal `noise` with opposite signs, which halves the error.
    `counted` is 1 for the machines whose power is in the load. `finish` gets each job's end.
    """
    steps, machine_count = load_kw.shape[1], len(machines.off_kw)
    changes, job_free = np.empty(steps + 1), np.empty(len(jobs.release))
    machine_free, resting_kw = np.empty(machine_count), np.empty(machine_count)
    product_on, work_left = np.empty(machine_count, np.int64), np.empty(machine_count, np.int64)
    fresh_share = math.sqrt(1 - other_memory * other_memory)
    for row in range(load_kw.shape[0]):
        sign = 0.0 if row == 0 else 1.0 if row % 2 else -1.0
        draws = noise[max(0, row - 1) // 2]
        changes.fill(0.0)
        job_free.fill(0.0)
        for machine in range(machine_count):
            machine_free[machine], work_left[machine] = 0.0, 0
            product_on[machine] = machines.last_family[machine]
            resting_kw[machine] = machines.lead_kw[machine]
        for mode in mode_of:
            work_left[modes.machine[mode]] += 1
        for machine in range(machine_count):
            if work_left[machine] == 0 and not machines.on_after_last[machine]:
                resting_kw[machine] = machines.off_kw[machine]
            changes[0] += counted[machine] * resting_kw[machine]

        for place in range(len(order)):
            operation = order[place]
            if operation < 0:
                machine, ready = turn_offs[~operation, 0], float(turn_offs[~operation, 2])
                off = max(float(turn_offs[~operation, 1]), machine_free[machine])
                restart = max(
                    float(turn_offs[~operation, 1]), ready - machines.restart_steps[machine]
                )
                if off <= restart:  # else late work has used up the gap, and the machine stays on
                    off_kw, restart_kw = machines.off_kw[machine], machines.restart_kw[machine]
                    share = counted[machine]
                    _change(changes, off, share * (off_kw - resting_kw[machine]))
                    _change(changes, restart, share * (restart_kw - off_kw))
                    _change(changes, ready, share * (resting_kw[machine] - restart_kw))
                    machine_free[machine] = ready
                continue

            mode, job = mode_of[operation], operations.job[operation]
            machine, product = modes.machine[mode], operations.family[operation]
            if leader[operation] != operation:  # It shares the load that was just played out.
                job_free[job] = machine_free[machine]
                work_left[machine] -= 1
                continue
            begin = max(float(start[operation]), job_free[job], machine_free[machine])
            if operations.pinned_start[operation] < 0:
                ready = job_free[job]
                if operation == jobs.first_operation[job]:
                    for other in range(waits.first_after[job], waits.first_after[job + 1]):
                        ready = max(ready, job_free[waits.after[other]])
                if ready > 0:
                    begin = max(begin, ready + waits.min_steps[operation])
                table = machines.changeover_table[machine]
                setup = machines.changeover_steps[table, product_on[machine], product]
                begin = max(max(begin, float(jobs.release[job])) - setup, machine_free[machine])
                length = modes.steps[mode] if at_shift_end[machine] == AVOID else 1
                begin = _first_open(blocked, machine, begin, setup + length) + setup
            stretch = math.exp(sign * draws[2 * place] * minutes_spread[operation])
            gain = max(0.0, 1 + sign * draws[2 * place + 1] * kw_spread[operation])
            kw, end, share = resting_kw[machine], begin, counted[machine]
            for segment in range(modes.first_segment[mode], modes.first_segment[mode + 1]):
                left = modes.segment_steps[segment] * stretch
                while left > 1e-9:
                    since, until = end, end + left
                    if at_shift_end[machine] == PAUSE:
                        since, until = _work_until(closed, machine, end, left)
                    if since > end:
                        _change(changes, end, share * (idle_kw[machine] - kw))
                        kw = idle_kw[machine]
                    _change(changes, since, share * (gain * modes.segment_kw[segment] - kw))
                    kw, end, left = gain * modes.segment_kw[segment], until, left - (until - since)
            work_left[machine] -= 1
            stays_on = work_left[machine] > 0 or machines.on_after_last[machine]
            resting_kw[machine] = (
                modes.idle_after_kw[mode] if stays_on else machines.off_kw[machine]
            )
            _change(changes, end, share * (resting_kw[machine] - kw))
            machine_free[machine], job_free[job], product_on[machine] = end, end, product
        for job in range(len(job_free)):
            finish[row, job] = job_free[job]

        machines_kw, other_error = 0.0, 0.0
        for step in range(steps):
            draw = sign * draws[2 * len(order) + step]
            other_error = other_memory * other_error + fresh_share * draw if step else draw
            machines_kw += changes[step]
            site_kw = machines_kw + other_kw[step] + other_error * other_sd_kw[step]
            load_kw[row, step] = max(0.0, site_kw)
