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
