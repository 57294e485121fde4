"""Seeded scenarios that use every key of a scenario, on whole minutes."""

import random

from twin.model.arrays import FIGURES
from twin.model.base import validate
from twin.model.compile import compile_problem
from twin.model.scenario import Scenario


def problem_of(document):
    return compile_problem(validate(Scenario, document))


def job(name, *route, **keys):
    """A job whose operations are (machine, minutes, kW)."""
    modes = [{"machine": machine, "minutes": minutes, "kw": kw} for machine, minutes, kw in route]
    return {"id": name, "operations": [{"modes": [mode]} for mode in modes], **keys}


def random_document(seed, jobs=4, machines=3):
    draw = random.Random(seed)

    def sometimes(chance=0.5, **keys):
        return {key: value for key, value in keys.items() if draw.random() < chance}

    def series(low, high):
        moments = sorted(draw.sample(range(90), 3))
        return draw.choice(
            [draw.randint(low, high), [[m, draw.randint(low, high)] for m in moments]]
        )

    def machine(name):
        since = draw.randint(0, 50)
        return {"id": name} | sometimes(
            idle_kw=draw.randint(1, 5),
            off_kw=0.25,
            powered="first_to_last",
            turn_off={"kwh": draw.choice([0.05, 0.4]), "minutes": draw.randint(0, 3)}
            | sometimes(min_gap_minutes=draw.randint(2, 9), allowance=0.2),
            unavailable=[[since, since + draw.randint(1, 15)]],
            changeovers=[
                {"from": a, "to": b, "minutes": draw.randint(1, 5)} for a, b in ("AB", "BA")
            ],
        )

    def mode():
        flat = {"minutes": draw.randint(1, 12), "kw": draw.randint(3, 20)}
        shaped = {"profile_kw": [draw.choice([4, 9, 22]) for _ in range(draw.randint(1, 9))]}
        return (
            {"machine": f"M{draw.randrange(machines)}"}
            | draw.choice([flat, shaped])
            | sometimes(0.3, idle_after_kw=draw.randint(0, 6))
        )

    def order(name):
        operations = [
            {"modes": [mode() for _ in range(draw.randint(1, 2))]}
            | sometimes(0.3, planned_start=draw.randint(0, 60))
            for _ in range(draw.randint(1, 3))
        ]
        return (
            {"id": name, "operations": operations}
            | sometimes(0.7, product=draw.choice("ABC"), due=draw.randint(5, 60))
            | sometimes(0.3, release=draw.randint(0, 20), weight=3, deadline=draw.randint(50, 150))
        )

    return {
        "supply": sometimes(
            0.4,
            limit_kw=series(35, 60),
            demand_limit_kw=series(25, 45),
            demand_minutes=draw.choice([5, 30]),
            base_kw=series(0, 6),
            generation_kw=series(0, 15),
            price_per_kwh=series(-1, 4),
            demand_charge_per_kw=2.5,
            carbon_g_per_kwh=series(100, 500),
        ),
        "objective": {name: draw.choice([0.1, 1, 3]) for name in draw.sample(FIGURES, 3)},
        "machines": [machine(f"M{n}") for n in range(machines)],
        "jobs": [order(f"J{n}") for n in range(jobs)],
    } | sometimes(0.4, end=40 * jobs)


def works_document(seed, jobs=5):
    """A small works with every rule: breaks, groups, a crew, waits, batches and a feeder.

    It always has a plan with no violation. Only whole minutes are used.
    """
    draw = random.Random(seed)

    def crew(*minutes):
        held = draw.choice([{}, *({"minutes": each} for each in minutes)])
        return [{"resource": "crew"} | held]

    def turn():
        keys = {"minutes": draw.randint(0, 6), "minutes_each": draw.randint(1, 3)}
        return {"id": "0010", "modes": [{"machine": "lathe", "needs": crew(4)} | keys]}

    heat = {"machine": "oven", "recipe": "harden", "profile_kw": [30] * 8 + [12] * 17}
    dip = {"machine": "bath", "recipe": "oil", "minutes": 4, "kw": 5, "needs": crew()}
    pack = {"machine": "bench", "minutes": draw.randint(3, 9), "kw": 2, "needs": crew(2)}
    hardening = [
        {"id": "0020", "modes": [heat | {"needs": [{"resource": "crew", "minutes": 2}]}]},
        {"id": "0030", "modes": [dip], "max_wait_minutes": draw.choice([0, 3, 10])},
        {"id": "0040", "modes": [pack], "min_wait_minutes": draw.choice([0, 7])},
    ]
    lathe = {"group": "lathe", "kw": 9, "idle_kw": 2, "at_shift_end": "pause"}
    changeovers = [{"from": "pin", "to": "gear", "minutes": 3}]
    orders = []
    for number in range(jobs):
        earlier = draw.sample(
            [order["id"] for order in orders], min(number, draw.choice([0, 0, 2]))
        )
        orders.append(
            {"id": f"J{number}", "product": draw.choice(["gear", "gear", "pin"]), "after": earlier}
            | {"quantity": draw.randint(2, 9), "due": draw.randint(40, 200)}
        )
    return {
        "start": "2026-03-02T06:00",
        "shifts": [
            {
                "days": ["mon", "tue", "wed", "thu", "fri", "sat", "sun"],
                "from": "06:00",
                "to": draw.choice(["09:00", "22:00"]),
                "breaks": [["06:20", "06:30"], ["07:30", "07:45"]],
            }
        ],
        "supply": {"price_per_kwh": [[0, 0.3], [60, 0.1]]},
        "objective": {"weighted_tardiness_minutes": 0.1, "cost": 1},
        "machines": [
            {"id": "lathe-1", "changeovers": changeovers} | lathe,
            {"id": "lathe-2", "turn_off": {"kwh": 0.2, "minutes": 2}} | lathe,
            {"id": "oven", "idle_kw": 3, "at_shift_end": "run_on", "batch_capacity": 14},
            {"id": "bath", "idle_kw": 1, "batch_capacity": 14},
            {"id": "bench", "unavailable": [[100, 110]]},
        ],
        "resources": [{"id": "crew", "capacity": draw.choice([1, 2, [[0, 2], [50, 1], [120, 2]]])}],
        "feeders": [
            {
                "id": "hall",
                "machines": ["oven", "lathe-1"],
                "base_kw": 1,
                "limit_kw": draw.choice([35, 50]),
            }
        ],
        "routings": [
            {"product": "gear", "operations": [turn(), *hardening]},
            {"product": "pin", "operations": [turn(), {"modes": [pack]}]},
        ],
        "jobs": orders,
    }


def moving_document(seed, jobs=6):
    """`works_document` with work half done, families and setters, transfers and outside steps."""
    document, draw = works_document(seed, jobs), random.Random(f"moving {seed}")
    document["holidays"] = ["2026-03-03"] * draw.randint(0, 1)
    document["resources"].append({"id": "setter", "capacity": 1})
    setter = {"needs": [{"resource": "setter"}]}
    for lathe in document["machines"][:2]:
        lathe["powered"] = draw.choice(["always", "in_shifts"])
        lathe["changeovers"] = [
            {"from": "*", "to": "*", "minutes": 2},
            {"from": "pin*", "to": "gears", "minutes": draw.randint(3, 8)} | setter,
            {"from": "gears", "to": "pin", "minutes": draw.randint(3, 8)} | setter,
        ]
    document["machines"].append({"id": "mill", "kw": 7, "at_shift_end": "pause"})
    gear, pin = document["routings"]
    gear["family"] = "gears"
    mill = {"machine": "mill", "minutes": 2, "minutes_each": draw.randint(1, 4)}
    for route in (gear["operations"], pin["operations"]):
        route.insert(1, {"id": "0015", "modes": [mill], "transfer_quantity": draw.randint(1, 3)})
    pin["operations"].insert(draw.choice([2, 3]), {"id": "plating", "away_days": 1})
    for order in document["jobs"]:
        turning = {"operation": 1, "machine": draw.choice(["lathe-1", "lathe-2"])}
        milling = {"operation": "15", "started": -3, "done": 1}
        if not order["after"]:
            order["progress"] = draw.choice(
                [
                    [],
                    [turning | {"finished": -20}],
                    [turning | {"started": -9, "done": 1}],
                    [turning | {"done": 1, "interrupted": True}],
                    [turning | {"done": 2}, milling],
                    [{"operation": "15", "finished": -600}],
                ]
            )
    return document
