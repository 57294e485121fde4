"""The Grafana dashboard's queries on a real InfluxDB, with the users that Compose makes."""

import json
import re

import httpx
import pytest

from connectors.storage import Batch, StorageSettings, open_store
from tests.support.commands import ROOT
from tests.support.decoding import NOW
from tests.support.servers import InfluxDB
from twin.control.inputs import Curtailment, Noticed
from twin.telemetry import SITE, Event, Reading

DASHBOARD = json.loads((ROOT / "deploy/grafana/dashboard.json").read_text())
PLANT, MACHINES = "Werk Süd/1", ["C++", "press"]


def as_regex(name):
    return re.sub(r"[\\^$*+?.()|[\]{}/]", r"\\\g<0>", name)


VARIABLES = {
    "${plant:regex}": as_regex(PLANT),
    "${machine:regex}": f"({'|'.join(map(as_regex, MACHINES))})",
    "$timeFilter": f"time >= {NOW:.0f}000ms and time <= {NOW + 3600:.0f}000ms",
    "$__interval": "30m",
    "$demand_interval": "15m",
}


def fill(url):
    """An hour in which the site draws 100 kW, but 160 kW in its second quarter."""
    settings = StorageSettings(influx_url=url, influx_token="shopwatt:pw")
    minutes = range(61)
    readings = [Reading(SITE, NOW + 60 * m, 160 if 15 <= m < 30 else 100) for m in minutes]
    for machine, kw in zip(MACHINES, (6, 30), strict=True):
        readings += [Reading(machine, NOW + 60 * minute, kw) for minute in minutes]
    events = [Event("press", NOW, "started", "A", 1), Event("press", NOW + 60, "down")]
    notice = Noticed(NOW, Curtailment(from_ts=NOW, to_ts=NOW + 60, limit_kw=77))
    with open_store(settings, PLANT) as ours, open_store(settings, "another") as theirs:
        assert ours.write(Batch(readings, events, [notice])) == []
        assert theirs.write(Batch([Reading(name, NOW, 999) for name in (SITE, "press")])) == []


@pytest.fixture(scope="module")
def ask(tmp_path_factory):
    """Runs a query as Grafana would, and gives its rows without their times."""
    with InfluxDB(tmp_path_factory.mktemp("influxdb"), "auth-enabled = true") as server:

        def run(user, query):
            answer = httpx.post(
                f"{server.url}/query",
                data={"db": "shopwatt", "q": query},
                auth=(user, "pw"),
                trust_env=False,
                timeout=60,
            )
            assert "error" not in answer.text, answer.text
            return answer.json()["results"][0].get("series", [])

        def ask(target):
            query = target["query"]
            for name, value in VARIABLES.items():
                query = query.replace(name, value)
            answer = sorted(run("grafana", query), key=lambda series: str(series.get("tags")))
            return [row[1:] for series in answer for row in series["values"]]

        run("admin", "CREATE USER admin WITH PASSWORD 'pw' WITH ALL PRIVILEGES")
        run("admin", "CREATE DATABASE shopwatt")
        for user, rights in (("shopwatt", "ALL"), ("grafana", "READ")):
            run("admin", f"CREATE USER {user} WITH PASSWORD 'pw'")
            run("admin", f"GRANT {rights} ON shopwatt TO {user}")
        fill(server.url)
        yield ask


def test_every_panel_shows_the_right_values(ask):
    shown = {
        panel["title"]: [[row[0] for row in ask(target)] for target in panel["targets"]]
        for panel in DASHBOARD["panels"]
    }
    assert shown == {
        "Site load": [[100]],
        "Peak demand": [[160]],
        "Main meter": [[130, 100, 100], [100, 160, 100, 100, 100]],
        "Machines": [[6, 6, 6, 30, 30, 30]],
        "Energy": [pytest.approx([6, 30])],
        "Events": [["press", "press"]],
    }


def test_the_menus_and_the_annotations(ask):
    menus = [ask(one) for one in DASHBOARD["templating"]["list"] if one["type"] == "query"]
    assert menus == [[[PLANT], ["another"]], [["C++"], ["press"]]]
    (annotation,) = DASHBOARD["annotations"]["list"]
    ((text,),) = ask(annotation["target"])
    assert "77" in text
