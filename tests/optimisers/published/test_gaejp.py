import math

import numpy as np
import pytest

from optimisers.kernels.random_state import RandomState
from optimisers.methods import solve
from optimisers.published import non_dominated
from optimisers.published.kernels.fronts import admit
from optimisers.published.kernels.left_shift import next_schedule, release_anchors
from tests.optimisers.cases import live_problem
from tests.optimisers.published.plain import (
    Chart,
    decode_jobs,
    dominates,
    operations_of,
    plain_levels,
    random_row,
    routes_of,
    schedule_of,
)
from tests.support.scenarios import job, problem_of, random_document
from twin.accounting import check
from twin.search import Budget


def shop_of(routes, weights, due, **keys):
    """Machines that idle at one kWh a minute, and go off for nothing in gaps of over 5."""
    rule = {"kwh": 0, "min_gap_minutes": 6}
    machine = {"idle_kw": 60, "powered": "first_to_last", "turn_off": rule}
    count = max(number for route in routes for number, _ in route)
    jobs = [
        job(f"J{n}", *((f"M{m}", minutes, 70) for m, minutes in route), weight=weight, due=due)
        for n, (route, weight) in enumerate(zip(routes, weights, strict=True), 1)
    ]
    machines = [{"id": f"M{n + 1}"} | machine for n in range(count)]
    return problem_of({"machines": machines, "jobs": jobs} | keys)


def six_by_five(**keys):
    draw = np.random.default_rng(4)
    routes = [
        [(int(m) + 1, int(draw.integers(1, 9))) for m in draw.permutation(5)] for _ in "abcdef"
    ]
    return shop_of(routes, [4, 2, 2, 2, 1, 1], 28, **keys)


def one_to_n(problem, jobs, modes=None, shift_to="gap_end"):
    shifter = non_dominated.new_shifter(problem, routes_of(problem), RandomState(state=1), shift_to)
    decode_jobs(problem, jobs, modes, shifter.decoded)
    release_anchors(shifter)
    schedules = [schedule_of(shifter.decoded)]
    while next_schedule(shifter):
        schedules.append(schedule_of(shifter.decoded))
    return shifter.ranked.tolist(), schedules


def place(problem, schedule):
    figures = check(problem, schedule).figures
    return figures.weighted_tardiness_minutes, round(figures.idle_kwh, 6)


@pytest.mark.parametrize(
    ("shift_to", "expected"),
    [
        ("gap_end", [(27, 2), (21, 0), (6, 5), (6, 5)]),
        ("gap_start", [(27, 2), (21, 2), (3, 7), (3, 9)]),
    ],
)
def test_the_papers_chromosome_222333111(shift_to, expected):
    routes = [[(1, 2), (2, 2), (3, 3)], [(3, 3), (2, 1), (1, 4)], [(2, 1), (1, 3), (3, 2)]]
    problem = shop_of(routes, [3, 2, 1], 10)
    _, schedules = one_to_n(problem, [int(gene) - 1 for gene in "222333111"], shift_to=shift_to)
    assert [place(problem, schedule) for schedule in schedules] == expected
    assert len({tuple(schedule.start) for schedule in schedules}) == 4


@pytest.mark.parametrize("shift_to", ["gap_end", "gap_start"])
@pytest.mark.parametrize("seed", range(25))
def test_one_to_n_matches_the_papers_steps_done_literally(seed, shift_to):
    problem = problem_of(random_document(seed, jobs=7))
    jobs, modes = random_row(problem, seed)
    ranked, schedules = one_to_n(problem, jobs, modes, shift_to)
    plain = Chart(problem, operations_of(problem, jobs), modes)
    expected = list(plain.one_to_n(ranked, shift_to == "gap_end"))
    assert [schedule.start.tolist() for schedule in schedules] == expected


@pytest.mark.parametrize("seed", range(30))
def test_shifts_keep_pins_and_every_other_rule(seed):
    problem = live_problem(seed, jobs=8)
    for schedule in one_to_n(problem, *random_row(problem, seed))[1]:
        assert all("too often" in fault.message for fault in check(problem, schedule).faults)


def test_jobs_rank_by_weight_over_due_date_and_then_by_weight():
    terms = [{}, {"weight": 1, "due": 10}, {"weight": 2, "due": 20}, {"weight": 1, "due": 5}]
    jobs = [job(f"J{n}", ("M", 1, 1), ("M", 1, 1), **keys) for n, keys in enumerate(terms)]
    problem = problem_of({"machines": [{"id": "M"}], "jobs": jobs})
    assert one_to_n(problem, problem.operations.job)[0] == [6, 7, 4, 5, 2, 3, 0, 1]


def points_of(pairs, families=None):
    first, second = np.array(pairs, float).T
    return non_dominated.new_points(first, second, np.array(families or range(len(pairs))))


@pytest.mark.parametrize("seed", range(15))
def test_levels_and_fronts_match_plain_dominance(seed):
    pairs = np.random.default_rng(seed).integers(0, 9, (40, 2)).astype(float).tolist()
    expected = plain_levels(pairs)
    assert non_dominated.levels(points_of(pairs)).tolist() == expected
    front = non_dominated.new_front(40)
    for pair in pairs:
        admit(front, *pair)
    held = np.column_stack((front.first, front.second))[: front.used].tolist()
    top = {tuple(pair) for pair, level in zip(pairs, expected, strict=True) if level == 0}
    assert sorted(tuple(pair) for pair in held if pair[0] < math.inf) == sorted(top)


def test_a_full_front_gives_up_the_newcomers_nearest_neighbour():
    front = non_dominated.new_front(3)
    slots = [admit(front, *pair) for pair in [(0.0, 9.0), (5.0, 5.0), (9.0, 0.0), (6.0, 4.0)]]
    assert slots == [0, 1, 2, 1]


LINE = [(10, 0), (9, 1), (7, 3), (4, 6), (2, 8), (0, 10)]


def crowding(families, seed=1):
    points = points_of(LINE, families)
    non_dominated.levels(points)
    return non_dominated.distances(points, RandomState(state=seed)).round(9).tolist()


def test_crowding_without_families_is_that_of_nsga2():
    assert crowding(None) == [math.inf, 0.6, 1.0, 1.0, 0.8, math.inf]


def test_neighbours_are_of_other_families_and_the_wider_pair_counts():
    # The third point's nearest are both of family 1. Left first gives 1 to 8, right first 0 to 6.
    assert crowding([0, 1, 2, 1, 3, 4])[2] == 1.4
    assert crowding([0, 1, 1, 2, 3, 4])[1:3] == [1.2, 1.2]


def test_the_two_boundaries_are_of_different_families():
    found = {tuple(np.flatnonzero(np.isinf(crowding([0, 1, 2, 3, 4, 0], n)))) for n in range(9)}
    assert found == {(0, 4), (1, 5)}


def test_a_family_keeps_its_best_level_and_then_its_least_crowded_point():
    pairs = [*LINE, (1, 30), (20, 20), (21, 21)]
    points = points_of(pairs, [0, 1, 2, 1, 3, 4, 2, 5, 5])
    left = non_dominated.one_per_family(points, RandomState(state=1))
    assert left.family.tolist() == [0, 1, 2, 3, 4, 5]
    kept = list(zip(left.first, left.second, strict=True))
    assert kept == [(10, 0), (4, 6), (7, 3), (2, 8), (0, 10), (20, 20)]


def test_survivors_rank_by_level_then_crowding_and_repeats_come_last():
    points = points_of([(9, 0), (9, 0), (8, 1), (4, 4), (0, 9), (9, 9)])
    ranked = non_dominated.survivors(points, 6, RandomState(state=1)).family.tolist()
    assert ranked == [0, 4, 3, 2, 5, 1]


@pytest.mark.parametrize("method", ["gaejp", "nsga2"])
def test_the_objective_picks_from_a_true_front(method):
    picked = []
    for idle_weight in (0.001, 1000):
        problem = six_by_five(objective={"weighted_tardiness_minutes": 1, "idle_kwh": idle_weight})
        outcome = solve(problem, Budget(evaluations=10_000), method)
        front = [place(problem, schedule) for schedule in outcome.front]
        assert len(front) > 1
        assert front == sorted(set(front))
        assert not any(dominates(one, other) for one in front for other in front)
        picked.append(place(problem, outcome.schedule))
    assert picked == [front[0], front[-1]]


def test_gaejp_turns_machines_off_and_its_baseline_does_not():
    problem = six_by_five(objective={"weighted_tardiness_minutes": 1, "idle_kwh": 10})
    ours, baseline = (solve(problem, Budget(evaluations=40_000), m) for m in ("gaejp", "nsga2"))
    assert any(schedule.turn_offs for schedule in ours.front)
    assert not any(schedule.turn_offs for schedule in baseline.front)
    assert check(problem, ours.schedule).rank < check(problem, baseline.schedule).rank
    asked = solve(problem, Budget(evaluations=5000), "nsga2", {"turn_offs": True})
    assert any(schedule.turn_offs for schedule in asked.front)
