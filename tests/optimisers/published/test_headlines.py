"""Each paper's headline result, on a small share of its budget."""

import pytest

from benchmarks.papers import flow_shop, levelling, speeds, turn_offs
from benchmarks.papers.common import Bench

BENCH = Bench()


def variance_removed(problem):
    return levelling.removed(problem, BENCH.run(problem, "variance-ga", outer_loops=3))


def test_the_variance_ga_removes_as_much_variance_as_its_paper_at_8_operations():
    assert variance_removed(levelling.uneven_schedule(8)) >= levelling.PAPER_REDUCTION[8]


def test_the_variance_ga_loses_to_its_paper_at_12_operations_because_of_the_shop():
    paper, problem = levelling.PAPER_REDUCTION[12], levelling.uneven_schedule(12)
    other_method = levelling.removed(problem, BENCH.run(problem, "memetic", evaluations=5000))
    assert other_method - 0.05 < variance_removed(problem) < paper - 0.2
    assert other_method < paper - 0.2
    others = sorted(variance_removed(levelling.uneven_schedule(12, case)) for case in range(1, 6))
    assert others[2] >= paper


def test_gaejp_saves_nine_tenths_of_the_idle_energy_and_beats_nsga2():
    left_on, problem = (turn_offs.instance(BENCH, "ft10", 1.5, gap) for gap in (None, 30))
    nsga2 = BENCH.run(left_on, "nsga2", generations=30).plans
    thriftiest = BENCH.run(problem, "gaejp", generations=30).plans[-1]
    assert thriftiest.idle_kwh <= 0.1 * nsga2[0].idle_kwh
    assert thriftiest.idle_kwh <= 0.25 * nsga2[-1].idle_kwh


def test_gsa_reaches_the_best_makespan_and_energy_of_its_paper():
    quick, thrifty = (
        BENCH.run(flow_shop.instance(), "gsa", makespan_weight=w, generations=60, runs=1).best
        for w in (1, 0)
    )
    assert quick.makespan_minutes <= 28
    assert 60 * thrifty.energy_kwh <= 244.64


def test_gsa_saves_in_each_gap_what_table_4_says():
    for _, *gap, percent in flow_shop.TABLE_4:
        assert 100 * flow_shop.saving_in_gap(BENCH, *gap) == pytest.approx(percent, abs=0.01)


def test_annealing_improves_what_a_short_genetic_phase_leaves():
    def total(annealed):
        keys = {"makespan_weight": 1, "generations": 1, "runs": 1, "annealed": annealed}
        runs = (BENCH.run(problem, "gsa", seed, **keys) for seed in range(5))
        return sum(run.best.makespan_minutes for run in runs)

    problem = flow_shop.instance()
    assert total(2) < total(0)


def test_the_speed_ga_is_as_good_as_another_solver_on_the_smallest_shop():
    problem, _ = speeds.weighted(speeds.SMALL[0], 0.6)
    found = BENCH.run(problem, "speed-ga", makespan_weight=0.6, generations=200).best
    assert found.objective <= 1.01 * BENCH.run(problem, "memetic", evaluations=5000).best.objective
