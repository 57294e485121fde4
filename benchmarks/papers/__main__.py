"""Prints the published methods' results beside their papers'. It writes only to `--results`.

Every case is generated or is data from a paper, except the job shops ft10, la21 and la26. Those
are in the `instances` folder of https://github.com/tamy0612/JSPLIB. Without `--job-shops`, random
shops of the same sizes stand in for them.
"""

from __future__ import annotations

import argparse
from pathlib import Path

from benchmarks.papers import flow_shop, levelling, speeds, turn_offs
from benchmarks.papers.common import Bench
from twin.errors import InputError

PARTS = {
    "optimum": levelling.optimum,
    "levelling": levelling.levelling,
    "shops": levelling.shops,
    "example": turn_offs.example,
    "fronts": turn_offs.fronts,
    "flow-shop": flow_shop.extremes,
    "annealing": flow_shop.annealing,
    "restarts": flow_shop.restarts,
    "speeds-small": speeds.small,
    "speeds-large": speeds.large,
}


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.papers", description=__doc__)
    add = parser.add_argument
    add("parts", nargs="*", help=f"some of {', '.join(PARTS)}; default all")
    add("--job-shops", type=Path, metavar="FOLDER", help="where ft10, la21 and la26 are")
    add("--share", type=float, default=1, help="of each budget, such as 0.01 for a quick look")
    add("--every-case", action="store_true", help="all of the papers' cases; takes hours")
    add("--results", type=Path, metavar="FILE", help="keeps finished runs, to go on from later")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"unknown part {min(unknown)!r}; choose from {', '.join(PARTS)}")
    if not 0 < options.share <= 1000:
        parser.error("--share must be above 0 and at most 1000")
    try:
        bench = Bench(options.job_shops, options.share, options.every_case, options.results)
        for part in options.parts or PARTS:
            print(f"## {part}\n\n{PARTS[part](bench)}\n", flush=True)
    except InputError as error:
        parser.error(str(error))


if __name__ == "__main__":
    main()
