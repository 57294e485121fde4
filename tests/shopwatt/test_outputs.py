"""No output replaces an input, and any name can be printed."""

import io
import sqlite3
import sys

import pytest

from shopwatt.console import print_any_letter
from shopwatt.outputs import require_destinations
from twin.errors import InputError

SCENARIO = """name = "hall"
jobs = { file = "orders.csv" }
routings = "routings.csv"
tariff.urdb = "rate.json"
supply.base_kw = "sub\\\\base.csv"
"""


@pytest.fixture
def scenario(tmp_path):
    for name in ("orders.csv", "routings.csv", "rate.json", "sub/base.csv", "state/hall/a.json"):
        (tmp_path / name).parent.mkdir(exist_ok=True, parents=True)
        (tmp_path / name).write_text("x")
    (tmp_path / "link.csv").symlink_to("orders.csv")
    (tmp_path / "twin.csv").hardlink_to(tmp_path / "routings.csv")
    (tmp_path / "week-2.toml").write_text(SCENARIO)
    return tmp_path / "week-2.toml"


@pytest.mark.parametrize(
    "name",
    [
        *("week-2.toml", "orders.csv", "routings.csv", "rate.json", "sub/base.csv", "link.csv"),
        *("twin.csv", "sub/../rate.json", "state/hall/a.json", "state/hall/new.json", "sub"),
    ],
)
def test_what_a_scenario_uses_is_no_destination(scenario, name):
    with pytest.raises(InputError, match=name):
        require_destinations([scenario.parent / name], scenario)


def test_numbered_outputs_are_checked_by_the_names_that_they_will_have(scenario):
    require_destinations([scenario.with_name("week.toml")], scenario)
    require_destinations([scenario], scenario, numbered=True)
    with pytest.raises(InputError, match=r"week-2\.toml"):
        require_destinations([scenario.with_name("week.toml")], scenario, numbered=True)


def test_a_store_is_kept_wherever_it_is(scenario, tmp_path, monkeypatch):
    monkeypatch.setenv("SHOPWATT_STORAGE_DIRECTORY", str(tmp_path / "moved"))
    (tmp_path / "moved/hall").mkdir(parents=True)
    with pytest.raises(InputError, match="plant's data"):
        require_destinations([tmp_path / "moved/hall/learnt.json"], scenario)
    database = sqlite3.connect(tmp_path / "other.db")
    database.execute("create table t (a)")
    database.close()
    with pytest.raises(InputError, match="database"):
        require_destinations([tmp_path / "other.db"], None)


@pytest.mark.parametrize(
    ("encoding", "printed"), [("ascii", "Fräse Ł".encode()), ("cp1252", b"Fr\xe4se \\u0141")]
)
def test_a_name_is_printed_in_any_locale(monkeypatch, encoding, printed):
    for name in ("stdout", "stderr"):
        monkeypatch.setattr(sys, name, io.TextIOWrapper(io.BytesIO(), encoding))
    print_any_letter()
    print("Fräse Ł", end="", flush=True)
    assert sys.stdout.buffer.getvalue() == printed
