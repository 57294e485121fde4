"""Orders as a planner enters them: their numbers, and refusals in the words of the form."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager

from connectors.tables.orders.plant_names import spelt_as
from shopwatt.web.actor import Reversal
from shopwatt.web.backend import Backend, OpenWork
from twin.control.inputs import JobChange
from twin.errors import InputError
from twin.model.jobs import Job
from twin.model.scenario import Scenario

# What the model says of a job, the field of the form that mends it, and what to say there.
_REFUSALS = [
    (r"needs `operations`.*", "product", "choose one from the list, or enter the operations"),
    (r"has no `operations`, and an unknown routing (.*)", "product", r"no routing for \1"),
    (r".*needs a `quantity`", "quantity", "is needed, as {operation} takes a time for each piece"),
    (r"(.* pieces take .*)", "quantity", r"in {operation}, \1"),
    (
        r".*size is (\S+) .* is (\S+); split.*",
        "quantity",
        r"\1 is more than the \2 that fit into one batch in {operation}; split the order",
    ),
    (r"needs `kw`.* as (.*) has no `kw`", "kw", r"is needed, as \1 has no usual power"),
    (
        r"(takes .*)\. Give the machine .*",
        "minutes",
        r"{operation} \1; split the order into smaller ones",
    ),
    (r"starts (more than .*)", "release", r"is \1"),
    (r"unknown job (.*)", "after", r"there is no order \1"),
    (r"these jobs (wait .*)", "after", r"these orders would \1"),
]


def new_order_id(typed: str, work: OpenWork) -> str:
    """`typed` without stray spaces. Raises InputError if it could be taken for another order's."""
    name = _tidied(typed)
    if not name:
        raise InputError("is blank", place="id")
    if known := spelt_as(name, {_tidied(each) for each in work.jobs}):
        raise InputError(f"order {known} is open already", place="id")
    if name in work.finished_ts:
        raise InputError(f"order {name} has been made; use another number", place="id")
    return name


def _tidied(name: str) -> str:
    """Pasted text brings spaces of several kinds, and characters that cannot be seen."""
    return " ".join("".join(c for c in name if unicodedata.category(c) != "Cf").split())


def reversal_of(change: JobChange, work: OpenWork, backend: Backend) -> Reversal:
    """What puts the orders back as they are in `work`."""
    names = [*(job.id for job in change.add), *change.cancel]
    back = JobChange(
        add=[work.jobs[name] for name in names if name in work.jobs],
        cancel=[name for name in names if name not in work.jobs],
    )
    return Reversal([back], lambda: list(map(backend.open_work().jobs.get, names)))


@contextmanager
def refused_as_on_the_form(job: Job, scenario: Scenario, route_is_typed: bool) -> Iterator[None]:
    """Rewords what the model refuses in `job`, which it does by its path in a scenario file."""
    try:
        yield
    except InputError as error:
        if not (error.place or "").startswith("jobs["):
            raise
        found = re.search(r"\]\.operations\[(\d+)\]", error.place or "")
        position = int(found[1]) if found else 0
        operation = _operation_words(job, scenario, position)
        field, cause = "operations", f"{operation}: {error.cause}" if position else error.cause
        for pattern, at_fault, words in _REFUSALS:
            if said := re.fullmatch(pattern, error.cause):
                field, cause = at_fault, said.expand(words).replace("{operation}", operation)
                break
        place: str | None = field
        if field in ("operations", "kw", "minutes"):
            typed = f"operations[{position}]" + f".modes[1].{field}" * (field != "operations")
            sized = "quantity" if field == "minutes" and job.quantity else None
            place = typed if route_is_typed and position else sized
        raise InputError(cause, place=place) from None


def _operation_words(job: Job, scenario: Scenario, position: int) -> str:
    routings = (each.operations for each in scenario.routings if each.product == job.product)
    route = job.operations or next(routings, [])
    return f"operation {(0 < position <= len(route) and route[position - 1].id) or position}"
