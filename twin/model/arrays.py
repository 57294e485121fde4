"""A compiled scenario as flat arrays, which pass into numba as they are.

Times are whole steps from minute 0 unless a name says otherwise. Operations are numbered job by
job in route order, and modes operation by operation. Finished work and outside steps have no entry.
Kernels import this module and no other part of the model, so that a change elsewhere does not
recompile them.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]

NEVER = 2**40
"""A step later than any plan, and safe to add to."""
TOLERANCE_KW = 1e-6
"""Limits hold within this."""

FIGURES = (
    "makespan_minutes",
    "weighted_tardiness_minutes",
    "energy_kwh",
    "idle_kwh",
    "peak_kw",
    "peak_demand_kw",
    "variance_kw2",
    "cost",
    "carbon_kg",
    "shifted_minutes",
)
MAKESPAN, TARDINESS, ENERGY, IDLE, PEAK, PEAK_DEMAND, VARIANCE, COST, CARBON, SHIFTED = range(10)


class Jobs(NamedTuple):
    """One entry per job."""

    first_operation: Ints  # one entry more: job j owns first_operation[j]:first_operation[j + 1]
    release: Ints
    due_minute: Floats  # inf: none
    deadline: Ints  # the earlier of its own and the scenario's end; NEVER: none
    weight: Floats


class Operations(NamedTuple):
    """One entry per operation."""

    job: Ints
    first_mode: Ints  # one entry more
    family: Ints  # what it needs the machine set up for; 0: nothing that a changeover names
    planned_minute: Floats  # NaN: not in the current schedule
    planned_mode: Ints  # an index into Modes
    pinned_start: Ints  # -1: free. Pins hold whatever the release, spans and changeovers say


class Modes(NamedTuple):
    """One entry per mode. Its power is a list of segments of constant power."""

    machine: Ints
    steps: Ints
    kwh: Floats
    idle_after_kw: Floats  # the machine's idle power where the mode gives none
    minutes_spread: Floats  # relative standard deviations; NaN: unknown
    kw_spread: Floats
    first_segment: Ints  # one entry more
    segment_steps: Ints  # per segment
    segment_kw: Floats  # per segment


class Machines(NamedTuple):
    """One entry per machine."""

    lead_kw: Floats  # its draw before its first operation, or throughout when it has none
    off_kw: Floats
    on_after_last: Flags  # False: it draws off_kw after its last operation, at no cost
    last_family: Ints  # what it ran before minute 0; 0: nothing that needs a changeover
    changeover_table: Ints  # which table of changeover_steps it uses; table 0 is all zeros
    changeover_steps: Ints  # [table, from family, to family]
    may_turn_off: Flags
    restart_steps: Ints  # at least 1
    restart_kw: Floats
    min_off_steps: Ints  # shortest off to ready; at least restart_steps
    break_even_kwh: Floats  # (1 + allowance) * restart energy
    min_on_steps: Ints  # shortest ready to next off
    first_off: Ints  # no turn-off begins earlier, but that of a machine that is off now
    max_offs_per_day: Ints  # NEVER: no cap. Problem.earlier_offs count towards it
    off_now: Flags  # its first turn-off begins at step 0, and is no new one
    first_ready: Ints  # the earliest `ready` of that turn-off; 0 when it is not off now


class Blocked(NamedTuple):
    """Each machine's unavailable spans, shifts and breaks included: sorted, apart, half-open."""

    first_span: Ints  # machine m owns first_span[m]:first_span[m + 1]
    since: Ints
    until: Ints


class SupplySteps(NamedTuple):
    """The supply over some steps. Step t is in interval `(t + interval_lead) // interval_steps`."""

    limit_kw: Floats  # per step; inf: none
    other_kw: Floats  # per step: base load less generation, so it may be negative
    price_per_kwh: Floats  # per step
    carbon_kg_per_kwh: Floats  # per step
    demand_limit_kw: Floats  # per interval; inf: none
    interval_steps: int
    interval_lead: int  # steps of the first interval that lie before minute 0
    drawn_kwh: float  # what those steps drew
    demand_charge_per_kw: float
    month_peak_kw: float  # the charge is for the larger of this and the plan's peak demand
