"""Each rule of a works in the placer, against a twin that asks the checker about every start."""

import itertools
import random

import numpy as np
import pytest

from optimisers.kernels.structs import ints
from optimisers.memetic.no_wait import start_distances
from optimisers.memetic.placers import mirrored, new_placer
from optimisers.memetic.site import Site
from optimisers.methods import solve
from tests.support.scenarios import job, problem_of
from twin.accounting import check
from twin.search import Budget

HORIZON = 30_000
SHIFTS = [{"from": "06:00", "to": "23:00", "breaks": [["06:25", "06:40"], ["07:10", "07:15"]]}]
CLOSED = [(25, 40), (70, 75)]
STEPS = 900


def works(seed, rules):
    """Six jobs of two operations with one mode each, under some of the rules."""
    draw = random.Random(seed)

    def operation():
        profile = [kw for _ in "ab" for kw in [draw.randint(2, 20)] * draw.choice([1, 3, 18])]
        needs = [
            {"resource": "crew", "amount": draw.choice([0.5, 1]), "minutes": draw.choice([2, 99])}
            for _ in range(draw.randint(0, 2) * ("resources" in rules))
        ]
        mode = {"machine": f"M{draw.randrange(3)}", "profile_kw": profile, "needs": needs}
        return {"modes": [mode], "min_wait_minutes": draw.choice([0, 6]) * ("waits" in rules)}

    jobs = [{"id": n, "operations": [operation(), operation()]} for n in range(6)]
    for number, order in enumerate(jobs):
        if "after" in rules:
            order["after"] = draw.sample(range(number), min(number, draw.randint(0, 2)))
        if "chains" in rules:
            order["operations"][1]["max_wait_minutes"] = draw.choice([6, 9])
    machines = [{"id": f"M{n}", "idle_kw": 1, "unavailable": [[90, 90 + 4 * n]]} for n in range(3)]
    document = {"start": "2026-03-02T06:00", "machines": machines, "jobs": jobs}
    document["resources"] = [{"id": "crew", "capacity": [[0, 2], [50, 1], [80, 2]], "shifts": []}]
    if "calendars" in rules:
        document["shifts"] = SHIFTS
        for machine, rule in zip(machines, ("pause", "run_on", "pause"), strict=True):
            machine["at_shift_end"] = rule
    if "feeders" in rules:
        document["feeders"] = [{"id": "F", "machines": ["M0", "M1"], "limit_kw": 26, "base_kw": 2}]
        document["supply"] = {"limit_kw": [[0, 40], [30, 15], [60, 40]], "demand_limit_kw": 27}
    return document


class PlainPlacer:
    """Keeps every quantity minute by minute, and tries each start in turn."""

    def __init__(self, document):
        self.document, self.problem = document, problem_of(document)
        self.operations = [each for order in document["jobs"] for each in order["operations"]]
        self.is_open = np.ones(STEPS, bool)
        for since, until in CLOSED if "shifts" in document else ():
            self.is_open[since:until] = False
        self.runs = {}

    def minutes(self, operation, start):
        mode = self.operations[operation]["modes"][0]
        rule = self.document["machines"][int(mode["machine"][1])].get("at_shift_end")
        works = self.is_open[start:] if rule == "pause" else np.ones(STEPS, bool)
        return start + np.flatnonzero(works)[: len(mode["profile_kw"])]

    def keeps_rules(self, runs):
        busy, kw, crew = np.zeros((3, STEPS), int), np.ones((3, STEPS)), np.zeros(STEPS)
        for number in range(3):
            busy[number, 90 : 90 + 4 * number] = 1
        for operation, minutes in runs.items():
            mode = self.operations[operation]["modes"][0]
            machine = int(mode["machine"][1])
            busy[machine, minutes[0] : minutes[-1] + 1] += 1
            kw[machine, minutes] = mode["profile_kw"]
            for need in mode["needs"]:
                crew[minutes[: need["minutes"]]] += need["amount"]
        kept = busy.max() <= 1 and crew.max() <= 2 and crew[50:80].max() <= 1
        if kept and "feeders" in self.document:
            site = kw.sum(axis=0)
            kept = kw[:2].sum(axis=0).max() + 2 <= 26 and site.max() <= 40
            kept = kept and site[30:60].max() <= 15 and site.reshape(-1, 15).mean(1).max() <= 27
        return kept

    def fits(self, runs, operation):
        """Each start that keeps the rules, with the runs that result."""
        order = self.document["jobs"][operation // 2]
        waited_for = (
            [operation - 1] if operation % 2 else [2 * n + 1 for n in order.get("after", [])]
        )
        ready = max([runs[each][-1] + 1 for each in waited_for], default=0)
        for start in range(ready + self.operations[operation]["min_wait_minutes"], STEPS - 99):
            if self.is_open[start]:
                trial = runs | {operation: self.minutes(operation, start)}
                if self.keeps_rules(trial):
                    yield start - ready, trial

    def place(self, operation):
        longest = self.operations[operation | 1].get("max_wait_minutes")
        for _, runs in self.fits(self.runs, operation) if operation not in self.runs else ():
            if longest is not None:
                wait, runs = next(self.fits(runs, operation + 1))
                if wait > longest:
                    continue
            self.runs = runs
            return


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    "rules",
    [
        "calendars",
        "resources",
        "feeders",
        "waits after",
        "chains waits",
        "calendars resources feeders waits after",
        "calendars chains",
    ],
)
def test_each_operation_goes_to_the_first_step_that_keeps_the_rules(rules, seed):
    twin, draw = PlainPlacer(works(seed, rules)), np.random.default_rng(seed)
    site = Site(twin.problem, HORIZON)
    placer = new_placer(site.shop, site.cautious_rooms)
    for _ in range(2):  # The second list must find the rooms as they were.
        activities = site.activity_list(draw.integers(0, 99, 12), np.arange(12))
        start = site.placed(placer, activities)[0]
    for operation in activities.order:
        twin.place(operation)
    assert start.tolist() == [twin.runs[operation][0] for operation in range(12)]


@pytest.mark.parametrize("seed", range(4))
def test_the_mirror_agrees_that_a_schedule_keeps_the_rules(seed):
    problem = problem_of(works(seed, "resources feeders waits after"))
    site, mode = Site(problem, HORIZON), np.arange(12)
    start, _ = site.placed(
        new_placer(site.shop, site.cautious_rooms), site.activity_list(mode, mode)
    )
    shop, rooms, turn = mirrored(site.shop, site.cautious_rooms)
    backwards = site.activity_list(mode, mode, turn - start - problem.modes.steps)
    backwards.order[:] = np.argsort(backwards.not_before)
    assert (site.placed(new_placer(shop, rooms), backwards)[0] == backwards.not_before).all()


def oven_jobs(*jobs):
    """Each job is its recipe, size and release."""
    orders = [
        job(n, ("oven", 30, 50), size=size, release=at) for n, (_, size, at) in enumerate(jobs)
    ]
    for order, (recipe, _, _) in zip(orders, jobs, strict=True):
        order["operations"][0]["modes"][0]["recipe"] = recipe
    return {"machines": [{"id": "oven", "batch_capacity": 10}], "jobs": orders}


@pytest.mark.parametrize("seed", range(10))
def test_an_operation_joins_the_first_load_with_room_unless_it_can_run_sooner(seed):
    draw = random.Random(seed)
    jobs = [(draw.choice("ab"), draw.randint(2, 7), draw.choice([0, 10, 100])) for _ in range(9)]
    loads, expected = {}, []
    for recipe, size, release in jobs:
        for start in itertools.count(release):
            own, filled = loads.get(start, (recipe, 0))
            is_clear = all(abs(start - other) >= 30 for other in loads if other != start)
            if is_clear and own == recipe and filled + size <= 10:
                break
        loads[start] = recipe, filled + size
        expected.append(start)
    site, number = Site(problem_of(oven_jobs(*jobs)), HORIZON), np.arange(9)
    start, _ = site.placed(
        new_placer(site.shop, site.cautious_rooms), site.activity_list(number, number)
    )
    assert start.tolist() == expected


def test_a_load_waits_for_the_members_that_have_its_key_and_fit():
    problem = problem_of(oven_jobs(("a", 4, 0), ("a", 7, 90), ("b", 1, 200), ("a", 4, 20)))
    site = Site(problem, HORIZON)
    activities = site.activity_list(ints(4), np.arange(4))
    start, _ = site.placed(new_placer(site.shop, site.cautious_rooms), activities)
    assert start.tolist() == [20, 90, 200, 20]


def test_a_limit_gives_way_before_a_hot_part_waits_too_long():
    hot = job("hot", ("oven", 20, 5), ("bath", 10, 30))
    hot["operations"][0] |= {"planned_start": 0, "pinned": True}
    hot["operations"][1]["max_wait_minutes"] = 5
    cold = job("cold", ("oven", 20, 5), ("bath", 10, 30))
    cold["operations"][1]["max_wait_minutes"] = 5
    plant = {"machines": [{"id": "oven"}, {"id": "bath"}], "jobs": [cold, hot]}
    problem = problem_of(plant | {"supply": {"limit_kw": [[0, 20], [100, 50]]}})
    schedule = solve(problem, Budget(evaluations=300)).schedule
    verdict = check(problem, schedule)
    assert not verdict.overwait_steps.any()
    assert schedule.start[0] >= 75
    assert verdict.harm == pytest.approx(10 * 10)


@pytest.mark.parametrize("seed", range(4))
def test_a_flow_shop_with_no_waiting_gets_the_best_of_all_orders(seed):
    draw = random.Random(seed)
    jobs = [job(n, *((m, draw.randint(1, 30), 1) for m in "ABC")) for n in range(7)]
    for operation in (each for order in jobs for each in order["operations"][1:]):
        operation["max_wait_minutes"] = 0
    plant = {"machines": [{"id": m} for m in "ABC"], "objective": {"makespan_minutes": 1}}
    problem = problem_of(plant | {"jobs": jobs})
    ends = np.cumsum(problem.modes.steps.reshape(7, 3), axis=1)
    starts, distance = ends - problem.modes.steps.reshape(7, 3), start_distances(Site(problem, 999))
    for first, second in itertools.permutations(range(7), 2):
        apart = next(n for n in itertools.count() if (starts[second] + n >= ends[first]).all())
        assert distance[first + 1, second + 1] == apart
    orders = np.array(list(itertools.permutations(range(1, 8))))
    least = distance[orders, np.column_stack((orders[:, 1:], ints(len(orders))))].sum(axis=1).min()
    assert check(problem, solve(problem, Budget(evaluations=200)).schedule).rank == (0, 0, least)
