import json

import pytest

from connectors.formats import read_instance
from shopwatt import load_scenario
from tests.support.tables import write
from twin.errors import InputError


def routes(scenario):
    return [
        [[(mode.machine, mode.minutes) for mode in step.modes] for step in job.operations]
        for job in scenario.jobs
    ]


@pytest.mark.parametrize(
    "title", ["", "# a comment\n", " +++\n instance tiny\n +++\n A 2x2 shop\n"]
)
def test_a_job_shop(tmp_path, title):
    path = write(tmp_path, title + "2 2\n0 3 1 4\n1 2 0 0\n", "tiny")
    assert routes(read_instance(path)) == [[[("M0", 3)], [("M1", 4)]], [[("M1", 2)]]]
    assert load_scenario(path) == read_instance(path)


@pytest.mark.parametrize("sizes", ["2\t2\t1.33", "2 2"])
def test_a_flexible_job_shop(tmp_path, sizes):
    scenario = read_instance(write(tmp_path, f"{sizes}\n2 2 1 3 2 4 1 2 5\n1 1 1 7\n"))
    assert routes(scenario) == [[[("M1", 3), ("M2", 4)], [("M2", 5)]], [[("M1", 7)]]]


def test_due_dates_and_weights_from_a_factor(tmp_path):
    scenario = read_instance(write(tmp_path, "5 1\n" + "0 100\n" * 5), 1.15)
    assert [(job.due, job.weight) for job in scenario.jobs] == [(115, w) for w in (4, 2, 2, 2, 1)]
    assert (scenario.objective.weighted_tardiness_minutes, scenario.objective.makespan_minutes) == (
        1,
        0,
    )


def test_an_energy_limit_instance(tmp_path):
    step = {"Id": 0, "MachineIndex": 1, "ProcessingTime": 9, "PowerConsumption": 30.5}
    instance = {"NumMachines": 2, "Jobs": [{"Id": 0, "Operations": [step]}], "Horizon": 30}
    instance |= {"EnergyLimit": 600, "LengthMeteringInterval": 15}
    scenario = load_scenario(write(tmp_path, json.dumps(instance), "1.json"))
    assert (routes(scenario), scenario.supply.demand_limit_kw) == ([[[("M1", 9)]]], 40)
    assert scenario.jobs[0].operations[0].modes[0].kw == 30.5


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("3 2\n0 3 1 4\n", "line 1: announces 3 jobs"),
        ("1 2\n0 3 1\n", "line 2: expected pairs"),
        ("1 2\n0 3 5 4\n", "line 2: machine 5"),
        ("1 2\n0 3 1 x\n", "line 2: expected a whole number"),
        ("1 2 1\n2 1 1 3\n", "line 2: operation 2 of 2"),
        ("1 999999999\n0 1\n", "10,000 machines"),
    ],
)
def test_a_faulty_instance_names_its_line(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read_instance(write(tmp_path, text))


@pytest.mark.parametrize(
    "text",
    [
        "2 2\n5 7\n4 6\n1 2\n2 1\n",
        "Nb of jobs, Nb of Machines, Time seed\n2 2 1166510396 39 12 11\n"
        "Times\n5 7\n4 6\nMachines\n1 2\n2 1\n",
    ],
)
def test_a_job_shop_as_two_matrices(tmp_path, text):
    expected = [[[("M1", 5)], [("M2", 7)]], [[("M2", 4)], [("M1", 6)]]]
    assert routes(load_scenario(write(tmp_path, text, "ta.txt"))) == expected


def test_a_flow_shop_has_a_line_per_machine(tmp_path):
    text = "number of jobs, number of machines :\n2 2 87 12 11\nprocessing times :\n5 7\n4 6\n"
    expected = [[[("M1", 5)], [("M2", 4)]], [[("M1", 7)], [("M2", 6)]]]
    assert routes(read_instance(write(tmp_path, text))) == expected
    with pytest.raises(InputError, match="line 6: begins a second instance"):
        read_instance(write(tmp_path, text * 2))
