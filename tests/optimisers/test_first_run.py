"""A first plan from interpreted kernels, while others compile."""

import json
import subprocess
import sys
from types import SimpleNamespace

import pytest

from optimisers import first_run
from optimisers.methods import solve
from tests.optimisers.cases import live_problem, live_works
from tests.support.commands import ROOT, environment
from twin.search import Budget

SCRIPT = """
from optimisers.kernels.interpreter import interpreting
from optimisers.memetic.parameters import Parameters
from optimisers.memetic.search import search
from tests.optimisers.cases import live_problem, live_works
from twin.search import Budget

problems = live_problem(1), live_works(1, 3)
with interpreting():
    plans = [search(each, Budget(evaluations=90), Parameters()) for each in problems]
print([plan.schedule.start.tolist() for plan in plans])
"""


def test_interpreted_kernels_make_the_same_plans_and_compile_nothing(tmp_path):
    env = environment(NUMBA_CACHE_DIR=str(tmp_path))
    printed = subprocess.check_output([sys.executable, "-c", SCRIPT], cwd=ROOT, env=env)
    plans = [solve(each, Budget(evaluations=90)) for each in (live_problem(1), live_works(1, 3))]
    assert json.loads(printed) == [plan.schedule.start.tolist() for plan in plans]
    assert not list(tmp_path.rglob("*.nbc"))


@pytest.mark.parametrize(
    ("budget", "is_stopped", "waits"),
    [
        (Budget(seconds=0), False, False),
        (Budget(seconds=60), True, False),
        (Budget(evaluations=10), False, True),
    ],
)
def test_only_a_patient_search_waits_for_the_compiler(budget, is_stopped, waits, monkeypatch):
    answers = [0, None]
    compiler = SimpleNamespace(poll=answers.pop)
    monkeypatch.setattr(first_run, "start_compiling", lambda *_: [compiler])
    outcome = first_run.solve_soon(live_problem(1), budget, stop=lambda: is_stopped)
    assert (answers == [], first_run.FIRST_PLAN not in outcome.notes) == (waits, waits)


def test_a_process_compiles_what_is_missing_into_the_cache(monkeypatch, tmp_path):
    from optimisers.kernels.timelines.load import harm_of

    root = tmp_path / "shopwatt" / "kernels"
    root.mkdir(parents=True)
    monkeypatch.setattr("twin.jit.cache_root", lambda: root)
    monkeypatch.setattr(first_run, "missing_kernels", lambda *_: [harm_of])
    assert [each.wait(120) for each in first_run.start_compiling("memetic", None)] == [0]
    assert ["harm_of" in path.name for path in root.rglob("*.nbc")] == [True]
