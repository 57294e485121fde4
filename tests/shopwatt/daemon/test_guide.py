"""The commands of the guide to a live line, at ports of the test's own."""

import re
import tomllib
from contextlib import ExitStack

import httpx

from tests.support.commands import ROOT, SHOPWATT, environment, shopwatt_here
from tests.support.daemons import COMPILING_SECONDS, Process
from tests.support.servers import free_port, wait_until


def test_the_guide_can_be_followed(tmp_path, monkeypatch):
    port, page = f":{free_port()}/", f"127.0.0.1:{free_port()}"
    text, example = (
        (ROOT / name).read_text().replace(":5020/", port)
        for name in ("docs/guides/meters-to-live-line.md", "examples/live-line/hall.toml")
    )
    simulate, listen, check, run, backup = (
        line.split() for line in re.findall(r"```sh\nshopwatt (.*)", text)
    )
    (tmp_path / "hall.toml").write_text(example)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("SHOPWATT_MQTT__EMBEDDED_PORT", str(free_port()))
    monkeypatch.setenv("SHOPWATT_WEB__LISTEN", page)
    monkeypatch.setenv("SHOPWATT_SIMULATION__READING_SECONDS", "0.5")

    def output_of(words):
        result = shopwatt_here(*words)
        assert result.returncode == 0, result.stdout + result.stderr
        return result.stdout

    def readings():
        metrics = httpx.get(f"http://{page}/metrics", trust_env=False, timeout=60).text
        return float(re.search(r"^shopwatt_readings\S* (\S+)$", metrics, re.M)[1])

    with ExitStack() as running:
        plant = Process([*SHOPWATT, *simulate], environment())
        running.callback(plant.kill)
        plant.said("Serving 3 Modbus meters")
        wait_until(lambda: shopwatt_here(*check).returncode == 0, what="the first readings")
        (suggested,) = tomllib.loads(output_of(listen))["meters"]
        assert suggested | {"machine": "@site"} == tomllib.loads(example)["meters"][0]
        shown = dict(re.findall(r"^ok +devices +(\S+) at .*: (\S+) kW$", output_of(check), re.M))
        assert {name: round(float(kw)) for name, kw in shown.items()}.items() >= {
            ("saw", 0),
            ("oven", 6),
        }
        assert 30 < float(shown["@site"]) < 60
        daemon = Process([*SHOPWATT, *run], environment())
        running.callback(daemon.kill)
        daemon.said("Plan 1", COMPILING_SECONDS)
        wait_until(lambda: readings() >= 3)
        assert "Saved" in output_of(backup)
        assert daemon.stop() == 0
