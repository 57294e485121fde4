"""`init`, `inspect` and `import`, as a user runs them."""

import json

import pytest

from connectors.storage import open_store
from connectors.tables import TableOptions
from connectors.tables.importing import import_table
from shopwatt.settings import load_configuration
from tests.support.commands import shopwatt
from tests.support.tables import rows, ts, write
from twin.errors import InputError
from twin.model.compile import compile_problem

POWER = rows("ts,machine,kw", ["saw,4", "site,9", "saw,8", "[red]drill,1"])
EVENTS = rows("ts,machine,type,job", ["saw,started,A", "saw,finished,A"])
PLANT = 'timezone = "Europe/Berlin"\nmachines = [{id = "saw"}]\n'


def test_init_writes_a_plant_that_loads_and_overwrites_nothing(tmp_path):
    name = 'Halle "Süd" $1'
    assert shopwatt("init", "new", "--name", name, cwd=tmp_path).returncode == 0
    scenario = load_configuration(tmp_path / "new/scenario.toml").scenario
    assert (scenario.name, len(compile_problem(scenario).jobs.weight)) == (name, 4)
    (tmp_path / "new/scenario.toml").unlink()
    again = shopwatt("init", "new", cwd=tmp_path)
    assert (again.returncode, "orders.csv: is there already" in again.stderr) == (2, True)
    assert not (tmp_path / "new/scenario.toml").exists()


def test_inspect(tmp_path):
    path = write(tmp_path, POWER)
    saw = json.loads(shopwatt("inspect", path, "--json").stdout)["series"][0]
    assert [saw[key] for key in ("name", "readings", "kwh", "peak_kw")] == ["saw", 2, 6, 8]
    shown = shopwatt("inspect", path).stdout
    assert "[red]drill" in shown
    assert "--timezone" in shown
    refused = shopwatt("inspect", path, "--timezone", "Europe/Berln", "--json")
    assert (refused.returncode, refused.stdout) == (2, "")
    assert "--timezone: unknown time zone" in refused.stderr


@pytest.mark.parametrize("store_kind", ["sqlite", "influxdb"])
def test_importing_twice_doubles_nothing(tmp_path, request, store_kind):
    settings = ""
    if store_kind == "influxdb":
        url = request.getfixturevalue("influxdb").url
        settings = f'[storage]\ninflux_url = "{url}"\ninflux_bucket = "imported"'
    plant = write(tmp_path, PLANT + settings, "plant.toml")
    files = write(tmp_path, POWER), write(tmp_path, EVENTS, "events.csv")
    for _ in range(2):
        done = shopwatt("import", plant, *files)
        assert done.returncode == 0, done.stderr
    assert "unknown machine '[red]drill'" in done.stderr
    with open_store(load_configuration(plant).storage, "plant") as store:
        assert sorted(store.machines()) == ["@site", "[red]drill", "saw"]
        times, kw = store.power("saw", 0, 2e9)
        assert (times[0], kw.tolist()) == (ts("2026-03-13T00:00+01:00"), [4, 8])
        assert len(store.events(0, 2e9)) == 2


def test_a_faulty_table_stores_nothing_and_progress_only_rises(tmp_path):
    storage = load_configuration(write(tmp_path, PLANT, "plant.toml")).storage
    with open_store(storage, "plant") as store:
        for faulty in (POWER + "2026-03-14,saw,oops", EVENTS + "2026-03-14,saw,oops,A"):
            with pytest.raises(InputError, match="oops"):
                import_table(write(tmp_path, faulty), store, ["saw"], TableOptions())
        assert (store.machines(), store.events(0, 2e9)) == ([], [])
        shares = []
        import_table(write(tmp_path, POWER), store, ["saw"], TableOptions(), shares.append)
    assert shares == sorted(shares)
    assert shares[0] < shares[-1] == 1
