"""python -m benchmarks.levers [MEASURED] [--parts plans,years] [--seeds 11,12,13]"""

from __future__ import annotations

import argparse
import math
from collections.abc import Iterator
from pathlib import Path

import shopwatt
from benchmarks.levers import years
from benchmarks.levers.exact import KINDS, exact_objective, small_shop

EVALUATIONS = 200_000


def plans(seeds: list[int]) -> Iterator[str]:
    for seed in seeds:
        for kind in KINDS:
            document = small_shop(kind, seed)
            plan = shopwatt.plan(shopwatt.load_scenario(document), evaluations=EVALUATIONS)
            exact, bound = exact_objective(document)
            if math.isinf(exact):
                yield f"{kind}, seed {seed}: no plan keeps the limit; ours has {plan.status}"
                continue
            above = 100 * (plan.figures.objective / exact - 1)
            yield (
                f"{kind}, seed {seed}: {plan.status}, {above:+.2f} % on the exact model's "
                f"{exact:.2f}, whose bound is {bound:.2f}"
            )


def main() -> None:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("measured", nargs="?", type=Path, help="the folder of measured data")
    parser.add_argument("--parts", help="default: all that can run")
    parser.add_argument("--seeds", default="11,12,13")
    options = parser.parse_args()
    reports = {"plans": lambda: plans([int(seed) for seed in options.seeds.split(",")])}
    if options.measured:
        reports["years"] = lambda: years.report(options.measured)
    parts = options.parts.split(",") if options.parts else list(reports)
    if not set(parts) <= set(reports):
        parser.error("choose from plans and years; years needs the folder")
    for part in parts:
        for text in reports[part]():
            print(text, flush=True)


if __name__ == "__main__":
    main()
