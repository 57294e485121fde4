"""`gsa` on its paper's own instance: the two extremes, and the sweep of weights."""

from __future__ import annotations

import numpy as np

from benchmarks.papers.common import (
    GREY,
    MEMETIC,
    METHOD,
    Bench,
    Tables,
    aiming_at,
    figures_of,
    table,
)
from optimisers.memetic.shop import build_shop
from optimisers.published.gsa import utility_for
from optimisers.published.records import new_routes
from shopwatt import load_scenario
from twin.model.compile import compile_problem

PAPER_BEST = [(28, 298.36), (40, 244.64)]
PAPER_MEAN = [(29.47, 298.82), (39.0, 250.34)]
"""Makespan and kW·min over the 15 runs of its Tables 2 (w1 = 1) and 3 (w1 = 0)."""
SECONDS, SEEDS = 0.3, 4


def weights(bench: Bench) -> Tables:
    """Each method minimises the same utility, at each weight."""
    scenario = load_scenario(bench.data / "cases/flow-shop-12x9.json")
    plain = compile_problem(scenario)
    routes = new_routes(plain, build_shop(plain, 1), turn_offs=True)
    rows, found = [], np.zeros((2, 11, SEEDS, 2))
    for tenths in range(11):
        utility = utility_for(plain, routes, tenths / 10)
        problem, row = aiming_at(scenario, utility), [f"{utility.weight:g}"]
        for method, runs in zip(("gsa", "memetic"), found[:, tenths], strict=True):
            for seed in range(SEEDS):
                figures = figures_of(problem, bench.run(problem, method, SECONDS, seed).schedule)
                runs[seed] = figures.makespan_minutes, 60 * figures.energy_kwh
            minutes, energy = runs.mean(axis=0)
            row.append(f"{minutes:.1f}, {energy:.1f}, {utility.of(minutes, energy / 60):.4f}")
        rows.append(row)
    with bench.plot("flow-shop", 1, 1) as (axis,):
        for runs, colour, label in zip(found, (METHOD, MEMETIC), ("gsa", "memetic"), strict=True):
            axis.plot(*runs.mean(axis=1).T, "o-", color=colour, label=f"{label}, w1 from 0 to 1")
        axis.plot(*np.transpose(PAPER_MEAN), "s", color=GREY, label="paper, w1 = 1 and 0")
        axis.set(xlabel="mean makespan, minutes", ylabel="mean energy, kW·min")
    extremes = []
    for name, tenths, figure in (("Makespan, w1 = 1", 10, 0), ("kW·min, w1 = 0", 0, 1)):
        cells = (f"{runs.min():g} ({runs.mean():.2f})" for runs in found[:, tenths, :, figure])
        paper = f"{PAPER_BEST[figure][figure]} ({PAPER_MEAN[figure][figure]})"
        extremes.append([name, paper, *cells])
    methods = [f"`{name}`, {SEEDS} runs of {bench.time(SECONDS)}" for name in ("gsa", "memetic")]
    return {
        "extremes": table(["Best (mean)", "Paper, 15 runs", *methods], extremes),
        "weights": table(["w1", *methods], rows),
    }
