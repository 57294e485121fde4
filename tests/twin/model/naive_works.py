"""A slow, obvious account of a plan for `works_document`, as sets of minutes."""

from collections import Counter
from itertools import count, pairwise

from tests.twin.model.naive import at


def is_open(document, minute):
    (shift,), clock = document["shifts"], "{:02}:{:02}".format(*divmod((360 + minute) % 1440, 60))
    return shift["from"] <= clock < shift["to"] and not any(
        a <= clock < b for a, b in shift["breaks"]
    )


class Run:
    def __init__(self, document, row):
        self.job = next(job for job in document["jobs"] if job["id"] == row.job)
        self.machine = next(each for each in document["machines"] if each["id"] == row.machine)
        route = next(
            each for each in document["routings"] if each["product"] == self.job["product"]
        )
        self.number, self.operation = row.operation, route["operations"][row.operation - 1]
        (self.mode,), self.start = self.operation["modes"], int(row.start_minute)
        minutes = (
            self.mode.get("minutes", 0) + self.mode.get("minutes_each", 0) * self.job["quantity"]
        )
        profile = (
            self.mode.get("profile_kw") or [self.mode.get("kw") or self.machine["kw"]] * minutes
        )
        pauses = self.machine.get("at_shift_end") == "pause"
        working = (m for m in count(self.start) if not pauses or is_open(document, m))
        self.kw = dict(zip(working, profile, strict=False))
        self.end = max(self.kw) + 1
        self.load = (row.machine, self.start, self.mode.get("recipe") or (row.job, row.operation))


def account(document, plan):
    """Each run's end, the kinds of violation, and the machines' energy."""
    runs = [Run(document, row) for row in plan.operations]
    loads = list({run.load: run for run in runs}.values())
    finish, kinds = {run.job["id"]: run.end for run in runs}, set()
    for before, run in zip([None, *runs], runs, strict=False):
        ready = before.end if run.number > 1 else max(map(finish.get, run.job["after"]), default=0)
        if run.start - ready < run.operation.get("min_wait_minutes", 0):
            kinds.add("rule")
        if run.start - ready > run.operation.get("max_wait_minutes", 1e9):
            kinds.add("wait")
    if breaks_a_machines_rule(document, runs, loads):
        kinds.add("rule")

    crew = Counter(
        minute
        for run in loads
        for need in run.mode["needs"]
        for minute in list(run.kw)[: need.get("minutes")]
    )
    capacity = document["resources"][0]["capacity"]
    if any(
        used > at(capacity, minute) * is_open(document, minute) for minute, used in crew.items()
    ):
        kinds.add("resource")

    draws = {m["id"]: [m.get("idle_kw", 0)] * max(finish.values()) for m in document["machines"]}
    for run in loads:
        for minute, kw in run.kw.items():
            draws[run.machine["id"]][minute] = kw
    (feeder,) = document["feeders"]
    fed = zip(*map(draws.get, feeder["machines"]), strict=True)
    if max(map(sum, fed)) + feeder["base_kw"] > feeder["limit_kw"]:
        kinds.add("feeder_limit")
    return [run.end for run in runs], kinds, sum(map(sum, draws.values())) / 60


def breaks_a_machines_rule(document, runs, loads):
    for machine in document["machines"]:
        queue = sorted((run for run in loads if run.machine is machine), key=lambda run: run.start)
        for before, run in pairwise([None, *queue]):
            change = before and (before.job["product"], run.job["product"]) == ("pin", "gear")
            begin = run.start - (3 if change and "changeovers" in machine else 0)
            attended = range(begin, run.start + 1 if "at_shift_end" in machine else run.end)
            size = sum(other.job["quantity"] for other in runs if other.load == run.load)
            if (
                (before and begin < before.end)
                or not all(is_open(document, minute) for minute in attended)
                or any(begin < b and a < run.end for a, b in machine.get("unavailable", []))
                or size > machine.get("batch_capacity", size)
            ):
                return True
    return False
