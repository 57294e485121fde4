"""Random problems with everything that a re-plan adds: pins, machines that are off, and shifts."""

import random
from dataclasses import replace

import numpy as np

from tests.support.scenarios import moving_document, problem_of, random_document, works_document
from twin.model.arrays import SHIFTED


def live_document(seed, jobs=5, machines=3):
    document, draw = random_document(seed, jobs, machines), random.Random(seed)
    if not jobs:
        document.pop("end", None)
    if draw.random() < 0.3:
        document["start"] = "2026-03-02T06:10"
        document["supply"] |= {"drawn_kwh": draw.random(), "month_peak_kw": draw.randint(0, 40)}
        document["shifts"] = [{"from": "06:00", "to": draw.choice(["07:00", "14:00"])}]
    if draw.random() < 0.4:
        document["cover_until"] = draw.randint(20, 200)
    for machine in document["machines"]:
        if "turn_off" in machine and draw.random() < 0.6:
            machine["turn_off"] |= {
                "min_on_minutes": draw.randint(0, 20),
                "max_per_day": draw.choice([None, 0, 1, 2]),
            }
        if draw.random() < 0.5:
            machine["now"] = {
                "state": draw.choice(["on", "off"]),
                "since": -draw.randint(0, 9),
                "last_product": draw.choice("AB"),
                "turned_off_at": draw.choice([[], [-1420]]),
            }
    pinned_until = {}
    for job in document["jobs"]:
        first = job["operations"][0]
        if draw.random() < 0.25:
            mode = first["modes"][0]
            start = pinned_until.get(mode["machine"], 0) + draw.choice([0, 0, 3, 25])
            first |= {"planned_start": start, "pinned": True}
            pinned_until[mode["machine"]] = start + (mode.get("minutes") or len(mode["profile_kw"]))
    return document


def live_problem(seed, jobs=5, machines=3):
    return problem_of(live_document(seed, jobs, machines))


def replan_problem(seed, jobs=6):
    """A live problem whose planned starts clash, and cost much to leave."""
    document, draw = live_document(seed, jobs), random.Random(seed)
    for job in document["jobs"]:
        for operation in job["operations"]:
            operation.setdefault("planned_start", draw.randint(0, 90))
    document["objective"] = {"shifted_minutes": 1, "weighted_tardiness_minutes": 1}
    return problem_of(document)


def live_works_document(seed, jobs=5):
    """A works in mid-shift: pins that break rules, a crew that may be gone, and every limit."""
    document, draw = works_document(seed, jobs), random.Random(seed)
    loose = random_document(seed)
    document["supply"] = loose["supply"] | {
        "limit_kw": draw.choice([None, 45, [[10, 25], [70, 60]]])
    }
    document["objective"] = loose["objective"]
    document["start"] = draw.choice(["2026-03-02T06:00", "2026-03-02T06:25", "2026-03-31T21:10"])
    if draw.random() < 0.3:
        document["tariff"] = {
            "export_per_kwh": 0.5,
            "energy": [{"per_kwh": 0.1}, {"per_kwh": 0.4, "from": "07:00", "to": "08:00"}],
            "demand": [
                {"per_kw": 2, "ratchet": {"share": 0.8, "months": 11}},
                {"per_kw": 1, "from": "06:30", "to": "07:30"},
            ],
        }
    if draw.random() < 0.2:
        document["resources"][0]["capacity"] = [[0, 1], [40, 0], [draw.choice([90, 10**6]), 2]]
    if draw.random() < 0.3:
        document["machines"][2]["changeovers"] = [{"from": "gear", "to": "hub", "minutes": 4}]
        document["machines"][2]["turn_off"] = {"kwh": 0.1, "minutes": 2, "min_on_minutes": 30}
    if draw.random() < 0.3:
        document["routings"][0]["operations"][0]["modes"][0]["needs"].append(
            {"resource": "crew", "amount": 0.5, "minutes": 2}
        )
    gear = document["routings"][0]["operations"]
    document["routings"].append({"product": "hub", "operations": gear[1:]})
    for order in document["jobs"]:
        order |= {"product": "hub"} if draw.random() < 0.2 else {}
        order |= {"start_by": draw.randint(0, 40)} if draw.random() < 0.1 else {}
    running = {"planned_start": 0, "pinned": True}
    for number in range(draw.choice([0, 0, 1, 2])):
        route = [gear[1] | running, *gear[2:]]
        document["jobs"].append(
            {
                "id": f"hot{number}",
                "product": ["gear", "hub"][number],
                "size": 9,
                "operations": route,
            }
        )
    if draw.random() < 0.5:
        route = [gear[0] | running, *gear[1:]]
        document["jobs"].append({"id": "turning", "quantity": 12, "operations": route})
    return document


def live_works(seed, jobs=5):
    return problem_of(live_works_document(seed, jobs))


def moving_works(seed, jobs=5):
    """Every rule of a works in motion, in short shifts, with waits and links across trips."""
    document, draw = moving_document(seed, jobs), random.Random(seed)
    document["start"] = draw.choice(["2026-03-02T06:00", "2026-03-06T08:10"])
    document["shifts"][0]["days"] = ["mon", "tue", "wed", "thu", "fri"]
    document["resources"][1]["capacity"] = draw.choice([1, [[0, 1], [15, 0], [50, 1]]])
    for lathe in document["machines"][:2]:
        lathe["changeovers"][1]["needs"] = [
            {"resource": "crew", "minutes": 2},
            {"resource": "setter"},
        ]
    pin = document["routings"][1]["operations"]
    if "modes" in pin[-1] and draw.random() < 0.5:
        pin[-1] = pin[-1] | {"max_wait_minutes": 30}
    pin[1] = pin[1] | {"min_wait_minutes": draw.choice([0, 4])}
    return problem_of(document)


def replanned(problem, seed):
    """The same problem with planned starts that clash, and cost something to leave."""
    operations, weights = problem.operations, problem.weights.copy()
    minutes = np.random.default_rng(seed).integers(0, 200, problem.size).astype(float)
    planned = np.where(operations.pinned_start < 0, minutes, operations.pinned_start)
    weights[SHIFTED] = 0.5
    return replace(problem, operations=operations._replace(planned_minute=planned), weights=weights)
