"""`gaejp` and `nsga2`: the worked example, and the fronts beside the paper's Tables 5 to 8."""

from __future__ import annotations

import random
from typing import Any

from benchmarks.papers.common import Bench, Result, problem_from, table
from connectors.formats import read_instance, with_due_dates
from optimisers.kernels.random_state import RandomState
from optimisers.memetic.shop import build_shop
from optimisers.methods import warm_up
from optimisers.pareto import trade_off
from optimisers.published.kernels.decoding import score
from optimisers.published.kernels.left_shift import next_schedule, release_anchors
from optimisers.published.kernels.operators import decode
from optimisers.published.non_dominated import ShiftTo, new_shifter
from optimisers.published.workspaces import new_pool, new_routes
from twin.model.plan import Figures
from twin.model.problem import Problem
from twin.model.scenario import Scenario
from twin.search import Budget

PAPER = {
    ("ft10", 1.5, 30): ("96.7–98.1", "90.3–98.0", "1979 to 2870"),
    ("ft10", 1.6, 30): ("93.2–98.1", "80.1–98.0", "991 to 2794"),
    ("ft10", 1.7, 30): ("93.9–97.4", "83.9–97.1", "695 to 1209"),
    ("ft10", 1.8, 30): ("95.0–98.6", "86.3–98.3", "638 to 2811"),
    ("la21", 1.5, 30): ("94.8–98.4", "91.7–97.8", "2465 to 3555"),
    ("la21", 1.6, 30): ("94.5–98.0", "90.4–97.4", "2094 to 3165"),
    ("la21", 1.7, 30): ("93.0–98.6", "87.4–97.9", "1515 to 3306"),
    ("la21", 1.8, 30): ("94.3–98.0", "92.8–97.9", "659 to 1131"),
    ("la21", 1.9, 30): ("96.0–98.3", "93.7–98.1", "78 to 647"),
    ("la26", 1.5, 30): ("90.1–97.1", "75.9–95.0", "4898 to 9480"),
    ("la26", 1.6, 30): ("93.3–96.9", "87.0–95.9", "3860 to 9008"),
    ("la26", 1.7, 30): ("94.1–97.1", "88.3–95.6", "3880 to 7391"),
    ("la26", 1.8, 30): ("91.5–96.7", "81.9–94.1", "3386 to 4281"),
    ("la26", 1.9, 30): ("90.1–96.5", "81.1–95.5", "2738 to 5139"),
    ("ft10", 1.6, 20): ("96.8", "90.4", "1881"),
    ("la21", 1.6, 20): ("88.9", "80.7", "2931"),
    ("la26", 1.6, 20): ("86.5", "74.0", "4565"),
    ("ft10", 1.6, 40): ("92.1", "76.7", "811"),
    ("la21", 1.6, 40): ("93.1", "88.0", "2413"),
    ("la26", 1.6, 40): ("81.5", "64.3", "3988"),
    ("ft10", 1.6, 50): ("91.1", "73.8", "1664"),
    ("la21", 1.6, 50): ("88.2", "79.4", "1843"),
    ("la26", 1.6, 50): ("69.0", "40.2", "5358"),
    ("ft10", 1.6, 60): ("94.5", "83.8", "744"),
    ("la21", 1.6, 60): ("88.4", "79.8", "1947"),
    ("la26", 1.6, 60): ("76.8", "55.4", "4222"),
}
"""Tables 5 to 8 of Liu et al. (2016), by shop, due-date factor and shortest turn-off in minutes.

Each has the % of idle energy saved against LEKIN and against NSGA-II, and the weighted minutes of
tardiness added. A range goes from the least tardy plan of the front to the thriftiest.
"""
JOBS = {"ft10": 10, "la21": 15, "la26": 20}
GENERATIONS, BASELINE_EVALUATIONS, FRONT_EVALUATIONS = 8000, 500_000, 2_000_000
_USUAL_CASE = (1.5, 30)
_FIGURES = ("weighted_tardiness_minutes", "idle_kwh")


def _example(shift_to: ShiftTo) -> list[str]:
    routes = [[(1, 2), (2, 2), (3, 3)], [(3, 3), (2, 1), (1, 4)], [(2, 1), (1, 3), (3, 2)]]
    rule = {"kwh": 0, "min_gap_minutes": 6}
    machine = {"idle_kw": 60, "powered": "first_to_last", "turn_off": rule}
    jobs: list[dict[str, Any]] = [{"id": n + 1, "due": 10, "weight": 3 - n} for n in range(3)]
    for job, route in zip(jobs, routes, strict=True):
        job["operations"] = [{"modes": [{"machine": m, "minutes": t, "kw": 60}]} for m, t in route]
    problem = problem_from({"machines": [{"id": n} | machine for n in (1, 2, 3)], "jobs": jobs})
    shop, rng = new_routes(problem, build_shop(problem, 20), turn_offs=True), RandomState(state=1)
    pool, shifter = new_pool(shop, rng, 1), new_shifter(problem, shop, rng, shift_to)
    pool.job[:], pool.mode[:] = [int(gene) - 1 for gene in "222333111"], range(9)
    decode(pool, 0, shifter.decoded)
    release_anchors(shifter)
    found: list[str] = []
    while not found or next_schedule(shifter):
        score(shifter.decoded)
        found.append(f"({shifter.decoded.tardiness_minutes:g}, {shifter.decoded.idle_kwh:g})")
    return found


def example(_: Bench) -> str:
    """The paper's chromosome under both readings of a left shift."""
    rows = [
        ["Paper", "(27, 2)", "(21, 0)", "(6, 5)", "(6, 5)"],
        ['`shift_to = "gap_end"`', *_example("gap_end")],
        ['`shift_to = "gap_start"`', *_example("gap_start")],
    ]
    return table(["222333111", "First", "Second", "Third", "Fourth"], rows)


def _job_shop(bench: Bench, name: str, factor: float) -> Scenario:
    if bench.job_shops:
        path = bench.job_shops / name
        return read_instance(path if path.exists() else path.with_suffix(".txt"), factor)
    draw, jobs = random.Random(name), []
    for number in range(JOBS[name]):
        modes = [
            {"machine": m, "minutes": draw.randint(5, 99), "kw": 0}
            for m in draw.sample(range(10), 10)
        ]
        jobs.append({"id": number, "operations": [{"modes": [mode]} for mode in modes]})
    document = {"machines": [{"id": m} for m in range(10)], "jobs": jobs}
    return with_due_dates(problem_from(document).scenario, factor)


def instance(bench: Bench, name: str, factor: float, gap_minutes: int | None) -> Problem:
    """A job shop with generated machine data. With no gap, nothing is turned off."""
    document, draw = (
        _job_shop(bench, name, factor).model_dump(exclude_unset=True),
        random.Random(name),
    )
    for machine in document["machines"]:
        idle_kw, restart_minutes = round(draw.uniform(1, 4), 1), draw.randint(4, 9)
        machine |= {"idle_kw": idle_kw, "powered": "first_to_last"}
        if gap_minutes is not None:
            kwh = round(idle_kw * restart_minutes / 60, 3)
            machine["turn_off"] = {"kwh": kwh, "minutes": 6, "min_gap_minutes": gap_minutes}
    return problem_from(document)


def _memetic_front(bench: Bench, problem: Problem) -> Result:
    budget = Budget(evaluations=bench.scaled(FRONT_EVALUATIONS), seed=1)
    warm_up()
    name = f"memetic front {budget.evaluations}"
    return bench.measured(problem, name, lambda: trade_off(problem, _FIGURES, budget).front)


def _cells(front: list[Figures], baseline: Figures, nsga2: list[Figures]) -> list[str]:
    """As the paper does, the least saving is against NSGA-II's best, the most against its worst."""
    ends, theirs = (front[0], front[-1]), (nsga2[-1], nsga2[0])
    saved = (100 * (1 - end.idle_kwh / baseline.idle_kwh) for end in ends)
    beaten = (100 * (1 - a.idle_kwh / b.idle_kwh) for a, b in zip(ends, theirs, strict=True))
    later = (end.weighted_tardiness_minutes - baseline.weighted_tardiness_minutes for end in ends)
    return [
        "{:.1f}–{:.1f}".format(*saved),
        "{:.1f}–{:.1f}".format(*beaten),
        "{:.0f} to {:.0f}".format(*later),
    ]


def _unmatched(front: list[Figures], rival: list[Figures]) -> int:
    """How many plans of `front` no plan of `rival` equals or beats on both figures."""
    return sum(
        not any(all(getattr(b, f) <= getattr(a, f) + 1e-6 for f in _FIGURES) for b in rival)
        for a in front
    )


def fronts(bench: Bench) -> str:
    """Idle energy saved against a plan for tardiness alone, and what that costs in tardiness."""
    rows, generations = [], bench.scaled(GENERATIONS)
    for (name, factor, gap), paper in PAPER.items():
        if (factor, gap) != _USUAL_CASE and not bench.every_case:
            continue
        left_on, problem = instance(bench, name, factor, None), instance(bench, name, factor, gap)
        baseline = bench.run(left_on, "memetic", evaluations=BASELINE_EVALUATIONS).best
        nsga2 = bench.run(left_on, "nsga2", generations=generations).plans
        gaejp = bench.run(problem, "gaejp", generations=generations)
        memetic = _memetic_front(bench, problem)
        case = f"{name if bench.job_shops else f'like {name}'}, {factor}, {gap} min"
        rows.append([case, "Paper", *paper, ""])
        for method, own, other in (("gaejp", gaejp, memetic), ("memetic", memetic, gaejp)):
            unmatched = f"{_unmatched(own.plans, other.plans)} of {len(own.plans)}"
            rows.append(
                ["", f"`{method}`, {own.took}", *_cells(own.plans, baseline, nsga2), unmatched]
            )
    savings = ["Saved against the baseline, %", "Against `nsga2`, %"]
    header = ["Shop, factor, gap", "Method", *savings, "Tardiness added, min", "Unbeaten plans"]
    return table(header, rows)
