"""`gsa` on its paper's own instance: the two extremes, its annealing, and its turn-offs."""

from __future__ import annotations

from statistics import mean
from typing import Any

from benchmarks.papers.common import Bench, Result, percent, problem_from, table
from twin.model.problem import Problem

TABLE_1 = (
    ("2 2 3 4 5 2 3 2 3", "2.26 1.36 1.43 1.46 1.20 4.03 3.80 3.72 3.43"),
    ("4 5 4 3 4 3 4 5 4", "1.86 0.98 0.90 1.68 1.30 3.42 3.32 2.30 2.68"),
    ("6 5 4 4 2 3 4 2 5", "1.00 0.98 0.90 1.46 1.55 3.42 3.32 3.72 2.25"),
    ("4 3 4 6 5 3 6 5 7", "1.86 1.12 0.90 1.32 1.20 3.42 2.94 2.30 1.99"),
    ("4 5 3 3 1 3 4 6 5", "1.86 0.98 1.43 1.68 1.70 3.42 3.32 2.12 2.25"),
    ("6 5 4 5 3 4 3 9 5", "1.00 0.98 0.90 1.46 1.42 2.80 3.80 1.92 2.25"),
    ("5 2 4 4 6 4 4 3 5", "1.18 1.36 0.90 1.46 1.10 2.80 3.32 3.26 2.25"),
    ("3 5 4 7 5 3 3 6 4", "2.10 0.98 0.90 1.22 1.20 3.42 3.80 2.12 2.68"),
    ("2 5 4 1 2 7 8 6 5", "2.26 0.98 0.90 2.14 1.55 2.14 2.60 2.12 2.25"),
    ("3 6 4 3 4 4 8 6 7", "2.10 0.80 0.90 1.68 1.30 2.80 2.60 2.12 1.99"),
    ("5 2 4 3 5 6 7 6 5", "1.18 1.36 0.90 1.68 1.20 2.54 2.76 2.12 2.25"),
    ("6 5 4 5 4 3 4 7 5", "1.00 0.98 0.90 1.46 1.30 3.42 3.32 2.04 2.25"),
)
"""Dai et al. (2013): each job's minutes and kW on the machines M1 to M9."""
STAGES = (range(3), range(3, 5), range(5, 9))
TABLE_4 = (
    ("M5", 2, 1.1952, 8065.4, 94.37),
    ("M6", 1, 3.4901, 76782.2, 63.33),
    ("M7", 3, 2.6675, 32010.0, 93.33),
    ("M8", 5, 2.3942, 41898.5, 94.17),
    ("M9", 1, 2.3146, 35876.3, 74.17),
    ("M9", 3, 2.3146, 35876.3, 91.39),
)
"""Each gap of one of its schedules: minutes, idle kW, joules of a restart, and the % saved."""
PAPER = {"makespan": "28 (29.47)", "energy": "244.64 (250.34)"}
"""The best and the mean of the 15 runs of its Tables 2 and 3."""
RUNS, GENERATIONS, MEMETIC_EVALUATIONS = 15, 500, 20_000


def _restart(joules: float) -> dict[str, float]:
    return {"kwh": joules / 3.6e6, "allowance": 0.2}


def instance(objective: str = "makespan_minutes", *, turn_offs: bool = False) -> Problem:
    """Table 1. With `turn_offs`, M5 to M9 restart for the energies of Table 4."""
    jobs = []
    for number, (minutes, powers) in enumerate(TABLE_1, 1):
        modes = [
            {"machine": f"M{m}", "minutes": int(t), "kw": float(kw), "idle_after_kw": float(kw)}
            for m, t, kw in zip(range(1, 10), minutes.split(), powers.split(), strict=True)
        ]
        route = [{"modes": [modes[m] for m in stage]} for stage in STAGES]
        jobs.append({"id": number, "operations": route})
    rules = {name: _restart(joules) for name, _, _, joules, _ in TABLE_4 if turn_offs}
    machines = [
        {"id": f"M{m}", "powered": "first_to_last", "turn_off": rules.get(f"M{m}")}
        for m in range(1, 10)
    ]
    return problem_from({"objective": {objective: 1}, "machines": machines, "jobs": jobs})


def _runs(bench: Bench, problem: Problem, weight: float, **parameters: Any) -> list[Result]:
    settings = {"generations": bench.scaled(GENERATIONS), "runs": 1} | parameters
    return [bench.run(problem, "gsa", s, makespan_weight=weight, **settings) for s in range(RUNS)]


def extremes(bench: Bench) -> str:
    """Its Tables 2 and 3: fifteen runs for makespan alone, and fifteen for energy alone."""
    rows = []
    for title, paper, figure, factor, weight in (
        ("Makespan, minutes", PAPER["makespan"], "makespan_minutes", 1, 1),
        ("Energy, kW·min", PAPER["energy"], "energy_kwh", 60, 0),
    ):
        problem, row = instance(figure), [title, paper]
        memetic = [bench.run(problem, "memetic", s, MEMETIC_EVALUATIONS) for s in range(RUNS)]
        for runs in (_runs(bench, problem, weight), memetic):
            values = [factor * getattr(run.best, figure) for run in runs]
            seconds = mean(run.cpu_seconds for run in runs)
            row.append(f"{min(values):g} ({mean(values):.2f}), {seconds:.2f} s")
        rows.append(row)
    return table([f"Best (mean) of {RUNS} runs", "Paper", "`gsa`", "`memetic`"], rows)


def annealing(bench: Bench) -> str:
    """In how many runs annealing changes the result, after a short and a long genetic phase."""
    problem, weights, rows = instance(), (0, 0.5, 1), []
    for generations in (5, 50, GENERATIONS):
        row = [f"{generations} generations"]
        for weight in weights:
            on = _runs(bench, problem, weight, generations=generations)
            off = _runs(bench, problem, weight, generations=generations, annealed=0)
            row.append(str(sum(a.best != b.best for a, b in zip(on, off, strict=True))))
        rows.append(row)
    return table([f"Runs of {RUNS} that annealing improves", *(f"w1 = {w}" for w in weights)], rows)


def saving_in_gap(bench: Bench, minutes: int, idle_kw: float, joules: float) -> float:
    """The share of one gap's idle energy that `gsa` saves by its break-even rule."""
    run = [{"modes": [{"machine": "M", "minutes": 1, "kw": idle_kw}]}]
    jobs = [{"id": at, "release": at, "operations": run} for at in (0, 1 + minutes)]
    machine = {"id": "M", "idle_kw": idle_kw, "turn_off": _restart(joules)}
    found = bench.run(
        problem_from({"machines": [machine], "jobs": jobs}), "gsa", runs=1, generations=1
    )
    return 1 - found.best.idle_kwh * 60 / (idle_kw * minutes)


def restarts(bench: Bench) -> str:
    """Its Table 4, gap by gap, and the same restarts on our own fastest schedules."""
    rows = [
        [
            f"{name}, {minutes} min",
            percent(paper / 100),
            percent(saving_in_gap(bench, minutes, *rest)),
        ]
        for name, minutes, *rest, paper in TABLE_4
    ]
    left_on, off = (_runs(bench, instance(turn_offs=allowed), 1) for allowed in (False, True))
    before, after = (60 * mean(run.best.idle_kwh for run in runs) for runs in (left_on, off))
    ours = f"{percent(1 - after / before)} ({before:.2f} to {after:.2f} kW·min)"
    rows.append(["Whole schedule", "85.1 % (44.64 to 6.64 kW·min)", ours])
    return table(["Idle energy saved", "Paper", "`gsa`"], rows)
