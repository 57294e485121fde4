"""A slow, obvious account of a plan on whole minutes, from the documents alone."""

import math
from statistics import pvariance


def at(series, minute, absent=0.0):
    if not isinstance(series, list):
        return absent if series is None else series
    return next((value for since, value in reversed(series) if since <= minute), absent)


def machine_draw(machine, runs, turn_offs, minute):
    """Its kW in one minute, and whether that is an operation's."""
    for start, profile, _ in runs:
        if start <= minute < start + len(profile):
            return profile[minute - start], True
    for off in turn_offs:
        ready = math.inf if off["ready_minute"] is None else off["ready_minute"]
        if off["off_minute"] <= minute < ready:
            warm_up = max(1, machine["turn_off"].get("minutes", 0))
            if minute >= ready - warm_up:
                return machine["turn_off"]["kwh"] * 60 / warm_up, False
            return machine.get("off_kw", 0), False
    earlier = [mode for start, _, mode in runs if start < minute]
    if machine.get("powered") == "first_to_last" and len(earlier) in (0, len(runs)):
        return machine.get("off_kw", 0), False
    return (earlier[-1] if earlier else {}).get("idle_after_kw", machine.get("idle_kw", 0)), False


def account(document, plan):
    """The ten figures, and whether a limit or a deadline is broken."""
    jobs, supply = {job["id"]: job for job in document["jobs"]}, document["supply"]
    runs, finish, shifted = {machine["id"]: [] for machine in document["machines"]}, {}, 0
    for row in sorted(plan["operations"], key=lambda row: row["start_minute"]):
        operation = jobs[row["job"]]["operations"][row["operation"] - 1]
        mode, start = operation["modes"][row["mode"] - 1], row["start_minute"]
        profile = mode.get("profile_kw") or [mode["kw"]] * mode["minutes"]
        runs[mode["machine"]].append((start, profile, mode))
        finish[row["job"]] = start + len(profile)
        shifted += abs(start - operation.get("planned_start", start))
    minutes = range(max([document.get("end", 0), *finish.values()]))
    draws = [
        [
            machine_draw(
                machine,
                runs[machine["id"]],
                [off for off in plan["turn_offs"] if off["machine"] == machine["id"]],
                minute,
            )
            for machine in document["machines"]
        ]
        for minute in minutes
    ]

    def series(key, absent=0.0):
        return [at(supply.get(key), minute, absent) for minute in minutes]

    def priced(key):
        return sum(kw * rate / 60 for kw, rate in zip(load, series(key), strict=True))

    site = zip(draws, series("base_kw"), series("generation_kw"), strict=True)
    load = [max(0, sum(kw for kw, _ in draw) + base - made) for draw, base, made in site]
    length = supply.get("demand_minutes", 15)
    demand = {m: sum(load[m : m + length]) / length for m in minutes[::length]}
    limit, demand_limit = series("limit_kw", math.inf), series("demand_limit_kw", math.inf)
    broken = (
        any(load[m] > limit[m] + 1e-6 for m in minutes)
        or any(kw > demand_limit[m] + 1e-6 for m, kw in demand.items())
        or any(
            end > min(jobs[name].get("deadline", math.inf), document.get("end", math.inf))
            for name, end in finish.items()
        )
    )
    charge = supply.get("demand_charge_per_kw", 0) * max(demand.values())
    return {
        "makespan_minutes": max(finish.values()),
        "weighted_tardiness_minutes": sum(
            jobs[name].get("weight", 1) * max(0, end - jobs[name].get("due", math.inf))
            for name, end in finish.items()
        ),
        "energy_kwh": sum(kw for draw in draws for kw, _ in draw) / 60,
        "idle_kwh": sum(kw for draw in draws for kw, working in draw if not working) / 60,
        "peak_kw": max(load),
        "peak_demand_kw": max(demand.values()),
        "variance_kw2": pvariance([float(kw) for kw in load]),
        "cost": priced("price_per_kwh") + charge,
        "carbon_kg": priced("carbon_g_per_kwh") / 1000,
        "shifted_minutes": shifted,
    }, broken
