"""`python -m benchmarks.engine [FOLDER ...]`."""

from __future__ import annotations

import argparse
import json
import re
from itertools import chain
from pathlib import Path

from benchmarks.engine import latency, report
from benchmarks.engine.peers import SETTINGS
from benchmarks.engine.race import generated, in_folder, race
from twin.search import Budget

_LATENCIES = {
    "replans": latency.replans,
    "works-replans": latency.works_replans,
    "keeping": latency.keeping,
    "sizes": latency.sizes,
    "start-up": latency.start_up,
}


def main() -> None:
    """Race on each folder, or else on generated cases, then print the tables."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.engine", description=main.__doc__)
    add = parser.add_argument
    add("folders", nargs="*", type=Path, help="scenarios, or instances in the public formats")
    add("--only", default="", metavar="PATTERN", help="a regular expression for SET/INSTANCE")
    add("--seconds", type=float, default=10)
    add("--evaluations", type=int, help="the engine's budget instead, which can be repeated")
    add("--threads", type=int, default=2)
    add("--seed", type=int, default=0, help="of the searches and of the generated cases")
    add("--peer", nargs="*", choices=SETTINGS, default=[*SETTINGS], help="settings; none: no peer")
    add("--results", type=Path, help="a JSON file that keeps results, to run in pieces")
    add("--latency", nargs="+", choices=_LATENCIES, help="measure these instead")
    options = parser.parse_args()
    for folder in options.folders:
        if not folder.is_dir():
            parser.error(f"{folder} is not a folder; docs/engine.md says where to get instances")
    if options.latency:
        for name in options.latency:
            _LATENCIES[name](options.threads, options.seed)
        return
    kept = options.results and options.results.exists()
    results = json.loads(options.results.read_text()) if kept else {}
    budget = Budget(options.seconds, options.evaluations, options.threads, options.seed)
    folders = [*map(in_folder, options.folders)] or [generated(options.seed)]
    for instance in chain(*folders):
        key = f"{instance.group}/{instance.name}"
        if re.search(options.only, key):
            results[key] = race(instance, budget, options.peer)
            print(report.row_of(results[key]), flush=True)
            if options.results:
                options.results.write_text(json.dumps(results))
    print(report.tables([report.Result(*result) for result in results.values()]))


if __name__ == "__main__":
    main()
