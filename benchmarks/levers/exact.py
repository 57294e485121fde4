"""Small shops with batteries, and an exact model of them that shares nothing with the product."""

from __future__ import annotations

import random
from typing import Any

import highspy

KINDS = ("limit", "demand limit", "demand charge", "prices and PV", "two batteries")
_END, _INTERVAL, _MACHINES, _JOBS = 90, 15, 3, 4


def small_shop(kind: str, seed: int) -> dict[str, Any]:
    """A scenario of eight operations, in which the battery is too small to be simply trusted."""
    draw = random.Random(f"{kind} {seed}")
    jobs = []
    for number in range(_JOBS):
        modes = [
            {"machine": f"M{machine}", "minutes": draw.randint(8, 18), "kw": draw.randint(20, 60)}
            for machine in draw.sample(range(_MACHINES), 2)
        ]
        operations = [{"modes": [mode]} for mode in modes]
        jobs.append({"id": f"J{number}", "due": draw.randint(25, 60), "operations": operations})
    kw, kwh = draw.randint(20, 40), draw.randint(4, 12)
    battery: dict[str, Any] = {"id": "a", "kw": kw, "kwh": kwh, "efficiency": 0.9}
    batteries = [battery | {"initial_kwh": battery["kwh"] / 2, "wear_per_kwh": 0.02}]
    prices = [[minute, round(draw.uniform(0.05, 0.5), 2)] for minute in range(0, _END, 15)]
    supply: dict[str, Any] = {"base_kw": 10, "price_per_kwh": prices}
    per_minute_late = 0.3
    if kind in ("limit", "two batteries"):
        supply["limit_kw"] = draw.randint(75, 90)
    if kind == "demand limit":
        supply["demand_limit_kw"] = draw.randint(65, 80)
    if kind in ("demand charge", "two batteries"):
        supply["demand_charge_per_kw"] = 0.5
    if kind == "two batteries":
        batteries.append({"id": "b", "kw": 10, "kwh": 8, "efficiency": 0.95, "final_kwh": 4})
    if kind == "prices and PV":
        supply["generation_kw"] = [[minute, draw.randint(0, 80)] for minute in range(0, _END, 15)]
        per_minute_late = 0.05
    return {
        "end": _END,
        "supply": supply,
        "objective": {"cost": 1, "weighted_tardiness_minutes": per_minute_late},
        "machines": [{"id": f"M{number}", "idle_kw": 2} for number in range(_MACHINES)],
        "batteries": batteries,
        "jobs": jobs,
    }


def exact_objective(scenario: dict[str, Any], seconds: float = 120) -> tuple[float, float]:
    """The best objective of a time-indexed model and its lower bound, or inf if none fits."""
    model: Any = highspy.Highs()
    supply, minutes = scenario["supply"], range(_END)
    for option, value in (("output_flag", False), ("time_limit", float(seconds)), ("threads", 1)):
        model.setOptionValue(option, value)

    def series(key: str, minute: int) -> float:
        value = supply.get(key, 0)
        return [v for at, v in value if at <= minute][-1] if isinstance(value, list) else value

    idle_kw = {machine["id"]: machine["idle_kw"] for machine in scenario["machines"]}
    load: list[Any] = [
        sum(idle_kw.values()) + series("base_kw", t) - series("generation_kw", t) for t in minutes
    ]
    busy: dict[tuple[str, int], list[Any]] = {}
    cost: Any = 0
    for job in scenario["jobs"]:
        ends: dict[int, Any] = {}
        for operation in job["operations"]:
            (mode,) = operation["modes"]
            machine, length = mode["machine"], mode["minutes"]
            starts = {t: model.addBinary() for t in range(_END - length + 1)}
            model.addConstr(sum(starts.values()) == 1)
            for start, chosen in starts.items():
                for t in range(start, start + length):
                    load[t] = load[t] + (mode["kw"] - idle_kw[machine]) * chosen
                    busy.setdefault((machine, t), []).append(chosen)
                if ends:
                    begun = sum(starts[t] for t in range(start + 1))
                    model.addConstr(begun - sum(x for t, x in ends.items() if t <= start) <= 0)
            ends = {start + length: chosen for start, chosen in starts.items()}
        late = sum(max(0, end - job["due"]) * chosen for end, chosen in ends.items())
        cost = cost + scenario["objective"]["weighted_tardiness_minutes"] * late
    for runs in busy.values():
        model.addConstr(sum(runs) <= 1)
    for battery in scenario["batteries"]:
        held, efficiency = battery.get("initial_kwh", battery["kwh"]), battery["efficiency"]
        for t in minutes:
            gives, takes = model.addVariable(0, battery["kw"]), model.addVariable(0, battery["kw"])
            after = model.addVariable(battery.get("final_kwh", 0) * (t == _END - 1), battery["kwh"])
            model.addConstr(after + (gives / efficiency - takes * efficiency) / 60 - held == 0)
            held, load[t] = after, load[t] - gives + takes
            cost = cost + battery.get("wear_per_kwh", 0) / 60 * gives
    grid = [model.addVariable(0, supply.get("limit_kw", highspy.kHighsInf)) for _ in minutes]
    for t in minutes:
        model.addConstr(grid[t] - load[t] >= 0)
        cost = cost + series("price_per_kwh", t) / 60 * grid[t]
    peak = model.addVariable(0, supply.get("demand_limit_kw", highspy.kHighsInf))
    for first in range(0, _END, _INTERVAL):
        model.addConstr(sum(grid[first : first + _INTERVAL]) - _INTERVAL * peak <= 0)
    model.minimize(cost + supply.get("demand_charge_per_kw", 0) * peak)
    if model.getModelStatus() == highspy.HighsModelStatus.kInfeasible:
        return highspy.kHighsInf, highspy.kHighsInf
    return model.getObjectiveValue(), model.getInfo().mip_dual_bound
