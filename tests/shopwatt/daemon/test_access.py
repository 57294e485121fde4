"""A daemon that needs every kind of secret shows none of them."""

import subprocess
import time
import zipfile

import httpx

from tests.support.commands import shopwatt
from tests.support.daemons import Site
from tests.support.scenarios import job
from tests.support.servers import InfluxDB, Mosquitto, free_port, program, wait_until

SECRET = "hunter2"


def test_no_secret_is_in_the_log_the_api_the_state_or_a_backup(tmp_path):
    passwords = tmp_path / "passwords"
    subprocess.run(
        [program("mosquitto_passwd"), "-c", "-b", passwords, "me", f"{SECRET}m"], check=True
    )
    with (
        Mosquitto(tmp_path / "broker", f"password_file {passwords}") as broker,
        InfluxDB(tmp_path / "influxdb", "auth-enabled = true") as influxdb,
        Site(
            tmp_path / "site",
            broker.url.replace("//", f"//me:{SECRET}m@"),
            machines=[{"id": "a"}],
            jobs=[job("A", ("a", 10, 5))],
            control={"solve_seconds": 0.1},
            alerts={"urls": [f"json://me:{SECRET}a@127.0.0.1:{free_port()}/{SECRET}"]},
        ) as site,
    ):
        secrets = {
            "SHOPWATT_STORAGE__INFLUX_URL": influxdb.url,
            "SHOPWATT_STORAGE__INFLUX_TOKEN": f"me:{SECRET}i",
            "SHOPWATT_WEB__TOKEN": f"{SECRET}w",
        }

        def administer(query, **options):
            httpx.post(f"{influxdb.url}/query", params={"q": query}, **options).raise_for_status()

        administer("CREATE USER root WITH PASSWORD 'root' WITH ALL PRIVILEGES")
        daemon = site.start("--verbose", **secrets)
        site.wait_ready(daemon)
        line = site.line()
        line.send("machines/a/power", {"ts": time.time(), "kw": 1})
        line.send("supply", {"to": time.time() + 86_400 * 3, "limit_kw": 0.5})
        daemon.said("Storing telemetry failed")
        daemon.said("not delivered")

        paths = site.get("/openapi.json").json()["paths"]
        routes = [path for path, verbs in paths.items() if "get" in verbs and "{" not in path]
        shown = [site.get(route).text for route in {"/", "/healthz", "/metrics", *routes}]
        assert any("check influx_token" in text for text in shown)

        grant = f"CREATE USER me WITH PASSWORD '{SECRET}i' WITH ALL PRIVILEGES"
        administer(grant, auth=("root", "root"))
        wait_until(lambda: site.metric("stored_total") == 2)
        backup = shopwatt("backup", site.path, tmp_path / "backup.zip", **secrets)
        assert backup.returncode == daemon.stop() == 0
        assert list(site.folder.glob("decisions/*.json"))
        with zipfile.ZipFile(tmp_path / "backup.zip") as archive:
            kept = [archive.read(name) for name in archive.namelist()]
        kept += [path.read_bytes() for path in site.folder.rglob("*") if path.is_file()]
        for text in (daemon.log, backup.stdout, repr(line.heard), *shown, *map(repr, kept)):
            assert SECRET not in text
