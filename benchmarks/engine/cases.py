"""Seeded cases of each kind that the engine is for, as scenario documents."""

from __future__ import annotations

import math
import random
from collections.abc import Callable
from typing import Any

from twin.model.plan import Plan

Document = dict[str, Any]


def _profile(draw: random.Random, shortest: int = 5, longest: int = 60) -> dict[str, Any]:
    """A surge, the work, and a lighter finish."""
    minutes, kw = draw.randint(shortest, longest), draw.randint(12, 55)
    surge, finish = draw.randint(1, 3), minutes // 3
    powers = [kw * 3 // 2] * surge + [kw] * (minutes - surge - finish) + [kw * 3 // 5] * finish
    return {"profile_kw": powers}


def _shop(
    draw: random.Random,
    jobs: int,
    machines: int,
    modes: Callable[[str], list[dict[str, Any]]],
    visits: int | None = None,
    due_factor: float | None = None,
) -> Document:
    names = [f"M{number}" for number in range(1, machines + 1)]
    orders: list[Document] = []
    for number in range(1, jobs + 1):
        route = [{"modes": modes(name)} for name in draw.sample(names, visits or machines)]
        orders.append({"id": f"J{number}", "operations": route})
        if due_factor:
            firsts = (operation["modes"][0] for operation in route)
            work = sum(mode.get("minutes") or len(mode["profile_kw"]) for mode in firsts)
            orders[-1] |= {"due": int(due_factor * work), "weight": draw.choice([1, 2, 2, 2, 4])}
    return {"machines": [{"id": n, "idle_kw": draw.randint(1, 7)} for n in names], "jobs": orders}


def capped(jobs: int, machines: int, seed: int = 0) -> Document:
    """Tardiness under a cap on the load that lets about half of the machines work."""
    draw = random.Random(seed)
    shop = _shop(draw, jobs, machines, lambda m: [{"machine": m, **_profile(draw)}], None, 1.5)
    supply = {"limit_kw": 18 * machines}
    return shop | {"supply": supply, "objective": {"weighted_tardiness_minutes": 1}}


def demand(jobs: int, machines: int, seed: int = 0) -> Document:
    """Makespan under a limit on each quarter of an hour."""
    supply = {"demand_limit_kw": 16 * machines}
    return capped(jobs, machines, seed) | {"supply": supply, "objective": {"makespan_minutes": 1}}


def turn_off(jobs: int, machines: int, seed: int = 0) -> Document:
    """Tardiness against idle energy, with machines that may be turned off."""
    draw = random.Random(seed)
    shop = _shop(
        draw,
        jobs,
        machines,
        lambda m: [{"machine": m, "minutes": draw.randint(1, 99), "kw": 8}],
        None,
        1.5,
    )
    for machine in shop["machines"]:
        rule = {"kwh": machine["idle_kw"] / 8, "minutes": 6, "min_gap_minutes": 30}
        machine |= {"powered": "first_to_last", "turn_off": rule}
    return shop | {"objective": {"weighted_tardiness_minutes": 1, "idle_kwh": 20}}


def speeds(jobs: int, machines: int, seed: int = 0) -> Document:
    """Makespan against energy, with three speeds for each operation."""
    draw = random.Random(seed)

    def modes(machine: str) -> list[dict[str, Any]]:
        minutes = draw.randint(2, 99)
        return [
            {
                "machine": machine,
                "minutes": round(minutes * time),
                "kw": round(10 * energy / time, 2),
            }
            for time, energy in ((1, 1), (1.6, 0.8), (0.7, 1.25))
        ]

    shop = _shop(draw, jobs, machines, modes)
    for machine in shop["machines"]:
        machine["idle_kw"] = 0
    return shop | {"objective": {"makespan_minutes": 1, "energy_kwh": 10 / machines}}


def tariff(jobs: int, machines: int, seed: int = 0) -> Document:
    """A day's cost under hourly prices and a cap, with two machines to choose from each time."""
    draw = random.Random(seed)

    def modes(machine: str) -> list[dict[str, Any]]:
        choices = dict.fromkeys((machine, f"M{draw.randint(1, machines)}"))
        return [{"machine": name, **_profile(draw, 10, 50)} for name in choices]

    shop = _shop(draw, jobs, machines, modes, visits=5)
    for job in shop["jobs"]:
        job["due"] = draw.choice([480, 720, 960, 1440])
    prices = [[60 * h, round(0.2 - 0.1 * math.cos((h - 2) * math.pi / 5.5), 3)] for h in range(24)]
    return shop | {
        "end": 1440,
        "supply": {"limit_kw": 22 * machines, "price_per_kwh": prices},
        "objective": {"cost": 1, "weighted_tardiness_minutes": 0.1},
    }


def level(jobs: int, machines: int, seed: int = 0) -> Document:
    """The flattest load within a fixed time."""
    draw = random.Random(seed)
    shop = _shop(draw, jobs, machines, lambda m: [{"machine": m, **_profile(draw, 8, 40)}], 5)
    return shop | {"end": 150 + 250 * jobs // machines, "objective": {"variance_kw2": 1}}


def peak(jobs: int, machines: int, seed: int = 0) -> Document:
    """The lowest demand charge within a fixed time."""
    supply = {"demand_charge_per_kw": 12, "price_per_kwh": 0.2}
    return level(jobs, machines, seed) | {"supply": supply, "objective": {"cost": 1}}


def two_stage(jobs: int, machines: int, seed: int = 0) -> Document:
    """The makespan of a job shop whose routes all visit one half of the machines first."""
    draw = random.Random(seed)
    names, half = [f"M{number}" for number in range(1, machines + 1)], machines // 2

    def route() -> list[Document]:
        visits = draw.sample(names[:half], half) + draw.sample(names[half:], machines - half)
        return [
            {"modes": [{"machine": m, "minutes": draw.randint(1, 200), "kw": 1}]} for m in visits
        ]

    return {
        "machines": [{"id": name} for name in names],
        "jobs": [{"id": number, "operations": route()} for number in range(jobs)],
        "objective": {"makespan_minutes": 1},
    }


def no_wait(jobs: int, machines: int, seed: int = 0) -> Document:
    """The makespan of a flow shop in which no job may wait between machines."""
    draw = random.Random(seed)
    names = [f"M{number}" for number in range(1, machines + 1)]

    def operation(machine: str) -> Document:
        mode = {"machine": machine, "minutes": draw.randint(1, 99), "kw": 1}
        return {"modes": [mode], "max_wait_minutes": 0}

    return {
        "machines": [{"id": name} for name in names],
        "jobs": [{"id": n, "operations": [*map(operation, names)]} for n in range(jobs)],
        "objective": {"makespan_minutes": 1},
    }


def crews(jobs: int, machines: int, seed: int = 0) -> Document:
    """The makespan of a flexible shop in which each run needs one of a few people, who differ."""
    draw = random.Random(seed)
    people = [f"P{number}" for number in range(1, machines + 1)]

    def modes(machine: str) -> list[dict[str, Any]]:
        minutes = draw.randint(5, 40)
        return [
            {"machine": name, "minutes": minutes + draw.randint(0, 6), "kw": 1}
            | {"needs": [{"resource": person}]}
            for name in dict.fromkeys((machine, f"M{draw.randint(1, machines)}"))
            for person in draw.sample(people, min(3, machines))
        ]

    resources = [{"id": person, "capacity": 1} for person in people]
    shop = _shop(draw, jobs, machines, modes)
    return shop | {"resources": resources, "objective": {"makespan_minutes": 1}}


def project(jobs: int, resources: int, seed: int = 0) -> Document:
    """The makespan of activities that wait for one another and share a few resources."""
    draw = random.Random(seed)

    def activity(number: int) -> Document:
        used = draw.sample(range(resources), draw.randint(1, resources))
        needs = [{"resource": f"R{each}", "amount": draw.randint(1, 10)} for each in used]
        mode = {"machine": f"M{number}", "minutes": draw.randint(1, 10), "kw": 1, "needs": needs}
        after = draw.sample(range(number), min(number, draw.randint(0, 3)))
        return {"id": number, "after": after, "operations": [{"modes": [mode]}]}

    return {
        "machines": [{"id": f"M{number}"} for number in range(jobs)],
        "resources": [{"id": f"R{n}", "capacity": draw.randint(15, 25)} for n in range(resources)],
        "jobs": [*map(activity, range(jobs))],
        "objective": {"makespan_minutes": 1},
    }


def works(jobs: int, lines: int, seed: int = 0) -> Document:
    """Cost and tardiness in a two-shift shop with lathes, ovens, a quench, a crew and a feeder."""
    draw = random.Random(seed)

    def manned(machine: str, each: int, kw: int, **held: int) -> Document:
        mode = {"machine": machine, "minutes": 20, "minutes_each": each, "kw": kw}
        return {"modes": [mode | {"needs": [{"resource": "crew", **held}]}]}

    heat = {"machine": "oven", "recipe": "harden", "profile_kw": [120] * 50 + [45] * 130}
    dip = {"machine": "quench", "recipe": "oil", "minutes": 12, "kw": 15}
    hardening = [{"modes": [heat]}, {"modes": [dip], "max_wait_minutes": 8}]
    rest = {"kwh": 1, "minutes": 10, "min_gap_minutes": 30}
    kinds: dict[str, tuple[int, Document]] = {
        "lathe": (2, {"idle_kw": 3, "at_shift_end": "pause", "turn_off": rest}),
        "bench": (1, {"at_shift_end": "pause"}),
        "oven": (1, {"idle_kw": 10, "at_shift_end": "run_on", "batch_capacity": 90}),
        "quench": (1, {"idle_kw": 2, "batch_capacity": 90}),
    }
    orders: list[Document] = []
    for number in range(jobs):
        product = "unit" if number % 6 == 5 else draw.choice(["shaft", "shaft", "spacer"])
        after = [number - 1, number - 3] if product == "unit" else []
        orders.append({"id": number, "product": product, "quantity": draw.randint(10, 45)})
        orders[-1] |= {"after": after, "due": 960 + 1440 * draw.randrange(1 + jobs // 10 // lines)}
    prices = [
        [1440 * day + at, price] for day in range(14) for at, price in ((120, 0.25), (840, 0.15))
    ]
    return {
        "start": "2026-03-02T06:00",
        "shifts": [{"from": "06:00", "to": "22:00", "breaks": [["12:00", "12:30"]]}],
        "supply": {"base_kw": 20, "demand_charge_per_kw": 3, "price_per_kwh": [[0, 0.15], *prices]},
        "machines": [
            {"id": f"{kind}-{number + 1}", "group": kind} | keys
            for kind, (count, keys) in kinds.items()
            for number in range(count * lines)
        ],
        "resources": [{"id": "crew", "capacity": lines + 1}],
        "feeders": [{"id": "heat", "machines": ["oven", "quench"], "limit_kw": 50 + 90 * lines}],
        "routings": [
            {"product": "spacer", "operations": [manned("lathe", 2, 12)]},
            {"product": "unit", "operations": [manned("bench", 3, 1)]},
            {
                "product": "shaft",
                "operations": [
                    manned("lathe", 4, 20, minutes=20),
                    *hardening,
                    manned("bench", 1, 2) | {"min_wait_minutes": 45},
                ],
            },
        ],
        "jobs": orders,
        "objective": {"cost": 1, "weighted_tardiness_minutes": 0.2},
    }


def nights(jobs: int, machines: int, seed: int = 0) -> Document:
    """The bill for a few days' slack and no `end`, where nights are cheap and weekends cheaper."""
    draw = random.Random(seed)
    shop = _shop(draw, jobs, machines, lambda m: [{"machine": m, **_profile(draw, 30, 150)}], 2)
    for machine in shop["machines"]:
        machine["idle_kw"] = draw.choice([0, 0.3])
    for job in shop["jobs"]:
        job["due"] = 1440 * draw.randint(1, 7)
    night, weekend = {"from": "22:00", "to": "06:00"}, {"days": ["sat", "sun"]}
    energy = [{"per_kwh": 0.3}, {"per_kwh": 0.15} | night, {"per_kwh": 0.1} | weekend]
    return shop | {"start": "2026-03-02T06:00", "tariff": {"energy": energy}}


def flowing(jobs: int, machines: int, seed: int = 0) -> Document:
    """Orders that arrive through the day at a plant that is busy but keeps up."""
    document, draw = capped(jobs, machines, seed), random.Random(seed)
    for number, job in enumerate(document["jobs"]):
        job["release"] = 60 * number + draw.randint(0, 30)
        job["due"] += job["release"]
    return document | {"supply": {"limit_kw": 26 * machines}}


def curtailed(document: Document, plan: Plan, shift_weight: float = 0.1) -> Document:
    """A capped case with `plan` as its current schedule, and 40 % less supply for three hours."""
    rows = iter(plan.operations)
    jobs = [
        job
        | {
            "operations": [
                each | {"planned_start": next(rows).start_minute} for each in job["operations"]
            ]
        }
        for job in document["jobs"]
    ]
    limit_kw = document["supply"]["limit_kw"]
    return document | {
        "jobs": jobs,
        "supply": {"limit_kw": [[0, limit_kw], [300, 0.6 * limit_kw], [480, limit_kw]]},
        "objective": {"weighted_tardiness_minutes": 1, "shifted_minutes": shift_weight},
    }
