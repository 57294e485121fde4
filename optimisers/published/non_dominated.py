"""The search of `gaejp` and `nsga2` for the front of tardiness against non-processing energy."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Literal

import numpy as np

from optimisers.kernels.random_state import RandomState
from optimisers.kernels.structs import ints
from optimisers.outcome import Outcome
from optimisers.published.context import Checked, SearchContext, best_first
from optimisers.published.kernels.counter import is_spent
from optimisers.published.kernels.decoding import Routes
from optimisers.published.kernels.families import Generation, raise_children
from optimisers.published.kernels.fronts import Front, Points, crowd, sort_levels
from optimisers.published.kernels.left_shift import Shifter
from optimisers.published.parameters import Count, Members, Share
from optimisers.published.workspaces import (
    new_decoded_schedule,
    new_pool,
    new_routes,
    new_snapshots,
    schedule_in,
)
from twin.model.arrays import Floats, Ints
from twin.model.base import Strict
from twin.model.problem import Problem
from twin.model.schedule import Schedule

KERNELS = (raise_children, sort_levels, crowd, is_spent)
_FAMILY_SLOTS, _FRONT_SLOTS = 32, 128

ShiftTo = Literal["gap_end", "gap_start"]


class Evolution(Strict):
    """The settings that `gaejp` and `nsga2` share."""

    population: Members = 150
    generations: Count = 8000
    crossover: Share = 1.0
    mutation: Share = 0.4


def new_points(first: Floats, second: Floats, family: Ints) -> Points:
    """Points to be ranked."""
    count = len(first)
    return Points(
        count=count,
        first=first,
        second=second,
        family=family,
        level=ints(count),
        distance=np.zeros(count),
        order=ints(count),
        level_last=ints(count),
    )


def new_front(slots: int) -> Front:
    """An empty front."""
    return Front(slots=slots, first=np.zeros(slots), second=np.zeros(slots))


def levels(points: Points) -> Ints:
    """Each point's level in a non-dominated sorting."""
    count = points.count
    points.order[:count] = np.lexsort((points.second[:count], points.first[:count]))
    sort_levels(points)
    return points.level[:count]


def distances(points: Points, rng: RandomState) -> Floats:
    """Each point's family-aware crowding distance, among the points of its level."""
    count = points.count
    points.order[:count] = np.lexsort((points.second[:count], points.level[:count]))
    crowd(points, rng)
    return points.distance[:count]


def one_per_family(points: Points, rng: RandomState) -> Points:
    """The two rejections: a family keeps its best level, and of that its least crowded point."""
    level, family = levels(points), points.family[: points.count]
    best_level = ints(family.max() + 1, points.count)
    np.minimum.at(best_level, family, level)
    kept = np.flatnonzero(level == best_level[family])
    left = _some(points, kept)
    left.level = level[kept]
    order = np.argsort(-distances(left, rng), kind="stable")
    return _some(left, order[np.unique(left.family[order], return_index=True)[1]])


def survivors(points: Points, count: int, rng: RandomState) -> Points:
    """The best points in order, by level and then by crowding.

    Repeats of a point come last, or clones would soon fill the first level.
    """
    level = levels(points)
    order, is_repeat = points.order[: points.count], np.zeros(points.count, bool)
    pairs = np.column_stack((points.first[order], points.second[order]))
    is_repeat[order[1:]] = (pairs[1:] == pairs[:-1]).all(axis=1)
    return _some(points, np.lexsort((-distances(points, rng), level, is_repeat))[:count])


def _some(points: Points, chosen: Ints) -> Points:
    return new_points(points.first[chosen], points.second[chosen], points.family[chosen])


def _joined(one: Points, other: Points) -> Points:
    return new_points(
        np.concatenate((one.first[: one.count], other.first[: other.count])),
        np.concatenate((one.second[: one.count], other.second[: other.count])),
        np.concatenate((one.family[: one.count], other.family[: other.count])),
    )


def new_shifter(problem: Problem, routes: Routes, rng: RandomState, shift_to: ShiftTo) -> Shifter:
    """Ranks by weight over due date, then weight, then chance; within a job, by the route."""
    jobs, size = problem.jobs, problem.size
    lots = np.random.default_rng(rng.state % 2**63).random(routes.jobs)
    urgency = jobs.weight / np.maximum(jobs.due_minute, 1e-9)
    return Shifter(
        decoded=new_decoded_schedule(problem, routes),
        to_gap_end=shift_to == "gap_end",
        ranked=np.lexsort([key[routes.job] for key in (lots, -jobs.weight, -urgency)]),
        anchored=ints(size),
        queue=ints(size + 1),
        queued=ints(size),
    )


class _Run:
    def __init__(
        self,
        problem: Problem,
        routes: Routes,
        evolution: Evolution,
        shift_to: ShiftTo | None,
        rng: RandomState,
        counter: Ints,
    ) -> None:
        members, room = evolution.population, evolution.population * _FAMILY_SLOTS
        self._objective, self._generations = problem.scenario.objective, evolution.generations
        self._rng, self._counter = rng, counter
        self._generation = Generation(
            pool=new_pool(routes, rng, 2 * members),
            shifter=new_shifter(problem, routes, rng, shift_to or "gap_end"),
            one_to_n=shift_to is not None,
            members=members,
            crossover=evolution.crossover,
            mutation=evolution.mutation,
            rows=np.arange(2 * members),
            family=new_front(_FAMILY_SLOTS),
            points=new_points(np.zeros(room), np.zeros(room), ints(room)),
            archive=new_front(_FRONT_SLOTS),
            snapshots=new_snapshots(routes.shop, _FRONT_SLOTS),
        )

    def steps(self) -> Iterator[None]:
        generation, parents = self._generation, None
        for _ in range(self._generations + 1):
            raise_children(generation, self._counter)
            yield
            rivals = generation.points
            if generation.one_to_n:
                rivals = one_per_family(rivals, self._rng)
            if parents is not None:
                rivals = _joined(parents, rivals)
            parents = survivors(rivals, generation.members, self._rng)
            vacant = np.ones(len(generation.rows), bool)
            vacant[parents.family] = False
            generation.rows = np.concatenate((parents.family, np.flatnonzero(vacant)))
            generation.parents = generation.members

    def best(self) -> list[tuple[float, Callable[[], Schedule]]]:
        archive, snapshots, objective = (
            self._generation.archive,
            self._generation.snapshots,
            self._objective,
        )
        # Copied, because the thread that keeps time asks while the search goes on.
        points = np.column_stack((archive.first, archive.second))[: archive.used]
        slots = np.flatnonzero(np.isfinite(points).all(axis=1))
        per_kwh = objective.idle_kwh + objective.energy_kwh
        cost = points[slots] @ (objective.weighted_tardiness_minutes, per_kwh)
        copy = partial(schedule_in, self._generation.pool.routes.shop, snapshots)
        return [(each, partial(copy, slot)) for each, slot in zip(cost, slots, strict=True)]


def _front_of(plans: Sequence[Checked]) -> list[Checked]:
    """Of the least harmful plans, those that no other beats or equals on both figures."""

    def place(plan: Checked) -> tuple[float, float]:
        figures = plan.verdict.figures
        return round(figures.weighted_tardiness_minutes, 6), round(figures.idle_kwh, 6)

    least_harm = min(plan.verdict.rank[:2] for plan in plans)
    front: list[Checked] = []
    for plan in sorted(plans, key=lambda plan: (place(plan), plan.verdict.rank)):
        is_thriftier = not front or place(plan)[1] < place(front[-1])[1]
        if plan.verdict.rank[:2] == least_harm and is_thriftier:
            front.append(plan)
    return front


def search_front(
    context: SearchContext, evolution: Evolution, *, shift_to: ShiftTo | None, turn_offs: bool
) -> Outcome:
    """NSGA-II; with `shift_to`, also 1-to-n schedule building and families."""
    problem = context.problem
    routes = new_routes(problem, context.shop, turn_offs=turn_offs)
    runs = context.search(partial(_Run, problem, routes, evolution, shift_to))
    found = best_first(runs)
    plans = context.check_in_time(found)
    if len(plans) < len(found):
        context.notes.append(f"There was time to check {len(plans)} of {len(found)} trade-offs.")
    context.note_unsearched(
        ("weighted_tardiness_minutes", "idle_kwh"), "weighted tardiness and idle energy"
    )
    if not turn_offs:
        context.note_left_on()
    front = _front_of(plans)
    return context.conclude(front, front=front)
