"""The text formats of job shops (OR-Library, Taillard), flow shops and flexible job shops."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any, NamedTuple

from twin.errors import InputError

MOST_MACHINES = 10_000

_SIZES = re.compile(
    r"([0-9]{1,9})\s+([0-9]{1,9})(?:(\s+[0-9]+(?:[.,][0-9]*)?)|((?:\s+[0-9]{1,12}){2,4}))?"
)
"""Jobs and machines; then a flexible shop's alternatives, or Taillard's seeds and bounds."""
_CAPTION = re.compile(r"(?i)(processing )?times\s*:?|machines\s*:?")
_NEXT_INSTANCE = re.compile(r"(?i)(nb|number) of jobs")
_WHOLE = re.compile(r"[0-9]{1,9}")
_MOST_TITLE_LINES = 12

Route = list[list[tuple[int, int]]]
"""Each operation's alternatives, as (machine, minutes)."""


class _Line(NamedTuple):
    number: int
    text: str

    def fault(self, cause: str) -> InputError:
        return InputError(cause, place=f"line {self.number}")

    def numbers(self) -> list[int]:
        words = self.text.split()
        for word in words:
            if not _WHOLE.fullmatch(word):
                raise self.fault(f"expected a whole number, not {word[:40]!r}")
        return [int(word) for word in words]


def is_shop(text: str) -> bool:
    """Whether the text opens like one of these formats."""
    return _sizes(_lines(text)) is not None


def shop_document(text: str) -> dict[str, Any]:
    """The instance as a scenario's keys: jobs J1, J2, …, and machines M and the file's number."""
    lines = _lines(text)
    opening = _sizes(lines)
    if opening is None:
        raise InputError("expected a line with the number of jobs and the number of machines")
    head, sizes = opening
    job_count, machine_count = int(sizes[1]), int(sizes[2])
    if not 1 <= machine_count <= MOST_MACHINES:
        raise head.fault(f"expected 1 to {MOST_MACHINES:,} machines, not {machine_count:,}")
    body = list(lines)
    for line in body:
        if _NEXT_INSTANCE.match(line.text):
            raise line.fault("begins a second instance; save each in a file of its own")
    jobs = [line for line in body if not _CAPTION.fullmatch(line.text)]
    is_taillard = sizes[4] is not None or len(jobs) < len(body)
    matrices = _taillard_routes(jobs, job_count, machine_count, is_taillard)
    if matrices is None and len(jobs) != job_count:
        raise head.fault(f"announces {job_count:,} jobs, a line each, but {len(jobs):,} follow")

    flexible = not matrices and (sizes[3] is not None or _looks_flexible(jobs, machine_count))
    read_route: Callable[[_Line], Route] = _flexible_route if flexible else _fixed_route
    routes = matrices or [read_route(line) for line in jobs]
    jobs = (jobs[-job_count:] if len(jobs) >= job_count else [head] * job_count) if routes else []
    used = {machine for route in routes for options in route for machine, _ in options}
    first = 0 if 0 in used else 1 if flexible or machine_count in used else 0
    machines = range(first, first + machine_count)
    for line, route in zip(jobs, routes, strict=True):
        for machine in (machine for options in route for machine, _ in options):
            if machine not in machines:
                raise line.fault(f"machine {machine} is not among {first} to {machines[-1]}")
    return {
        "objective": {"makespan_minutes": 1},
        "machines": [{"id": f"M{number}"} for number in machines],
        "jobs": [_job(number, route) for number, route in enumerate(routes, 1)],
    }


def _lines(text: str) -> Iterator[_Line]:
    for number, line in enumerate(text.split("\n"), 1):
        if content := line.partition("#")[0].strip().strip("+"):
            yield _Line(number, content)


def _sizes(lines: Iterator[_Line]) -> tuple[_Line, re.Match[str]] | None:
    """The line of sizes, which OR-Library puts below a title and a description."""
    for line in islice(lines, _MOST_TITLE_LINES):
        if sizes := _SIZES.fullmatch(line.text):
            return line, sizes
        if "=" in line.text or line.text[0] in "[{":
            break
    return None


def _taillard_routes(
    lines: list[_Line], job_count: int, machine_count: int, is_marked: bool
) -> list[Route] | None:
    """A job shop has a matrix of minutes and one of machines, with a line per job in each.

    A flow shop has only the minutes, with a line per machine. If it is square and not marked as
    Taillard's, it could be a list of pairs as well, and is left to be read as that.
    """
    widths = {len(line.text.split()) for line in lines}
    if len(lines) == 2 * job_count and widths == {machine_count}:
        minutes, machines = lines[:job_count], lines[job_count:]
        for line in machines:
            if len(set(line.numbers())) < machine_count:
                raise line.fault("expected each machine once, in the order of the job's route")
        return [
            [[pair] for pair in zip(order.numbers(), times.numbers(), strict=True)]
            for times, order in zip(minutes, machines, strict=True)
        ]
    may_be_pairs = job_count == machine_count and not is_marked
    if len(lines) == machine_count and widths == {job_count} and not may_be_pairs:
        columns = zip(*(line.numbers() for line in lines), strict=True)
        return [[[pair] for pair in enumerate(minutes, 1)] for minutes in columns]
    return None


def _looks_flexible(jobs: list[_Line], machine_count: int) -> bool:
    """Some flexible files omit the third size. A job shop's lines visit every machine once."""
    if all(
        len(set(line.numbers()[::2])) * 2 == len(line.numbers()) == 2 * machine_count
        for line in jobs
    ):
        return False
    try:
        return all(map(_flexible_route, jobs))
    except InputError:
        return False


def _fixed_route(line: _Line) -> Route:
    numbers = line.numbers()
    if len(numbers) % 2:
        raise line.fault(f"expected pairs of machine and minutes, not {len(numbers)} numbers")
    return [[pair] for pair in zip(numbers[::2], numbers[1::2], strict=True)]


def _flexible_route(line: _Line) -> Route:
    numbers, route, at = line.numbers(), [], 1
    for operation in range(1, numbers[0] + 1):
        count = numbers[at] if at < len(numbers) else 0
        pairs = numbers[at + 1 : at + 1 + 2 * count]
        if not count or len(pairs) < 2 * count:
            raise line.fault(f"operation {operation} of {numbers[0]} lacks machines or minutes")
        route.append(list(zip(pairs[::2], pairs[1::2], strict=True)))
        at += 1 + 2 * count
    if at < len(numbers):
        raise line.fault(f"has more numbers than its {numbers[0]} operations need")
    return route


def _job(number: int, route: Route) -> dict[str, Any]:
    """No minutes is how these formats say that a job skips a machine."""
    operations = [
        {"modes": [{"machine": f"M{machine}", "minutes": m, "kw": 0} for machine, m in options]}
        for options in route
        if all(minutes for _, minutes in options)
    ]
    return {"id": f"J{number}", "operations": operations}
