"""`gaejp` and `nsga2`: the worked example, the fronts, and the sweep of minimum gaps."""

from __future__ import annotations

import random
from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any

from benchmarks.papers.common import (
    GREY,
    MEMETIC,
    METHOD,
    OTHER,
    Bench,
    Tables,
    figures_of,
    percent,
    problem_from,
    table,
)
from connectors.formats import read_instance
from optimisers.kernels.dice import Dice
from optimisers.memetic.shop import build_shop
from optimisers.pareto import trade_off
from optimisers.published.kernels.left_shift import next_schedule, release_anchors
from optimisers.published.kernels.operators import decode
from optimisers.published.kernels.timetable import score
from optimisers.published.pareto import ShiftTo, new_shifter
from optimisers.published.records import new_pool, new_routes
from twin.model.problem import Problem
from twin.model.schedule import Schedule

FACTORS, GAPS, GAP_FACTOR = (1.5, 1.6, 1.7, 1.8, 1.9), (20, 30, 40, 50, 60), 1.6
PAPER_SAVINGS = {
    "ft10": ("96.7–98.1", "93.2–98.1", "93.9–97.4", "95.0–98.6", None),
    "la21": ("94.8–98.4", "94.5–98.0", "93.0–98.6", "94.3–98.0", "96.0–98.3"),
    "la26": ("90.1–97.1", "93.3–96.9", "94.1–97.1", "91.5–96.7", "90.1–96.5"),
}
"""Its Tables 5 and 6: by factor, at the two ends of the front."""
PAPER_BY_GAP = {
    "ft10": (96.8, 93.2, 92.1, 91.1, 94.5),
    "la21": (88.9, 94.5, 93.1, 88.2, 88.4),
    "la26": (86.5, 93.3, 81.5, 69.0, 76.8),
}
"""The same tables: by gap, at factor 1.6 and the front's least tardy end."""
SECONDS, TARDINESS_SECONDS = 2, 1
_FIGURES = ("weighted_tardiness_minutes", "idle_kwh")

Point = tuple[float, float]
"""Weighted tardiness in minutes, and non-processing energy in kWh."""


def _example(shift_to: ShiftTo) -> list[str]:
    routes = [[(1, 2), (2, 2), (3, 3)], [(3, 3), (2, 1), (1, 4)], [(2, 1), (1, 3), (3, 2)]]
    rule = {"kwh": 0, "min_gap_minutes": 6}
    machine = {"idle_kw": 60, "powered": "first_to_last", "turn_off": rule}
    jobs: list[dict[str, Any]] = [{"id": n + 1, "due": 10, "weight": 3 - n} for n in range(3)]
    for job, route in zip(jobs, routes, strict=True):
        job["operations"] = [{"modes": [{"machine": m, "minutes": t, "kw": 60}]} for m, t in route]
    problem = problem_from({"machines": [{"id": n} | machine for n in (1, 2, 3)], "jobs": jobs})
    shop, dice = new_routes(problem, build_shop(problem, 20), turn_offs=True), Dice(state=1)
    pool, shifter = new_pool(shop, dice, 1), new_shifter(problem, shop, dice, shift_to)
    pool.job[:], pool.mode[:] = [int(gene) - 1 for gene in "222333111"], range(9)
    decode(pool, 0, shifter.table)
    release_anchors(shifter)
    found: list[str] = []
    while not found or next_schedule(shifter):
        score(shifter.table)
        found.append(f"({shifter.table.tardiness_minutes:g}, {shifter.table.idle_kwh:g})")
    return found


def example(_: Bench) -> Tables:
    """The paper's chromosome under both readings of a left shift."""
    rows = [
        ["Paper", "(27, 2)", "(21, 0)", "(6, 5)", "(6, 5)"],
        ['`shift_to = "gap_end"`', *_example("gap_end")],
        ['`shift_to = "gap_start"`', *_example("gap_start")],
    ]
    return {"example": table(["222333111", "First", "Second", "Third", "Fourth"], rows)}


def instance(bench: Bench, name: str, factor: float, gap_minutes: int | None) -> Problem:
    """A public job shop with generated machine data. With no gap, nothing is turned off."""
    scenario = read_instance(bench.data / f"public/job-shop/{name}.txt", factor)
    document, draw = scenario.model_dump(exclude_unset=True), random.Random(name)
    for machine in document["machines"]:
        idle_kw, restart_minutes = round(draw.uniform(1, 4), 1), draw.randint(4, 9)
        machine |= {"idle_kw": idle_kw, "powered": "first_to_last"}
        if gap_minutes is not None:
            kwh = round(idle_kw * restart_minutes / 60, 3)
            machine["turn_off"] = {"kwh": kwh, "minutes": 6, "min_gap_minutes": gap_minutes}
    return problem_from(document)


def _points(problem: Problem, schedules: Iterable[Schedule]) -> list[Point]:
    figures = (figures_of(problem, schedule) for schedule in schedules)
    return sorted((each.weighted_tardiness_minutes, each.idle_kwh) for each in figures)


@cache
def _tardiness_only(bench: Bench, name: str, factor: float) -> Point:
    problem = instance(bench, name, factor, None)
    return _points(problem, [bench.run(problem, "memetic", TARDINESS_SECONDS).schedule])[0]


def _front(bench: Bench, problem: Problem, method: str, **parameters: Any) -> list[Point]:
    if method == "memetic":
        return _points(problem, trade_off(problem, _FIGURES, bench.budget(SECONDS)).front)
    return _points(problem, bench.run(problem, method, SECONDS, **parameters).front)


def _savings(front: Sequence[Point], baseline: Point) -> str:
    least, most = (100 * (1 - kwh / baseline[1]) for _, kwh in (front[0], front[-1]))
    return f"{least:.1f}–{most:.1f} %"


def _price_of_90(front: Sequence[Point], baseline: Point) -> str:
    """The least tardiness at which a front saves 90 %."""
    enough = [minutes for minutes, kwh in front if kwh <= 0.1 * baseline[1]]
    return f"{min(enough):,.0f}" if enough else "never"


def _unmatched(front: Sequence[Point], rival: Sequence[Point]) -> int:
    """How many points of `front` no point of `rival` equals or beats on both figures."""
    return sum(not any(a <= x and b <= y + 1e-6 for a, b in rival) for x, y in front)


def fronts(bench: Bench) -> Tables:
    """Savings against a plan for tardiness alone, and what they cost in tardiness."""
    savings, prices = [], []
    with bench.plot("fronts", 1, 3) as axes:
        for (name, papers), axis in zip(PAPER_SAVINGS.items(), axes, strict=True):
            for factor, paper in zip(FACTORS, papers, strict=True):
                problem = instance(bench, name, factor, 30)
                baseline = _tardiness_only(bench, name, factor)
                found = {
                    "gaejp": _front(bench, problem, "gaejp"),
                    "gaejp, gap_start": _front(bench, problem, "gaejp", shift_to="gap_start"),
                    "memetic": _front(bench, problem, "memetic"),
                    "nsga2": _front(bench, problem, "nsga2"),
                }
                *turning_off, _ = ours = list(found.values())
                cells = (_savings(front, baseline) for front in ours)
                case = f"{name}, {factor}"
                savings.append([case, f"{baseline[1]:.1f}", f"{paper} %" if paper else "", *cells])
                theirs = [*found["gaejp"], *found["gaejp, gap_start"], *found["nsga2"]]
                cells = (_price_of_90(front, baseline) for front in turning_off)
                unmatched = f"{_unmatched(theirs, found['memetic'])} of {len(theirs)}"
                prices.append([case, f"{baseline[0]:,.0f}", *cells, unmatched])
                if factor == GAP_FACTOR:
                    _draw(axis, case, found, baseline)
    methods = ["`gaejp`", "`gap_start`", "`memetic`"]
    first = f"Case, factor ({bench.time(SECONDS)})"
    return {
        "savings": table([first, "Baseline, kWh", "Paper", *methods, "`nsga2`"], savings),
        "prices": table([first, "Baseline", *methods, "Points that `memetic` misses"], prices),
    }


def _draw(axis: Any, title: str, found: dict[str, list[Point]], baseline: Point) -> None:
    for (label, front), colour in zip(found.items(), (METHOD, OTHER, MEMETIC, GREY), strict=True):
        axis.step(*zip(*front, strict=True), ".-", where="post", color=colour, label=label)
    axis.plot(*baseline, "kx", label="tardiness only")
    axis.set(title=title, xlabel="weighted tardiness, minutes", ylabel="non-processing kWh")
    axis.set_ylim(bottom=0)


def gaps(bench: Bench) -> Tables:
    """The savings of `gaejp` when machines may be turned off only in longer gaps."""
    rows = []
    for name, papers in PAPER_BY_GAP.items():
        baseline = _tardiness_only(bench, name, GAP_FACTOR)
        problems = [instance(bench, name, GAP_FACTOR, gap) for gap in GAPS]
        rows.append([f"{name}, paper", *(percent(each / 100) for each in papers)])
        for method in ("gaejp", "memetic"):
            cells = (_savings(_front(bench, each, method), baseline) for each in problems)
            rows.append([f"{name}, `{method}`", *cells])
    header = [f"Factor {GAP_FACTOR} ({bench.time(SECONDS)})", *(f"{gap} min" for gap in GAPS)]
    return {"gaps": table(header, rows)}
