import csv
import json
import math
import re
import subprocess
import sys
from contextlib import ExitStack, chdir

import pytest
from typer.testing import CliRunner

from connectors.storage import Batch, StorageSettings, open_store
from shopwatt.cli import build_app
from shopwatt.settings import Configuration
from shopwatt.what_if.trials import prepare, replay_stored
from shopwatt.what_if.workers import Cluster, LocalCores
from simulator.replay.changes import WhatIf
from simulator.replay.sweep import sweep
from tests.support.commands import environment
from tests.support.plants import at, three_presses
from tests.support.scenarios import job
from tests.support.servers import free_port, listening, wait_until
from twin.control.inputs import Curtailment, Noticed
from twin.control.settings import ControlSettings
from twin.errors import InputError
from twin.model.arrays import FIGURES
from twin.model.scenario import Scenario

QUICK = ControlSettings(solve_evaluations=300)


def in_process(folder, command, *arguments):
    with chdir(folder):
        return CliRunner().invoke(build_app(command), [command, *map(str, arguments)])


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A scenario, and the tables that `shopwatt simulate` writes of it."""
    folder = tmp_path_factory.mktemp("replay")
    document = {
        "start": "2026-03-02T06:00",
        "machines": [{"id": name, "idle_kw": 1} for name in "abc"],
        "jobs": [job(f"[b]{name}", (name, 30, 20), release=15, due=400) for name in "abc"],
        "control": {"solve_evaluations": 300},
    }
    (folder / "plant.json").write_text(json.dumps(document))
    done = in_process(folder, "simulate", "plant.json", "--tables", ".")
    assert "3 operations" in done.stdout, done.stderr
    return folder


def run(folder, command, *options):
    tables = "--power", "power.csv", "--events", "events.csv"
    return in_process(folder, command, "plant.json", *tables, *options)


def test_replay_gives_json_csv_and_html(folder):
    (folder / "pv.csv").write_text(
        "ts,kw\n2026-03-02T06:00,0\n2026-03-02T06:15,5\n2026-03-02T06:30,5\n"
    )
    changes = "--set", "supply.demand_limit_kw=45", "--set", "supply.generation_kw=pv.csv"
    done = run(folder, "replay", *changes, "--json", "--csv", "out.csv", "--report", "out.html")
    assert done.exit_code == 0, done.exception
    result = json.loads(done.stdout)
    recorded, policies = result["recorded"], result["policies"]
    assert list(policies) == ["none", "reactive", "shopwatt"]
    assert all({*FIGURES, "objective"} <= set(each) for each in (recorded, *policies.values()))
    assert policies["none"]["energy_kwh"] == pytest.approx(recorded["energy_kwh"])
    assert policies["none"]["peak_demand_kw"] == pytest.approx(recorded["peak_demand_kw"] - 5)
    assert policies["shopwatt"]["peak_demand_kw"] <= 45 < policies["none"]["peak_demand_kw"]
    with (folder / "out.csv").open(encoding="utf-8-sig") as file:
        assert [row["policy"] for row in csv.DictReader(file)] == ["recorded", *policies]
    assert "Replay: " in (folder / "out.html").read_text(encoding="utf-8")


def test_the_tables_name_the_answer(folder):
    tariff = "--set", 'tariff={currency="EUR",demand=[{per_kw=10}]}'
    done = run(folder, "sweep", "--points", 3, "--policies", "reactive", "--workers", 1, *tariff)
    assert "reactive keeps a contracted demand down to" in done.stdout, done.exception
    assert len(re.findall(r"reactive .* \d{3} EUR *\n", done.stdout)) == 3
    assert "Peak demand, kW" in run(folder, "replay", "--policies", "none").stdout


@pytest.mark.parametrize(
    ("options", "words"),
    [(["--set", "limit"], "KEY=VALUE"), (["--report", "absent/x.html"], "folder does not exist")],
)
def test_bad_options_are_refused(folder, options, words):
    done = run(folder, "replay", "--json", *options)
    assert (type(done.exception), done.stdout) == (InputError, "")
    assert words in str(done.exception)


@pytest.mark.parametrize("kind", ["sqlite", "influxdb"])
def test_a_period_of_the_store_is_replayed_with_its_curtailments(kind, tmp_path, request):
    keys = {"influx_url": request.getfixturevalue(kind).url} if kind == "influxdb" else {}
    storage = StorageSettings(directory=tmp_path, influx_bucket="replayed", **keys)
    configuration = Configuration(Scenario(), storage=storage, control=QUICK)
    history, cut = three_presses(), Curtailment(from_ts=at(15), to_ts=at(60), limit_kw=45)
    with pytest.raises(InputError, match="holds no readings"):
        replay_stored(configuration, WhatIf())
    with open_store(storage, "plant") as store:
        for machine in history.machines():
            store.write_power(machine, *history.power(machine, 0, math.inf))
        store.write(Batch([], history.events(0, math.inf), [Noticed(at(1), cut)]))
    shares = []
    result = replay_stored(configuration, WhatIf(), lambda share, _: shares.append(share))
    assert result.recorded.figures.energy_kwh == pytest.approx(34.5)
    assert [each.figures.breached_intervals for each in result.policies.values()] == [2, 0, 0]
    assert shares == sorted(shares)
    assert (shares[0], shares[-1]) == (0, 1)


@pytest.fixture(scope="module")
def swept():
    what_if = WhatIf(due_slack_minutes=45, policies=["reactive", "shopwatt"])
    trial = prepare(Configuration(Scenario(), control=QUICK), what_if, three_presses())
    return trial, sweep(trial, LocalCores(1), 25, 105, points=3)


def test_a_sweep_finds_the_lowest_limit_with_no_late_order(swept):
    _, result = swept
    assert [point.demand_limit_kw for point in result.points] == [25, 65, 105]
    assert result.lowest_kw == {"reactive": 65, "shopwatt": 65}
    assert result.points[0].policies["shopwatt"].late_jobs > 0


def test_a_bad_cluster_address_is_refused(swept):
    with pytest.raises(InputError, match="tcp://HOST:PORT"):
        sweep(swept[0], Cluster("http://127.0.0.1"))


def test_other_processes_give_the_same_sweep(swept):
    trial, result = swept
    assert sweep(trial, LocalCores(2), 25, 105, points=3) == result


def test_a_cluster_that_loses_a_worker_gives_the_same_sweep(swept, tmp_path):
    distributed = pytest.importorskip("distributed")
    trial, result = swept
    port = free_port()
    address = f"tcp://127.0.0.1:{port}"
    with ExitStack() as stack:

        def start(*arguments):
            dask = [sys.executable, "-m", "dask", *arguments, "--host", "127.0.0.1"]
            quiet = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
            process = subprocess.Popen([*dask, *quiet], cwd=tmp_path, env=environment())
            stack.callback(process.wait)
            stack.callback(process.kill)
            return process

        start("scheduler", "--port", str(port))
        workers = {
            name: start("worker", address, "--name", name, "--nthreads", "1", "--no-nanny")
            for name in ("one", "two")
        }
        wait_until(lambda: listening(port), 120)
        watcher = stack.enter_context(distributed.Client(address, set_as_default=False))
        watcher.wait_for_workers(2, timeout=120)
        killed = []

        def kill_a_busy_worker(share, _):
            busy = [address for address, tasks in watcher.processing().items() if tasks]
            if busy and not killed:
                workers[watcher.scheduler_info()["workers"][busy[0]]["name"]].kill()
                killed.append(share)

        assert sweep(trial, Cluster(address), 25, 105, 3, kill_a_busy_worker) == result
        assert 0 < killed[0] < 1
