import json

import pytest
import time_machine

from shopwatt import load_scenario
from shopwatt.cli import build_app


def shopwatt(*words):
    return build_app(words[0])(list(map(str, words)), standalone_mode=False) or 0


@pytest.mark.parametrize("now", ["2026-03-04T09:20", "2026-03-06T21:59", "2026-03-07T23:00"])
def test_the_starter_works_has_a_plan_with_no_late_job_whenever_it_is_written(
    tmp_path, capsys, now
):
    with time_machine.travel(f"{now}+01:00"):
        shopwatt("init", tmp_path, "--timezone", "Europe/Berlin", "--json")
    path = json.loads(capsys.readouterr().out)["scenario"]
    scenario = load_scenario(tmp_path / "scenario.toml")
    assert scenario.shifts and scenario.routings and scenario.resources
    assert shopwatt("plan", path, "--evaluations", 300, "--json") == 0
    plan = json.loads(capsys.readouterr().out)
    assert (plan["status"], plan["figures"]["weighted_tardiness_minutes"]) == ("feasible", 0)
    assert plan["operations"][0]["operation_id"] == "10"
