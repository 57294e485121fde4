import json

import pytest
from typer.testing import CliRunner

from benchmarks.learning.shifts import MACHINE, SHAFT, Truth, draw_shifts
from connectors.storage import Batch, open_store
from connectors.tables import TableOptions
from shopwatt.calibration import calibrate
from shopwatt.cli import build_app
from shopwatt.reports.costing import job_energies
from shopwatt.settings import load_configuration
from twin.errors import InputError
from twin.learning import Learnt
from twin.learning.learner import FoundRun
from twin.learning.runs.order import BatchMember
from twin.model.base import validate
from twin.model.timebase import local_iso

SHIFTS = draw_shifts(Truth(products={"[b]<shaft>": SHAFT}, off_every=2, minutes_spread=0), 10)
SCENARIO = """
timezone = "Europe/Berlin"
[[machines]]
id = "lathe"
idle_kw = 3
[[jobs]]
id = "A"
product = "[b]<shaft>"
operations = [{ modes = [{ machine = "lathe", minutes = 20, kw = 5 }] }]
"""


def shopwatt(*arguments):
    return CliRunner().invoke(build_app(), arguments)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    power = [f"{ts},{MACHINE},{kw}" for ts, kw in zip(*SHIFTS.power, strict=True)]
    power += [f"{ts},site,{kw + 12:.3f}" for ts, kw in zip(*SHIFTS.power, strict=True)]
    (tmp_path / "power.csv").write_text("\n".join(["ts,machine,kw", *power]))
    events = [
        f"{e.ts:.3f},{e.machine},{e.type},{e.job or ''},{e.product or ''},{e.operation or ''},4"
        for e in SHIFTS.events
    ]
    header = "ts,machine,type,job,product,operation,quantity"
    (tmp_path / "events.csv").write_text("\n".join([header, *events]))
    (tmp_path / "plant.toml").write_text(SCENARIO)
    return tmp_path


def test_json_holds_the_machines_profiles_and_runs(folder):
    done = shopwatt("calibrate", "power.csv", "--events", "events.csv", "--json")
    assert done.exit_code == 0, done.stderr
    document = json.loads(done.stdout)
    (profile,), machine = document["profiles"], document["machines"][MACHINE]
    assert list(document["machines"]) == [MACHINE]
    assert (machine["idle_kw"], machine["off_kw"]) == pytest.approx((2.2, 0.1), rel=0.01)
    assert machine["turn_off"] == pytest.approx({"kwh": 0.6, "minutes": 5, "restarts": 5}, rel=0.02)
    named = [profile[key] for key in ("machine", "product", "operation", "runs")]
    assert named == [MACHINE, "[b]<shaft>", 1, 10]
    assert (profile["minutes"], profile["kwh"]) == pytest.approx((12, sum(SHAFT) / 60), rel=0.02)
    assert profile["profile_kw"] == pytest.approx(SHAFT, rel=0.06)
    assert len(document["runs"]) == 10
    assert profile["kwh_per_piece"] == pytest.approx(profile["kwh"] / 4, rel=1e-3)
    per_piece = [job["kwh_per_piece"] for job in document["jobs"]]
    assert per_piece == pytest.approx([run.kwh / 4 for run in SHIFTS.runs], rel=0.01)
    assert (machine["quality"]["explained_share"], machine["quality"]["predicted_runs"]) == (1, 9)
    assert validate(Learnt, document).profiles[0].kwh == profile["kwh"]
    assert document["site"]["week_kw"][0] == pytest.approx(12, rel=0.01)


def test_the_table_the_page_and_a_plan_with_the_saved_values(folder):
    outputs = ("--save", "learnt.json", "--report", "page.html")
    done = shopwatt("calibrate", "power.csv", "--scenario", "plant.toml", *outputs)
    assert "[b]<shaft> / 1" in done.stdout, done.stderr
    page = (folder / "page.html").read_text()
    assert "1 profile learnt from 10 runs" in page
    assert "<shaft>" not in page
    options = ("--calibration", "learnt.json", "--seconds", "0.1", "--json")
    figures = json.loads(shopwatt("plan", "plant.toml", *options).stdout)["figures"]
    assert (figures["makespan_minutes"], figures["peak_kw"]) == pytest.approx((12, 26), rel=0.03)


def test_a_period_of_the_store(folder):
    configuration = load_configuration(folder / "plant.toml")
    with pytest.raises(InputError, match="holds no readings"):
        calibrate(None, None, folder / "plant.toml", TableOptions())
    with open_store(configuration.storage, configuration.scenario.name) as store:
        store.write_power(MACHINE, *SHIFTS.power)
        store.write(Batch([], SHIFTS.events, []))
    times = (SHIFTS.runs[2].start_ts - 60, SHIFTS.runs[7].end_ts + 60)
    period = [local_iso(ts, configuration.scenario.zone)[:19] for ts in times]
    found = calibrate(None, None, folder / "plant.toml", TableOptions(), *period)
    assert [profile.runs for profile in found.learnt.profiles] == [6]


@pytest.mark.parametrize(
    ("power", "scenario", "since", "message"),
    [
        (None, None, None, "give a table of readings"),
        ("missing.csv", None, None, "missing.csv"),
        ("power.csv", None, "monday", "--from: expected an ISO 8601 time"),
        ("power.csv", None, "2031-01-01", "no readings in that period"),
        ("other.csv", "plant.toml", None, "none of the scenario's machines, only mill"),
    ],
)
def test_bad_input_names_its_cause(folder, power, scenario, since, message):
    (folder / "other.csv").write_text("ts,machine,kw\n1772431200,mill,1\n1772431260,mill,2\n")
    with pytest.raises(InputError, match=message):
        calibrate(
            power and folder / power, None, scenario and folder / scenario, TableOptions(), since
        )


@pytest.mark.parametrize("target", ["plant.toml", "power.csv", "events.csv"])
def test_an_input_is_never_overwritten(folder, target):
    before = (folder / target).read_text()
    inputs = ("power.csv", "--events", "events.csv", "--scenario", "plant.toml")
    done = shopwatt("calibrate", *inputs, "--save", target)
    assert "already in use" in str(done.exception)
    assert (folder / target).read_text() == before


def test_the_store_that_is_read_is_never_overwritten(folder):
    configuration = load_configuration(folder / "plant.toml")
    with open_store(configuration.storage, configuration.scenario.name) as store:
        store.write_power(MACHINE, *SHIFTS.power)
    stored = {path: path.read_bytes() for path in folder.glob("*/**/*") if path.is_file()}
    assert stored
    for path, content in stored.items():
        done = shopwatt("calibrate", "plant.toml", "--save", str(path))
        assert isinstance(done.exception, InputError)
        assert path.read_bytes() == content


def test_a_poor_twin_is_called_poor_in_the_terminal_and_the_report(folder):
    events = folder / "events.csv"
    events.write_text("\n".join(events.read_text().splitlines()[:5]))
    done = shopwatt("calibrate", "power.csv", "--events", "events.csv", "--report", "page.html")
    for text in (done.stdout, (folder / "page.html").read_text()):
        assert "The twin of lathe is poor. No profile or rest accounts for" in text


def test_a_job_has_the_energy_of_its_runs_and_its_share_of_a_load():
    a, b = BatchMember("A", 30), BatchMember("B", 10)
    runs = [
        FoundRun("saw", 0, 1, "gear", 1, 2.0, "gap", None, (a,)),
        FoundRun("oven", 1, 2, None, None, 40.0, None, None, (a, b)),
    ]
    found = [(job.job, job.kwh, job.kwh_per_piece, job.measured) for job in job_energies(runs)]
    assert found == [("A", 32, pytest.approx(32 / 30), False), ("B", 10, 1, True)]
