"""Lays a problem out over a horizon, in the form that the kernels read."""

from __future__ import annotations

from typing import Any

import numpy as np

from optimisers.kernels.rules.demand_charges import DemandCharges
from optimisers.kernels.shop import Shop
from optimisers.kernels.structs import blank
from optimisers.memetic.rules import rule_fields, work_after
from optimisers.memetic.tables import quantised
from twin.model import arrays
from twin.model.arrays import TOLERANCE_KW, Floats, Ints, SupplySteps
from twin.model.grid import offsets
from twin.model.problem import Problem
from twin.tariff.horizon import DemandRows


def shortest_steps(problem: Problem) -> Ints:
    """Each operation's shortest duration."""
    return np.minimum.reduceat(problem.modes.steps, problem.operations.first_mode[:-1])


def has_shifts(problem: Problem) -> bool:
    """Whether some machine or resource keeps hours."""
    scenario = problem.scenario
    shifts_of = scenario.shifts_of
    return any(map(shifts_of, scenario.machines)) or any(map(shifts_of, scenario.resources))


def load_rate(problem: Problem, supply: SupplySteps) -> Floats:
    """What a kW of load adds to the objective in each step."""
    rate = problem.weights[arrays.COST] * supply.price_per_kwh
    return problem.step_hours * (rate + problem.weights[arrays.CARBON] * supply.carbon_kg_per_kwh)


def build_shop(problem: Problem, horizon: int) -> Shop:
    """The problem over its first `horizon` steps."""
    supply, tariff = problem.supply(horizon + 1), problem.horizon(horizon + 1)
    weights, hours, modes = problem.weights, problem.step_hours, problem.modes
    rate, rules = load_rate(problem, supply), rule_fields(problem, horizon)
    work_cost = weights[arrays.ENERGY] * hours
    idle_cost = work_cost + weights[arrays.IDLE] * hours
    mean_rate = float(rate.mean())
    idle_kw = idle_power(problem)
    if has_shifts(problem):  # A night is long enough for any machine that may be off to be so.
        idle_kw = np.where(problem.machines.may_turn_off, problem.machines.off_kw, idle_kw)
    run_cost = modes.kwh / hours * (work_cost + mean_rate)
    run_cost -= modes.steps * idle_kw[modes.machine] * (idle_cost + mean_rate)
    running_cost = idle_kw.sum() * (idle_cost + mean_rate) + np.mean(supply.other_kw * rate)
    spared = problem.machines.break_even_kwh.max(initial=0) / hours
    shop = Shop(
        size=problem.size,
        horizon=horizon,
        cover=problem.cover_steps,
        typical_steps=max(1, round(float(modes.steps.mean()))) if problem.size else 1,
        repeat_steps=horizon if rules["has_calendars"] else 2 * supply.interval_steps,
        machine=modes.machine,
        steps=modes.steps,
        idle_after_kw=quantised(modes.idle_after_kw),
        run_cost=run_cost,
        first_segment=modes.first_segment,
        segment_steps=modes.segment_steps,
        segment_kw=quantised(modes.segment_kw),
        rate=rate,
        rate_before=np.append(0, np.cumsum(rate)),
        export_rate=hours * weights[arrays.COST] * tariff.prices()[1],
        other_cost_before=np.append(0, np.cumsum(rate * supply.other_kw)),
        makespan_cost=weights[arrays.MAKESPAN] * problem.step_minutes,
        running_cost=running_cost,
        work_cost=work_cost,
        idle_cost=idle_cost,
        forced_off_cost=spared * (idle_cost + abs(rate).max()) + 1e-9,
        variance_cost=weights[arrays.VARIANCE],
        peak_cost=weights[arrays.PEAK],
        charges=_demand_charges(problem, tariff.demand_rows(), supply),
        **_operation_fields(problem, work_after(problem, rules["precedence"], rules["trips"])),
        **_machine_fields(problem),
        **_supply_fields(supply, hours),
        **rules,
    )
    limits = shop.shared_limits
    if limits.rows > limits.resources:
        fed = np.isfinite(limits.room.reshape(limits.rows, -1)[limits.resources :]).any(axis=0)
        shop.limited_before = np.append(0, np.cumsum(fed | np.diff(shop.limited_before)))
    shop.metered |= shop.charges.rows > 0
    spills = shop.clipped and (rate != shop.export_rate).any()
    uneven = shop.variance_cost or shop.peak_cost or spills
    shop.shaped = bool(shop.capped or shop.metered or uneven)
    return shop


def idle_power(problem: Problem) -> Floats:
    """One power per machine for its idling, where it is on throughout; else its power when off."""
    machines = problem.machines
    return np.where(machines.on_after_last, highest_idle_power(problem), machines.off_kw)


def highest_idle_power(problem: Problem) -> Floats:
    """The most that each machine draws while it waits."""
    kw = problem.machines.lead_kw.copy()
    np.maximum.at(kw, problem.modes.machine, problem.modes.idle_after_kw)
    return kw


def _demand_charges(problem: Problem, rows: DemandRows, supply: SupplySteps) -> DemandCharges:
    """The tariff's rows, and one more where the peak demand is an objective of its own."""
    weights, length = problem.weights, supply.interval_steps
    intervals = len(supply.demand_limit_kw)
    cost = np.append(weights[arrays.COST] * rows.per_kw, weights[arrays.PEAK_DEMAND]) / length
    offset = np.append(weights[arrays.COST] * rows.offset, 0)
    counts = (cost != 0) | (offset != 0)
    if not counts.any():
        return blank(DemandCharges, intervals=intervals)
    share = np.ones((len(cost), intervals))
    share[:-1] = rows.share[:, np.minimum(np.arange(intervals), rows.share.shape[1] - 1)]
    share = share[counts]
    return DemandCharges(
        rows=len(share),
        intervals=intervals,
        cost=cost[counts],
        floor=np.append(rows.floor_kw, 0)[counts] * length,
        offset=offset[counts],
        opens=np.append(rows.opens_step, -1)[counts],
        share=share,
        since=(share > 0).argmax(axis=1),
        until=intervals - (share[:, ::-1] > 0).argmax(axis=1),
    )


def _operation_fields(problem: Problem, work_after: Ints) -> dict[str, Any]:
    jobs, operations, minutes = problem.jobs, problem.operations, problem.step_minutes
    job, number = operations.job, np.arange(problem.size)
    first, last = jobs.first_operation[job], jobs.first_operation[job + 1] - 1
    has_plan, has_due = ~np.isnan(operations.planned_minute), np.isfinite(jobs.due_minute)
    return {
        "job_before": np.where(number > first, number - 1, -1),
        "job_after": np.where(number < last, number + 1, -1),
        "job_first": first,
        "job_last": last,
        "release": jobs.release[job],
        "pinned": operations.pinned_start >= 0,
        "first_mode": operations.first_mode,
        "planned": np.where(has_plan, operations.planned_minute / minutes, 0),
        "planned_mode": np.where(has_plan, operations.planned_mode, -1),
        "shift_cost": has_plan * (problem.weights[arrays.SHIFTED] * minutes),
        "work_after": work_after,
        "due": jobs.due_minute[job] / minutes - work_after,
        "late_cost": (jobs.weight * has_due)[job] * (problem.weights[arrays.TARDINESS] * minutes),
        "deadline": jobs.deadline[job] - work_after,
    }


def _machine_fields(problem: Problem) -> dict[str, Any]:
    machines = problem.machines
    fields = machines._asdict()
    del fields["last_family"], fields["break_even_kwh"], fields["changeover_steps"]
    rationed = (machines.min_on_steps > 0) | (machines.max_offs_per_day < arrays.NEVER)
    return fields | {
        "machines": len(machines.off_kw),
        "lead_kw": quantised(machines.lead_kw),
        "off_kw": quantised(machines.off_kw),
        "restart_kw": quantised(machines.restart_kw),
        # A hair more, so that rounding never turns a tie into a turn-off.
        "break_even": machines.break_even_kwh / problem.step_hours * (1 + 1e-7),
        "offs_interact": machines.may_turn_off & rationed,
        "first_earlier_off": offsets(map(len, problem.earlier_offs)),
        "earlier_offs": [off for offs in problem.earlier_offs for off in offs],
        "day_steps": problem.grid.up(1440),
    }


def _supply_fields(supply: SupplySteps, step_hours: float) -> dict[str, Any]:
    length = supply.interval_steps
    interval_of = (np.arange(len(supply.limit_kw)) + supply.interval_lead) // length
    capped, metered = np.isfinite(supply.limit_kw), np.isfinite(supply.demand_limit_kw)
    return {
        "limit_kw": quantised(supply.limit_kw + TOLERANCE_KW / 2),
        "other_kw": quantised(supply.other_kw),
        "limited_before": np.append(0, np.cumsum(capped | metered[interval_of])),
        "interval_of": interval_of,
        "interval_steps": length,
        "interval_lead": supply.interval_lead,
        "interval_limit": quantised(supply.demand_limit_kw + TOLERANCE_KW / 2) * length,
        "drawn": quantised(np.array(supply.drawn_kwh / step_hours)),
        "capped": capped.any(),
        "metered": metered.any(),
        "clipped": (supply.other_kw < 0).any(),
    }
