"""python -m benchmarks.control [--days 30] [--habits A,B] [--parts policies,replay] [--jobs 2]"""

from __future__ import annotations

import argparse
import gc
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from datetime import timedelta
from functools import partial
from typing import Any

from benchmarks.control import nights, policies, replaying, size, warning
from benchmarks.control.days import FIRST_DAY, USUAL_HABITS, plant_settings
from simulator.replay.trial import SOLVE_EVALUATIONS
from simulator.settings import HABITS
from twin.control.settings import ControlSettings
from twin.model.base import validate

PARTS = ("policies", "warnings", "replay", "nights", "size")


def _some_of(known: tuple[str, ...]) -> Callable[[str], list[str]]:
    def names(text: str) -> list[str]:
        chosen = list(filter(None, text.split(",")))
        if not set(chosen) <= set(known):
            raise argparse.ArgumentTypeError(f"choose from {','.join(known)}")
        return chosen

    return names


def _options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("--days", type=int, default=30)
    parser.add_argument("--skip", type=int, default=0, help="days to leave out at the start")
    parser.add_argument("--seed", type=int, default=0, help="of the first day; one more each day")
    parser.add_argument(
        "--habits", type=_some_of(tuple(HABITS)), default=USUAL_HABITS, help='"" for a tidy shop'
    )
    parser.add_argument("--parts", type=_some_of(PARTS), default=PARTS)
    parser.add_argument("--policies", type=_some_of(policies.NAMES), default=policies.NAMES)
    parser.add_argument("--control", action="append", default=[], metavar="KEY=VALUE")
    parser.add_argument("--jobs", type=int, default=1, help="days that run at once")
    return parser.parse_args()


def _lines(options: argparse.Namespace, each: Callable[..., Iterator[Any]]) -> Iterator[str]:
    given = dict(text.split("=", 1) for text in options.control)
    usual = {"mode": "command", "solve_evaluations": SOLVE_EVALUATIONS}
    control = validate(ControlSettings, usual | given)
    numbers = range(options.skip, options.skip + options.days)
    days = [FIRST_DAY + timedelta(days=n) for n in numbers]
    plants = [plant_settings(options.seed + n, options.habits) for n in numbers]
    if "policies" in options.parts:
        tallies = []
        run = partial(policies.run_day, names=options.policies, control=control)
        for day, tally in zip(days, each(run, days, plants), strict=True):
            tallies.append(tally)
            yield policies.day_line(day, tally)
        yield from policies.report(tallies)
    if "warnings" in options.parts:
        counts = each(partial(warning.run_day, control=control), days, plants)
        yield from warning.report(sum(counts, Counter()))
    if "size" in options.parts:
        yield from size.report(options.seed)
    if "replay" in options.parts:
        yield from replaying.report(
            list(each(partial(replaying.run_day, control=control), days, plants))
        )
    if "nights" in options.parts:
        yield from each(partial(nights.run_night, control=control), nights.NIGHTS, plants * 2)


def main() -> None:
    options = _options()
    gc.set_threshold(100_000)  # As the command line does.
    with ExitStack() as stack:
        pool = stack.enter_context(ProcessPoolExecutor(options.jobs)) if options.jobs > 1 else None
        for line in _lines(options, pool.map if pool else map):
            print(line, flush=True)


if __name__ == "__main__":
    main()
