"""`shopwatt plan` and the Python API, as their users meet them."""

import json
import os
import pty
import signal
import subprocess
import sys
from itertools import pairwise

import pytest
from typer.testing import CliRunner

import shopwatt as api
from benchmarks.engine import cases
from shopwatt.cli import build_app
from tests.support.commands import SHOPWATT, environment, shopwatt
from tests.support.scenarios import job

QUICK = ("--evaluations", "1500")


def two_ovens(**supply):
    jobs = [job("[bold]A", ("left", 30, 40)), job("B", ("right", 20, 40))]
    for order in jobs:
        order["operations"][0]["planned_start"] = 0
    return {
        "start": "2026-03-02T06:00",
        "supply": supply,
        "machines": [{"id": "left"}, {"id": "right"}],
        "jobs": jobs,
    }


@pytest.fixture
def plan(tmp_path):
    def run(document, *flags):
        path = tmp_path / "scenario.json"
        path.write_text(json.dumps(document))
        return CliRunner().invoke(build_app(), ["plan", str(path), *QUICK, *map(str, flags)])

    return run


def test_json_is_the_whole_output_and_violations_exit_3(tmp_path):
    path = tmp_path / "scenario.json"
    path.write_text(json.dumps(two_ovens(limit_kw=35)))
    run = shopwatt("plan", path, "--json", "--seconds", 0.1, "--threads", 2)
    assert run.returncode == 3
    assert [each["amount"] for each in json.loads(run.stdout)["violations"]] == [5]


def test_the_summary_compares_with_the_current_schedule(plan):
    run = plan(two_ovens(limit_kw=50))
    lines = [" ".join(line.split()) for line in run.stdout.splitlines()]
    assert run.exit_code == 0
    assert "Mon 02 Mar 06:20 Mon 02 Mar 06:50 left [bold]A/1 +20 min" in lines
    assert "Peak load, kW 80 40 −50 %" in lines
    assert "The current schedule has 1 violation:" in lines


@pytest.mark.parametrize("flags", [(), ("--json",)])
def test_files_are_written_though_the_reader_closes_the_pipe(plan, monkeypatch, tmp_path, flags):
    def closed(*_):
        raise SystemExit(1)

    monkeypatch.setattr("shopwatt.planning.summary.print_plan", closed)
    monkeypatch.setattr("shopwatt.commands.plan.print_json", closed)
    report, table = tmp_path / "plan.html", tmp_path / "plan.csv"
    assert plan(two_ovens(), "--report", report, "--output", table, *flags).exit_code == 1
    assert "left" in report.read_text("utf-8") and "left" in table.read_text("utf-8")


def test_late_jobs_are_said_first_and_the_plan_is_not_called_good(plan):
    document = two_ovens() | {"tariff": {"currency": "CHF"}}
    document["jobs"][1] |= {"due": 5, "weight": 0}
    run = plan(document)
    lines = [line.strip() for line in run.stdout.splitlines()]
    assert lines[:2] == ["1 of 2 jobs is late:", "B ends 15 min after it is due, Mon 02 Mar 06:05"]
    assert (run.exit_code, lines[-1]) == (0, "1 of 2 jobs is late. No limit or deadline is broken.")
    assert "Cost, CHF" in run.stdout


@pytest.mark.parametrize("flag", ["--output", "--report"])
def test_no_numbered_plan_of_a_trade_off_replaces_the_scenario(tmp_path, flag):
    path, text = tmp_path / "week-2.json", json.dumps(two_ovens())
    path.write_text(text)
    flags = ["--pareto", "makespan_minutes,peak_kw", flag, str(tmp_path / "week.json"), *QUICK]
    run = CliRunner().invoke(build_app(), ["plan", str(path), *flags])
    assert "week-2.json: is already in use" in str(run.exception)
    assert path.read_text() == text


def test_no_jobs_is_a_plan(plan):
    assert "0 jobs" in plan({}).stdout
    assert json.loads(plan({}, "--json").stdout)["operations"] == []


@pytest.mark.parametrize("name", ["plan.json", "plan.csv"])
def test_the_plan_and_its_report_are_written(plan, tmp_path, name):
    plan(two_ovens(), "--output", tmp_path / name, "--report", tmp_path / "plan.html")
    assert "start_minute" in (tmp_path / name).read_text()
    assert "<html" in (tmp_path / "plan.html").read_text()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--seconds nan", "seconds: must be from 0"),
        ("--threads 0", "threads: must be from 1"),
        ("--method tabu", "unknown method 'tabu'"),
        ("--parameter population", "expected KEY=VALUE"),
        ("--parameter population=0", "parameters of memetic.population"),
        ("--pareto cost", "two different figures"),
        ("--pareto cost,makespan", "did you mean 'makespan_minutes'"),
        ("--output plan.pdf", "must end in one of"),
        ("--output scenario.json", "already in use"),
        ("--report missing/plan.html", "its folder does not exist"),
        ("--calibration missing.json", "missing.json"),
    ],
)
def test_bad_flags_are_refused_in_words(plan, tmp_path, monkeypatch, flags, message):
    monkeypatch.chdir(tmp_path)
    error = plan(two_ovens(), *flags.split()).exception
    assert isinstance(error, api.InputError)
    assert message in str(error)


@pytest.mark.parametrize("table", ["prices.csv", {"file": "prices.csv"}])
@pytest.mark.parametrize("command", ["plan", "replay", "sweep", "calibrate"])
def test_no_command_writes_over_a_table_that_it_reads(tmp_path, monkeypatch, command, table):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "plant.json").write_text(json.dumps(two_ovens(price_per_kwh=table)))
    arguments = {"plan": ["plant.json"], "calibrate": ["power.csv", "--scenario", "plant.json"]}
    for name in ["prices.csv"] if command == "plan" else ["prices.csv", "power.csv"]:
        (tmp_path / name).write_text("precious")
        given = arguments.get(command, ["plant.json", "--power", "power.csv"])
        run = CliRunner().invoke(build_app(), [command, *given, "--report", name])
        assert f"{name}: is already in use" in str(run.exception)
        assert (tmp_path / name).read_text() == "precious"


def test_planning_needs_none_of_the_daemons_secrets(plan):
    assert plan(two_ovens() | {"web": {"listen": "0.0.0.0:8080"}}).exit_code == 0


@pytest.mark.parametrize("is_first", [True, False])
def test_only_a_first_run_says_that_it_compiles(plan, monkeypatch, is_first):
    monkeypatch.setattr("shopwatt.planning.progress.needs_compiling", lambda *_: is_first)
    assert ("Compiling" in plan(two_ovens(), "--json").stderr) is is_first


def test_a_public_instance_is_planned_for_makespan_or_tardiness(tmp_path):
    path = tmp_path / "shop.txt"
    path.write_text("2 2\n0 3 1 2\n0 2 1 4\n")
    for flags, objective in (((), 8), (("--due-factor", "1"), 3)):
        run = CliRunner().invoke(build_app(), ["plan", str(path), "--json", *QUICK, *flags])
        assert json.loads(run.stdout)["figures"]["objective"] == objective


def test_pareto_gives_the_whole_trade_off_of_a_small_case(plan, tmp_path):
    speeds = [{"machine": "M", "minutes": m, "kw": kw} for m, kw in ((10, 60), (20, 18), (40, 6))]
    document = {
        "machines": [{"id": "M"}],
        "jobs": [{"id": "J", "operations": [{"modes": speeds}] * 2}],
    }
    flags = ("--pareto", "makespan_minutes,energy_kwh", "--evaluations", 12_000)
    run = plan(document, *flags, "--json", "--output", tmp_path / "plan.csv")
    figures = [each["figures"] for each in json.loads(run.stdout)["plans"]]
    points = {(each["makespan_minutes"], round(each["energy_kwh"])) for each in figures}
    assert (
        {(20, 20), (40, 12), (80, 8)} <= points <= {(20, 20), (30, 16), (40, 12), (60, 10), (80, 8)}
    )
    assert len(list(tmp_path.glob("plan-*.csv"))) == len(figures)
    assert "plans on the trade-off" in plan(document, *flags).stdout


def test_ctrl_c_on_a_terminal_gives_the_best_plan_so_far(tmp_path):
    path = tmp_path / "scenario.json"
    path.write_text(json.dumps(cases.capped(8, 6)))
    screen, terminal = pty.openpty()
    with subprocess.Popen(
        [*SHOPWATT, "plan", str(path), "--seconds", "280", "--json"],
        stdout=subprocess.PIPE,
        stderr=terminal,
        env=environment(TERM="xterm"),
    ) as child:
        os.close(terminal)
        shown = b""
        while b"objective" not in shown:
            shown += os.read(screen, 4096)
        child.send_signal(signal.SIGINT)
        document = json.loads(child.communicate()[0])
    os.close(screen)
    assert (child.returncode, document["status"]) == (0, "feasible")
    assert "interrupted" in document["notes"][0]


def test_importing_the_package_and_asking_for_help_leave_numba_alone():
    script = "import sys, shopwatt.cli as c; c.build_app(); print('numba' in sys.modules)"
    run = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, env=environment(), check=True
    )
    assert run.stdout.strip() == b"False"


def test_the_api_plans_and_checks():
    scenario = api.load_scenario(two_ovens(limit_kw=50))
    plan = api.plan(scenario, evaluations=1000)
    assert api.check(scenario, plan) == plan
    edited = plan.model_dump()
    for row in edited["operations"]:
        row["start_minute"] = 0
    assert [each.kind for each in api.check(scenario, edited).violations] == ["limit"]
    with pytest.raises(api.InputError, match="is missing"):
        api.check(scenario, edited | {"operations": edited["operations"][1:]})


def test_the_api_gives_a_front_in_which_no_plan_beats_another():
    scenario = api.load_scenario(cases.speeds(4, 3))
    front = api.pareto(scenario, "makespan_minutes", "energy_kwh", evaluations=12_000)
    assert len(front) > 5
    for left, right in pairwise(plan.figures for plan in front):
        assert left.makespan_minutes < right.makespan_minutes
        assert left.energy_kwh > right.energy_kwh
