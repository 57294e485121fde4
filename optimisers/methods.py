"""The methods by name. Importing this module does not import numba."""

from __future__ import annotations

import importlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from types import ModuleType
from typing import TYPE_CHECKING, Any

from optimisers.outcome import Outcome, Progress, Stop
from twin.errors import InputError
from twin.search import Budget

if TYPE_CHECKING:
    from twin.model.problem import Problem
    from twin.model.schedule import Schedule

DEFAULT_METHOD = "memetic"
_MODULES = {
    "memetic": "optimisers.memetic.search",
    "variance-ga": "optimisers.published.variance_ga",
    "gaejp": "optimisers.published.gaejp",
    "nsga2": "optimisers.published.nsga2",
    "gsa": "optimisers.published.gsa",
    "speed-ga": "optimisers.published.speed_ga",
}
METHODS = tuple(_MODULES)
KEPT_CURRENT = "The method found nothing better than the current schedule, which is kept."


def solve(
    problem: Problem,
    budget: Budget,
    method: str = DEFAULT_METHOD,
    parameters: Mapping[str, Any] | None = None,
    progress: Progress | None = None,
    stop: Stop | None = None,
) -> Outcome:
    """Search with one method. The result is never worse than the problem's current schedule.

    Compiling, if it is needed, comes before the budget. Raises InputError.
    """
    from twin.accounting import check
    from twin.levers.plan_dispatch import dispatched
    from twin.model.shift_fit import require_runnable

    settings = parameters_of(method, parameters)
    require_runnable(problem)
    warm_up(method, problem)
    if problem.scenario.batteries:
        from optimisers.with_batteries import search_with_batteries

        def search(stand_in: Problem, part: Budget) -> Outcome:
            found = solve(stand_in, part, method, parameters, None, stop)
            return found._replace(notes=[note for note in found.notes if note != KEPT_CURRENT])

        outcome = search_with_batteries(problem, budget, search, progress, stop)
    else:
        outcome = _module(method).search(problem, budget, settings, progress, stop)
    if (current := problem.current()) is None:
        return outcome
    kept = dispatched(problem, current)
    if check(problem, outcome.schedule).rank <= kept.verdict.rank:
        return outcome
    return outcome._replace(schedule=kept.schedule, notes=[*outcome.notes, KEPT_CURRENT])


def parameters_of(method: str, parameters: Mapping[str, Any] | None = None) -> Any:
    """A method's validated settings. Raises InputError for an unknown method or parameter."""
    from twin.model.base import validate

    model = _module(method).Parameters
    try:
        return validate(model, dict(parameters or {}))
    except InputError as error:
        place = ".".join(filter(None, (f"parameters of {method}", error.place)))
        raise InputError(error.cause, place=place) from None


@dataclass(frozen=True)
class Method:
    """`solve` with one method's settings, as an Optimiser that can be pickled."""

    name: str
    parameters: dict[str, Any]
    notes: list[str] = field(default_factory=list, compare=False)
    """Each thing that its searches have had to say, once."""

    def __call__(self, problem: Problem, budget: Budget) -> Schedule:
        outcome = solve(problem, budget, self.name, self.parameters)
        self.notes.extend(note for note in outcome.notes if note not in self.notes)
        return outcome.schedule


def optimiser(method: str = DEFAULT_METHOD, parameters: Mapping[str, Any] | None = None) -> Method:
    """A method as a function. Raises InputError for an unknown method or parameter."""
    parameters_of(method, parameters)
    return Method(method, dict(parameters or {}))


def warm_up(method: str = DEFAULT_METHOD, problem: Problem | None = None) -> None:
    """Compile the kernels that a method needs for a problem, or load them from the cache."""
    from optimisers.kernels.structs import prepare

    for kernel in _kernels(method, problem):
        prepare(kernel)


def needs_compiling(method: str = DEFAULT_METHOD, problem: Problem | None = None) -> bool:
    """Whether `warm_up` will have to compile, which takes about half a minute."""
    return bool(missing_kernels(method, problem))


def missing_kernels(method: str, problem: Problem | None) -> list[Any]:
    """The kernels that are needed and not cached."""
    from optimisers.kernels.structs import signature_of
    from twin import jit

    needed = _kernels(method, problem)
    return [kernel for kernel in needed if not jit.is_cached(kernel, signature_of(kernel))]


def _kernels(method: str, problem: Problem | None) -> list[Any]:
    from optimisers import repair

    module = _module(method)
    own = module.kernels_for(problem) if method == DEFAULT_METHOD else module.KERNELS
    return [*repair.KERNELS, *own]


def _module(method: str) -> ModuleType:
    if method not in _MODULES:
        from twin.model.base import unknown

        raise InputError(unknown("method", method, METHODS))
    return importlib.import_module(_MODULES[method])
