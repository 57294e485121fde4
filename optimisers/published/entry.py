"""The one way into every published method, and what it does about rules that the papers lack."""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol, TypeVar

import numpy as np

from optimisers.methods import DEFAULT_METHOD, solve
from optimisers.outcome import Outcome, Progress, Stop
from optimisers.published.context import SearchContext
from optimisers.repair import repair
from twin.accounting import CheckedSchedule, check
from twin.accounting.check import excess_kw
from twin.model.problem import Problem
from twin.model.rule_arrays import Rule
from twin.model.schedule import Schedule
from twin.search import Budget

_RULE_NAMES: dict[Rule, str] = {
    "pause": "runs that pause for a break",
    "run_on": "runs that go on after a shift",
    "waits": "waits",
    "after": "jobs that wait for others",
    "resources": "resources",
    "batches": "batches",
    "feeders": "feeder limits",
    "overlap": "transfer batches",
    "away": "outside steps",
    "changeover_needs": "changeovers that need people",
    "in_shifts": "machines that are off outside shifts",
}
_FALLBACK_EVALUATIONS = 300

Settings = TypeVar("Settings", contravariant=True)


class Search(Protocol[Settings]):
    """A method as `optimisers.methods` calls it."""

    def __call__(
        self,
        problem: Problem,
        budget: Budget,
        parameters: Settings,
        progress: Progress | None = None,
        stop: Stop | None = None,
    ) -> Outcome: ...


def entry_point(method: Callable[[SearchContext, Settings], Outcome]) -> Search[Settings]:
    """Turns a paper's search into a method that takes any problem."""

    def search(
        problem: Problem,
        budget: Budget,
        parameters: Settings,
        progress: Progress | None = None,
        stop: Stop | None = None,
    ) -> Outcome:
        if not problem.size:
            return Outcome(repair(problem, Schedule(*np.zeros((2, 0), np.int64))))
        context = SearchContext(problem, budget, progress, stop)
        if unknown := [name for rule, name in _RULE_NAMES.items() if rule in problem.rules]:
            context.notes.append(
                f"This method's paper has no {_listed(unknown)}, so it searches without them. "
                f"`{DEFAULT_METHOD}` plans with them."
            )
        outcome = method(context, parameters)
        return _keeping_rules(problem, budget, outcome, stop) if unknown else outcome

    return search


def _keeping_rules(
    problem: Problem, budget: Budget, outcome: Outcome, stop: Stop | None
) -> Outcome:
    """Delays cannot mend every order of work. Such a plan gives way to one that keeps the rules."""
    verdict = check(problem, outcome.schedule)
    if not (broken := _broken_rules(verdict)):
        return outcome
    brief = Budget(evaluations=_FALLBACK_EVALUATIONS, seed=budget.seed)
    other = solve(problem, brief, stop=stop).schedule
    if verdict.rank[:2] <= check(problem, other).rank[:2]:
        return outcome
    note = (
        f"Even after repair, this method's plan broke {_listed(broken, 'and')}. "
        f"The plan is that of a brief search by `{DEFAULT_METHOD}` instead."
    )
    front = [other] if outcome.front else []
    return outcome._replace(schedule=other, front=front, notes=[*outcome.notes, note])


def _broken_rules(verdict: CheckedSchedule) -> list[str]:
    found = {
        "a rule of the machines or routes": verdict.faults,
        "a maximum wait": verdict.overwait_steps.any(),
        "a resource's capacity": verdict.resources.short.any(),
        "a feeder's limit": excess_kw(verdict.feeder_kw, verdict.feeder_limit_kw).any(),
    }
    return [name for name, broken in found.items() if broken]


def _listed(names: list[str], joint: str = "or") -> str:
    return f" {joint} ".join(filter(None, (", ".join(names[:-1]), names[-1])))
