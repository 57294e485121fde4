"""Slow, obvious twins of the kernels, and the set-up that the tests share."""

import numpy as np

from optimisers.kernels.random_state import RandomState
from optimisers.memetic.shop import build_shop
from optimisers.published.kernels.decoding import score, take_snapshot
from optimisers.published.kernels.operators import decode
from optimisers.published.workspaces import (
    new_decoded_schedule,
    new_pool,
    new_routes,
    new_snapshots,
    schedule_in,
)

HORIZON = 20_000


def counter(allowed=10**9):
    return np.array([0, allowed])


def routes_of(problem, turn_offs=True, **keys):
    return new_routes(problem, build_shop(problem, HORIZON), turn_offs=turn_offs, **keys)


def pool_with(routes, *rows, modes=None, spare=1, seed=1):
    pool = new_pool(routes, RandomState(state=seed), len(rows) + spare)
    size = routes.shop.size
    for number, row in enumerate(rows):
        own = slice(number * size, (number + 1) * size)
        pool.job[own] = row
        pool.mode[own] = routes.shop.first_mode[:-1] if modes is None else modes[number]
    return pool


def random_row(problem, seed):
    draw, first_mode = np.random.default_rng(seed), problem.operations.first_mode
    return draw.permutation(problem.operations.job), draw.integers(first_mode[:-1], first_mode[1:])


def decode_jobs(problem, jobs, modes=None, decoded=None, **keys):
    decoded = decoded or new_decoded_schedule(problem, routes_of(problem, **keys))
    decode(pool_with(decoded.routes, jobs, modes=None if modes is None else [modes]), 0, decoded)
    return decoded


def schedule_of(decoded):
    snapshots = new_snapshots(decoded.routes.shop, 1)
    score(decoded)
    take_snapshot(decoded, snapshots, 0)
    return schedule_in(decoded.routes.shop, snapshots, 0)


def operations_of(problem, jobs):
    seen = list(jobs)
    return [problem.jobs.first_operation[job] + seen[:n].count(job) for n, job in enumerate(seen)]


class Chart:
    """A Gantt chart as lists, searched one step at a time. It knows nothing of pins."""

    def __init__(self, problem, order, modes):
        self.problem, self.modes, self.start = problem, modes, {}
        self.blocked = problem.blocked(HORIZON)
        self.queues = [[] for _ in problem.scenario.machines]
        for operation in order:
            queue = self.queue(operation)
            self.start[operation] = self.earliest(queue[-1] if queue else None, operation)
            queue.append(operation)

    def starts(self):
        return [self.start[operation] for operation in range(self.problem.size)]

    def machine(self, operation):
        return self.problem.modes.machine[self.modes[operation]]

    def queue(self, operation):
        return self.queues[self.machine(operation)]

    def steps(self, operation):
        return self.problem.modes.steps[self.modes[operation]]

    def end(self, operation):
        return self.start[operation] + self.steps(operation)

    def previous(self, operation):
        place = self.queue(operation).index(operation)
        return self.queue(operation)[place - 1] if place else None

    def setup(self, previous, operation):
        machines, machine = self.problem.machines, self.machine(operation)
        product = self.problem.operations.family
        before = machines.last_family[machine] if previous is None else product[previous]
        table = machines.changeover_steps[machines.changeover_table[machine]]
        return table[before, product[operation]]

    def allows(self, previous, operation, start):
        problem, machine = self.problem, self.machine(operation)
        job, begin = problem.operations.job[operation], start - self.setup(previous, operation)
        free = problem.machines.first_ready[machine] if previous is None else self.end(previous)
        spans = range(*self.blocked.first_span[machine : machine + 2])
        return (
            begin >= free
            and start >= problem.jobs.release[job]
            and (operation == problem.jobs.first_operation[job] or start >= self.end(operation - 1))
            and not any(
                begin < self.blocked.until[span]
                and self.blocked.since[span] < start + self.steps(operation)
                for span in spans
            )
        )

    def earliest(self, previous, operation):
        start = 0 if previous is None else self.end(previous)
        while not self.allows(previous, operation, start):
            start += 1
        return start

    def shift(self, operation, to_gap_end):
        """Into the earliest idle period that can take it, if there is one."""
        queue = self.queue(operation)
        place, rest = queue.index(operation), [each for each in queue if each != operation]
        for right in rest[place : place + 1]:
            if not self.allows(self.previous(operation), right, self.start[right]):
                return False
        for index, following in enumerate(rest[:place]):
            previous, old = rest[index - 1] if index else None, self.start[operation]
            self.start[operation] = self.earliest(previous, operation)
            if self.allows(operation, following, self.start[following]):
                latest = self.start[following] - self.setup(operation, following)
                latest -= self.steps(operation)
                if to_gap_end and self.allows(previous, operation, latest):
                    self.start[operation] = latest
                queue[:] = [*rest[:index], operation, *rest[index:]]
                return True
            self.start[operation] = old
        return False

    def one_to_n(self, ranked, to_gap_end):
        """The paper's steps as written: one ranked shift, then ranked moves one at a time."""
        anchored = set()
        yield self.starts()
        while (shifted := next((n for n in ranked if self.shift(n, to_gap_end)), None)) is not None:
            anchored |= {shifted} if to_gap_end else set()
            while movable := [
                each
                for each in ranked
                if each not in anchored
                and self.earliest(self.previous(each), each) < self.start[each]
            ]:
                self.start[movable[0]] = self.earliest(self.previous(movable[0]), movable[0])
            yield self.starts()


def dominates(one, other):
    return one[0] <= other[0] and one[1] <= other[1] and tuple(one) != tuple(other)


def plain_levels(points):
    level, left, depth = {}, set(range(len(points))), 0
    while left:
        top = {a for a in left if not any(dominates(points[b], points[a]) for b in left)}
        level |= dict.fromkeys(top, depth)
        left, depth = left - top, depth + 1
    return [level[point] for point in range(len(points))]
