"""The Grafana dashboard's queries on a real InfluxDB, with the users that Compose makes."""

import json
import re
from contextlib import closing
from itertools import chain

import httpx
import numpy as np
import pytest
from pytest import approx

from connectors.storage import Batch, open_store
from connectors.storage.state.folder import StateFolder
from connectors.storage.state.records import Records
from shopwatt.daemon import Clock, Daemon
from tests.support.commands import ROOT, shopwatt_here
from tests.support.daemons import COMPILING_SECONDS, Site
from tests.support.decoding import NOW
from tests.support.servers import InfluxDB, wait_until
from twin.control.inputs import Curtailment, Noticed
from twin.telemetry import SITE, Event, Reading

DASHBOARD = json.loads((ROOT / "deploy/grafana/dashboard.json").read_text())
END = NOW + 86_400
PLANT, MACHINES = "Werk Süd/1", ["C++", "press"]


def as_regex(name):
    return re.sub(r"[\\^$*+?.()|[\]{}/]", r"\\\g<0>", name)


VARIABLES = {
    "${plant:regex}": as_regex(PLANT),
    "${machine:regex}": f"({'|'.join(map(as_regex, MACHINES))})",
    "$timeFilter": f"time >= {NOW:.0f}000ms and time <= {END:.0f}000ms",
    "$__interval": "12h",
}


def on_change(meter, low_kw, high_kw):
    """A day in which it says nothing but twice an hour: a burst of three minutes, and its end."""
    bursts = [NOW + 3600 * hour + 60 * (hour * 7 % 50) for hour in range(24)]
    rises = [Reading(meter, ts, high_kw + hour) for hour, ts in enumerate(bursts)]
    falls = [Reading(meter, ts + 180, low_kw) for ts in bursts]
    return sorted([*rises, *falls, Reading(meter, END, 0)])


READINGS = {SITE: on_change(SITE, 10, 250), "C++": on_change("C++", 1, 60)}
READINGS["press"] = [Reading("press", ts, 30) for ts in range(int(NOW), int(END) + 1, 60)]


def true_means(meter):
    _, ts, kw = zip(*READINGS[meter], strict=True)
    return np.repeat(kw[:-1], np.diff(ts).astype(int)).reshape(-1, 900).mean(1).tolist()


def fill(site):
    """Store the day, and let a daemon work it out. An earlier release knew the interval before."""
    settings = site.configuration.storage
    events = [Event("press", NOW, "started", "A", 1), Event("press", NOW + 60, "down")]
    notice = Noticed(NOW, Curtailment(from_ts=NOW, to_ts=NOW + 60, limit_kw=77))
    with open_store(settings, PLANT) as ours, open_store(settings, "another") as theirs:
        assert ours.write(Batch([*chain(*READINGS.values())], events, [notice])) == []
        assert theirs.write(Batch([Reading(name, NOW, 999) for name in (SITE, "press")])) == []
        theirs.write_intervals({SITE: np.array([999.0])}, np.array([NOW, NOW + 900]))
    with closing(StateFolder(site.folder)) as folder:
        Records(folder).put_demand([(NOW - 86_400, 12.5)], 0)
    with Daemon(site.configuration, Clock(END + 10, speed=0)):
        wait_until(lambda: StateFolder(site.folder).get("demand_until"), COMPILING_SECONDS)


@pytest.fixture(scope="module")
def site(tmp_path_factory, mosquitto):
    tariff = {"energy": [{"per_kwh": 0.2}], "demand": [{"per_kw": 10}]}
    machines = [{"id": name} for name in MACHINES]
    folder = tmp_path_factory.mktemp("site")
    with Site(folder, mosquitto.url, name=PLANT, machines=machines, tariff=tariff) as site:
        yield site


@pytest.fixture(scope="module")
def ask(tmp_path_factory, site):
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
        site.edit(storage={"influx_url": server.url, "influx_token": "shopwatt:pw"})
        fill(site)
        yield ask


@pytest.fixture(scope="module")
def shown(ask):
    return {
        panel["title"]: [[row[0] for row in ask(target)] for target in panel["targets"]]
        for panel in DASHBOARD["panels"]
    }


def test_every_panel_is_right_for_meters_that_report_on_change(shown):
    load, *machines = map(true_means, (SITE, *MACHINES))
    assert shown == {
        "Site load": [[0]],
        "Peak demand": [approx([max(load)])],
        "Main meter": [[10, 10, 0], approx(load)],
        "Machines": [approx([*chain(*machines)])],
        "Energy": [approx([sum(load) / 4]), approx([sum(kw) / 4 for kw in machines])],
        "Events": [["press", "press"]],
    }


def test_the_peak_and_the_energy_are_those_of_the_bill(shown, site):
    (bill,) = json.loads(shopwatt_here("assess", site.path, "--json").stdout)["periods"]
    assert 10 * shown["Peak demand"][0][0] == approx(bill["demand_cost"], abs=0.01)
    assert 0.2 * shown["Energy"][0][0] == approx(bill["energy_cost"], abs=0.01)


def test_the_demand_that_an_earlier_release_kept_is_charted(ask):
    query = f'SELECT "kw", "kwh" FROM "interval" WHERE time < {NOW:.0f}s'
    assert ask({"query": query}) == [[12.5, 3.125]]


def test_the_menus_and_the_annotations(ask):
    menus = [ask(one) for one in DASHBOARD["templating"]["list"] if one["type"] == "query"]
    assert menus == [[[PLANT], ["another"]], [["C++"], ["press"]]]
    (annotation,) = DASHBOARD["annotations"]["list"]
    ((text,),) = ask(annotation["target"])
    assert "77" in text
