"""`python -m benchmarks.engine [FOLDER ...]`."""

from __future__ import annotations

import argparse
import json
import re
from itertools import chain
from pathlib import Path

from benchmarks.engine import latency, report
from benchmarks.engine.race import generated, in_folder, race
from optimisers.methods import warm_up
from twin.search import Budget

_LATENCIES = {"replans": latency.replans, "sizes": latency.sizes, "start-up": latency.start_up}


def main() -> None:
    """Race on the generated cases and on each folder, then print the tables."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.engine", description=main.__doc__)
    add = parser.add_argument
    add("folders", nargs="*", type=Path, help="scenarios, or instances in the public formats")
    add("--only", default="", metavar="PATTERN", help="a regular expression for SET/INSTANCE")
    add("--seconds", type=float, default=5)
    add("--threads", type=int, default=2)
    add("--seed", type=int, default=0)
    add("--workers", type=int, nargs="*", default=[2, 8], help="CP-SAT's best of these counts")
    add("--results", type=Path, help="a JSON file that keeps results, to run in pieces")
    add("--plot", type=Path, help="draw quality against time")
    add("--latency", nargs="+", choices=_LATENCIES, help="measure these instead")
    options = parser.parse_args()
    warm_up()
    if options.latency:
        for name in options.latency:
            _LATENCIES[name](options.threads)
        return
    kept = options.results and options.results.exists()
    results = json.loads(options.results.read_text()) if kept else {}
    budget = Budget(options.seconds, threads=options.threads, seed=options.seed)
    for instance in chain(generated(), *map(in_folder, options.folders)):
        key = f"{instance.group}/{instance.name}"
        if re.search(options.only, key):
            results[key] = race(instance, budget, options.workers)
            print(report.row_of(results[key]), flush=True)
            if options.results:
                options.results.write_text(json.dumps(results))
    print(report.tables(list(results.values())))
    if options.plot and results:
        report.plot(list(results.values()), options.plot)


if __name__ == "__main__":
    main()
