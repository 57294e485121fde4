"""What every published method searches within: the budget, the threads, repair and the notes."""

from __future__ import annotations

import time
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from typing import Any, NamedTuple, Protocol

import numpy as np

from optimisers.kernels.random_state import RandomState
from optimisers.memetic.shop import build_shop
from optimisers.outcome import Outcome, Progress, Stop
from optimisers.published.kernels.counter import ALLOWED, DONE, is_spent
from optimisers.published.workspaces import mode_with_least, stand_ins
from optimisers.repair import repair
from twin.accounting import CheckedSchedule, check
from twin.model.arrays import FIGURES, NEVER, Ints
from twin.model.compile import compile_problem
from twin.model.problem import MOST_STEPS, Problem
from twin.model.schedule import Schedule
from twin.search import Budget

SPARE_PLANS = 6
"""How many of its latest best plans a run keeps, in case the best one suffers from repair."""
_POLL_SECONDS, _PROGRESS_SECONDS = 0.01, 0.2
_MOST_FOR_CHECKING = 0.3
"""The share of the seconds that may be set aside for checking and repairing plans."""
_REPAIR_IN_CHECKS = 4

Rank = Callable[[CheckedSchedule], Any]


class ThreadSearch(Protocol):
    """One thread's search."""

    def steps(self) -> Iterator[None]:
        """Search, pausing after each generation or so, until the method's own rule ends it."""

    def best(self) -> list[tuple[float, Callable[[], Schedule]]]:
        """Its best plans, each as a cost and a function that copies it."""


class Checked(NamedTuple):
    """A plan that breaks no rule."""

    schedule: Schedule
    verdict: CheckedSchedule
    repaired: bool = False


class SearchContext:
    """One search of a problem that has operations."""

    def __init__(
        self, problem: Problem, budget: Budget, progress: Progress | None, stop: Stop | None
    ) -> None:
        self._began = time.perf_counter()
        self.problem, self._budget = problem, budget
        self._progress, self._stop = progress, stop or (lambda: False)
        self._counters: list[Ints] = []
        self.notes: list[str] = []
        given = _starting_point(problem)
        before = time.thread_time()
        self.original = self.checked(given)
        """The scenario's own schedule or, without one, a plain dispatch."""
        self._check_seconds = time.thread_time() - before
        horizon = max(problem.cover_steps, 4 * int(self.original.verdict.layout.end.max()))
        self.shop = build_shop(_papers_shop(problem), min(horizon, MOST_STEPS - 1))
        if (self.shop.capped or self.shop.metered) and not self.original.repaired:
            self._check_seconds *= _REPAIR_IN_CHECKS
        self._search_until = self._end = self._began + budget.seconds

    def checked(self, schedule: Schedule) -> Checked:
        """`schedule`, or its repair if it breaks a rule or if that does less harm."""
        plain = Checked(schedule, check(self.problem, schedule))
        if not plain.verdict.faults and not plain.verdict.harm:
            return plain
        mended = repair(self.problem, schedule)
        repaired = Checked(mended, check(self.problem, mended), repaired=True)
        return repaired if repaired.verdict.rank[:2] < plain.verdict.rank[:2] else plain

    def share_spent(self, counter: Ints) -> float:
        """How much of a run's budget is gone, from 0 to 1."""
        if self._budget.evaluations is not None:
            return min(1.0, float(counter[DONE] / max(1, counter[ALLOWED])))
        seconds = max(1e-9, self._search_until - self._began)
        return min(1.0, (time.perf_counter() - self._began) / seconds)

    def search(self, start: Callable[[RandomState, Ints], ThreadSearch]) -> list[ThreadSearch]:
        """Make an independent run on each thread, leaving time to check their plans."""
        budget = self._budget
        seeds = np.random.SeedSequence(budget.seed % 2**64).generate_state(budget.threads)
        runs = []
        for thread, seed in enumerate(seeds.tolist()):
            allowed = NEVER
            if budget.evaluations is not None:
                allowed = (budget.evaluations + budget.threads - 1 - thread) // budget.threads
            if allowed or not thread:
                self._counters.append(np.array([0, min(allowed, NEVER)], np.int64))
                runs.append(start(RandomState(state=seed), self._counters[-1]))
        self._watch(runs)
        return runs

    def _watch(self, runs: Sequence[ThreadSearch]) -> None:
        samples: list[Schedule | None] = [self.original.schedule] * len(runs)

        def work(thread: int) -> None:
            for _ in runs[thread].steps():
                if is_spent(self._counters[thread]):
                    return
                if samples[thread] is None:
                    samples[thread] = min(runs[thread].best(), key=lambda plan: plan[0])[1]()

        shown, next_report = self.original.verdict, 0.0
        with ThreadPoolExecutor(len(runs), "search") as pool:
            futures = [pool.submit(work, thread) for thread in range(len(runs))]
            try:
                while not self._stop() and not self._is_past(self._search_until):
                    if self._progress and time.perf_counter() >= next_report:
                        verdicts = [check(self.problem, each) for each in samples if each]
                        shown = min([shown, *verdicts], key=lambda verdict: verdict.rank)
                        samples[:] = [None] * len(runs)
                        self._progress(self.share_spent(self._counters[0]), shown.figures.objective)
                        pause = max(_PROGRESS_SECONDS, 20 * self._check_seconds)
                        next_report = time.perf_counter() + pause
                    checking = self._check_seconds * sum(len(run.best()) for run in runs)
                    most = _MOST_FOR_CHECKING * self._budget.seconds
                    self._search_until = self._end - min(checking, most)
                    done, busy = wait(futures, _POLL_SECONDS, FIRST_EXCEPTION)
                    if not busy or any(future.exception() for future in done):
                        break
            finally:
                for counter in self._counters:
                    counter[ALLOWED] = 0
        for future in futures:
            future.result()

    def _is_past(self, moment: float) -> bool:
        return self._budget.evaluations is None and time.perf_counter() >= moment

    def check_in_time(self, plans: Iterable[Callable[[], Schedule]]) -> list[Checked]:
        """Check and repair plans, the first of them whatever the time."""
        done: list[Checked] = []
        end = min(self._end, time.perf_counter() + _MOST_FOR_CHECKING * self._budget.seconds)
        for plan in plans:
            if done and self._is_past(end + 0.03 * self._budget.seconds - self._check_seconds):
                break
            done.append(self.checked(plan()))
        return done

    def note_unsearched(self, searched: Collection[str], aim: str) -> None:
        """Say which figures of the objective the method does not search on."""
        weighted = (name for name, kw in zip(FIGURES, self.problem.weights, strict=True) if kw)
        if others := [name for name in weighted if name not in searched]:
            self.notes.append(f"This method searches on {aim}, not on {', '.join(others)}.")

    def note_left_on(self) -> None:
        """Say so, if machines that could be turned off will not be."""
        if self.problem.machines.may_turn_off.any():
            self.notes.append("This method plans no turn-offs, unless its plan needs repair.")

    def conclude(
        self, plans: Sequence[Checked], rank: Rank | None = None, front: Sequence[Checked] = ()
    ) -> Outcome:
        """The best of `plans`, by `rank` or else by the scenario's objective."""
        rank = rank or (lambda verdict: verdict.rank)
        best, original = min(plans, key=lambda plan: rank(plan.verdict)), self.original
        if original.verdict.rank[:2] < best.verdict.rank[:2]:
            best = original
            self.notes.append(
                "The method's plans break a limit, rule or deadline by more than the plan that it "
                "began with, which is returned."
            )
        elif self.problem.current() is not None and rank(original.verdict) < rank(best.verdict):
            best = original
            self.notes.append("The method found nothing better than the current schedule.")
        if best.repaired:
            self.notes.append(
                "The plan was repaired after the search, by delaying starts and choosing "
                "turn-offs, for a limit or rule that the method does not search on."
            )
        if self._progress:
            self._progress(1.0, best.verdict.figures.objective)
        evaluations = sum(int(counter[DONE]) for counter in self._counters)
        return Outcome(best.schedule, [plan.schedule for plan in front], evaluations, self.notes)


def best_first(runs: Iterable[ThreadSearch]) -> list[Callable[[], Schedule]]:
    """The plans of all runs, in order of cost."""
    plans = sorted((plan for run in runs for plan in run.best()), key=lambda plan: plan[0])
    return [copy for _, copy in plans]


def _papers_shop(problem: Problem) -> Problem:
    """The problem as the papers know it: a run is never paused, and needs only its machine."""
    if not problem.rules:
        return problem
    scenario = problem.scenario
    machines = [
        machine if machine.at_shift_end == "avoid" else machine.model_copy(update={"shifts": []})
        for machine in scenario.machines
    ]
    plain = {"machines": machines, "resources": [], "feeders": []}
    return compile_problem(scenario.model_copy(update=plain))


def _starting_point(problem: Problem) -> Schedule:
    current = problem.current()
    if current is not None and not check(problem, current).faults:
        return current
    start, mode, *_ = current or _dispatched(problem)
    is_pinned = problem.operations.pinned_start >= 0
    return Schedule(start, np.where(is_pinned, mode, stand_ins(problem)[mode]))


def _dispatched(problem: Problem) -> Schedule:
    """Planned operations at their times; the others as soon as their job and a machine are free."""
    operations, modes, jobs = problem.operations, problem.modes, problem.jobs
    start, mode = np.zeros(problem.size, np.int64), mode_with_least(problem, modes.steps)
    shortest = modes.steps[mode]
    head = np.cumsum(shortest) - shortest
    head += (jobs.release - head[jobs.first_operation[:-1]])[operations.job]
    job_free, machine_free = jobs.release.tolist(), problem.machines.first_ready.tolist()
    job_of, first_mode = operations.job.tolist(), operations.first_mode.tolist()
    machine, steps = modes.machine.tolist(), modes.steps.tolist()
    planned = np.rint(operations.planned_minute / problem.step_minutes).clip(0)
    urgency = np.minimum(jobs.deadline * problem.step_minutes, jobs.due_minute)[operations.job]
    for operation in np.lexsort((urgency, head)).tolist():
        ready = job_free[job_of[operation]]
        if np.isnan(planned[operation]):
            _, chosen = min(
                (max(ready, machine_free[machine[each]]) + steps[each], each)
                for each in range(first_mode[operation], first_mode[operation + 1])
            )
            begin = max(ready, machine_free[machine[chosen]])
        else:
            chosen, begin = int(operations.planned_mode[operation]), int(planned[operation])
        start[operation], mode[operation] = begin, chosen
        job_free[job_of[operation]] = begin + steps[chosen]
        machine_free[machine[chosen]] = max(machine_free[machine[chosen]], begin + steps[chosen])
    return Schedule(start, mode)
