"""Prepares a schedule for the roll-out kernel."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from twin.accounting.layout import lay_out
from twin.forecast.bands import Forecast
from twin.model.arrays import NEVER, Floats, Ints
from twin.model.problem import Problem
from twin.model.schedule import Schedule

DEFAULT_MINUTES_SPREAD = 0.15
"""The relative standard deviation of a duration that nothing is known about."""
DEFAULT_KW_SPREAD = 0.25
"""The same for a run's power."""

_OTHER_MEMORY_MINUTES = 45
"""An error in the rest of the site's load lasts: it does not average out within an interval."""


def forecast(
    problem: Problem,
    schedule: Schedule,
    steps: int,
    *,
    other_sd_kw: Floats | float | None = None,
    not_before: Ints | None = None,
    samples: int = 200,
    seed: int = 0,
) -> Forecast:
    """Play the first `steps` steps of `schedule` out `samples` times.

    Each run's duration and power vary by its mode's spreads. It starts at its planned step, or as
    soon after as its machine and job are free. `other_sd_kw` is the standard deviation, per step,
    of the load that is not the machines'. With `not_before`, the schedule gives only the order, and
    each operation may start from that step.
    """
    from twin.forecast.rollout import roll_out

    supply, modes = problem.supply(steps), problem.modes
    start, mode = (np.array(each, np.int64) for each in (schedule.start, schedule.mode))
    turn_offs = np.array(
        [(each, off, NEVER if ready is None else ready) for each, off, ready in schedule.turn_offs],
        np.int64,
    ).reshape(-1, 3)
    earliest = start if not_before is None else np.array(not_before, np.int64)
    leader = np.arange(problem.size)
    if "batches" in problem.rules:
        leader = lay_out(problem, schedule).leader
    order = _in_order_of_time(problem, start, earliest, turn_offs, steps, leader)
    minutes_spread, kw_spread = modes.minutes_spread[mode], modes.kw_spread[mode]
    reach = 2 * steps + int(modes.steps.max(initial=0))
    blocked, closed = problem.blocked(reach), problem.closed(reach)
    finish = np.empty((samples + 1, len(problem.jobs.release)))

    def courses(counted: Floats, other_kw: Floats, sd_kw: Floats | float) -> Floats:
        load_kw = np.empty((samples + 1, steps))
        roll_out(
            problem.jobs,
            problem.operations,
            modes,
            problem.machines,
            problem.waits,
            blocked,
            closed,
            problem.at_shift_end,
            problem.idle_kw,
            leader,
            counted,
            earliest,
            mode,
            turn_offs,
            order,
            np.where(np.isnan(minutes_spread), DEFAULT_MINUTES_SPREAD, minutes_spread),
            np.where(np.isnan(kw_spread), DEFAULT_KW_SPREAD, kw_spread),
            other_kw,
            np.full(steps, sd_kw, float),
            math.exp(-problem.step_minutes / _OTHER_MEMORY_MINUTES),
            _noise((samples + 1) // 2, 2 * len(order) + steps, seed),
            load_kw,
            finish,
        )
        return load_kw

    feeders = problem.feeders(steps)
    feeder_kw = [
        courses(member.astype(float), base_kw, 0.0)[1:]
        for member, base_kw in zip(feeders.member, feeders.base_kw, strict=True)
    ]
    sd_kw = 0.0 if other_sd_kw is None else other_sd_kw
    load_kw = courses(np.ones(len(problem.idle_kw)), supply.other_kw, sd_kw)
    played = np.isin(problem.jobs.first_operation[1:] - 1, order)
    finish_steps = np.where(played, finish[1:], np.nan)
    return Forecast(problem, load_kw, supply.limit_kw, feeder_kw, finish_steps)


def _in_order_of_time(
    problem: Problem, start: Ints, earliest: Ints, turn_offs: Ints, steps: int, leader: Ints
) -> Ints:
    """What begins within `steps`: operations, and turn-offs as `~row`.

    At one step pins come first, then turn-offs. No operation comes before its route allows.
    """
    # What is due in time but projected to be late may yet come forward, though not from afar.
    steps = min(2 * steps, max(steps, int(start[earliest < steps].max(initial=0)) + 1))
    rank = 2 * start.clip(0, steps) + (problem.operations.pinned_start < 0)
    job_floor = problem.operations.job * (2 * steps + 2)
    rank = np.maximum.accumulate(rank + job_floor) - job_floor
    rank = np.concatenate((2 * turn_offs[::-1, 1] + 1, rank[leader]))
    follows = np.concatenate((np.zeros(len(turn_offs), bool), leader != np.arange(len(leader))))
    order = np.lexsort((follows, rank))
    return order[rank[order] < 2 * steps] - len(turn_offs)


def _noise(rows: int, columns: int, seed: int) -> Floats:
    size = rows * columns
    return _normals(1 << size.bit_length(), seed)[:size].reshape(rows, columns)


@lru_cache(maxsize=2)
def _normals(count: int, seed: int) -> Floats:
    """Drawing takes as long as the roll-out, and a controller asks for the same draws again."""
    return np.random.default_rng(seed).standard_normal(count)
