"""Random problems with everything that a re-plan adds: pins, machines that are off, and shifts."""

import random

from tests.support.scenarios import problem_of, random_document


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
