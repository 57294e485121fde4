import pytest

from simulator.driver import drive
from simulator.plant.script import Happening
from simulator.policies.reactive import Reactive
from tests.support.plants import at, exact_plant
from tests.support.scenarios import job
from twin.control.inputs import Curtailment


def three_ovens(supply, **first_machine):
    return {
        "supply": supply,
        "machines": [{"id": name, "idle_kw": 1} for name in "abc"] + [{"id": "d"} | first_machine],
        "jobs": [job(name, (name, 30, 20), release=5, weight=n) for n, name in enumerate("abc")],
    }


def reactive(document, script=()):
    plant = exact_plant(document, script)
    return drive(plant, Reactive(plant), at(60))


@pytest.mark.parametrize("key", ["limit_kw", "demand_limit_kw"])
def test_it_holds_the_least_important_start_and_keeps_the_limit(key):
    document = three_ovens({key: 45})
    course = reactive(document)
    assert drive(exact_plant(document), None, at(60)).figures.breached_intervals > 0
    assert course.figures.breached_intervals == 0
    starts = {each.job: (each.start_ts - at(0)) / 60 for each in course.operations}
    assert starts == {"c": 5, "b": 5, "a": pytest.approx(35.5, abs=2)}


def test_it_does_nothing_while_there_is_room():
    score = reactive(three_ovens({"demand_limit_kw": 70}, idle_kw=3, turn_off={"kwh": 0})).figures
    assert (score.starts_moved, score.turn_offs, score.makespan_minutes) == (0, 0, 35)


def test_it_sheds_an_idle_machine_that_opted_in():
    course = reactive(three_ovens({"demand_limit_kw": 62}, idle_kw=9, turn_off={"kwh": 0}))
    assert [pause.machine for pause in course.turn_offs] == ["d"]
    assert course.figures.makespan_minutes < 38
    assert course.figures.breached_intervals == course.figures.unsafe_commands == 0


def test_it_waits_out_a_curtailment_but_not_a_limit_that_can_never_be_kept():
    cut = Curtailment(from_ts=at(0), to_ts=at(120), demand_limit_kw=10)
    waited = reactive(three_ovens({}), [Happening(at(0), cut)]).figures
    assert waited.breached_intervals == 0
    assert waited.makespan_minutes > 140
    hopeless = reactive(three_ovens({"demand_limit_kw": 10})).figures
    assert hopeless.unfinished_jobs == 0
    assert hopeless.peak_kw == 22
