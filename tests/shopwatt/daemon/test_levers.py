"""A battery and a load behind real Mosquitto."""

from shopwatt.daemon import Daemon
from tests.support.daemons import COMPILING_SECONDS, Site
from tests.support.servers import wait_until


def test_a_daemon_with_no_jobs_steers_and_keeps_a_pause_across_a_restart(tmp_path, mosquitto):
    document = {
        "supply": {"limit_kw": 200},
        "batteries": [{"id": "store", "kwh": 50, "kw": 40}],
        "loads": [{"id": "chiller", "kw": 30, "max_off_minutes": 10, "min_on_minutes": 20}],
        "control": {"mode": "command", "solve_seconds": 0.05},
    }
    with Site(tmp_path, mosquitto.url, **document) as site:
        line = site.line()
        with Daemon(site.configuration) as daemon:
            assert daemon.wait_ready(COMPILING_SECONDS), daemon.health()
            line.send("batteries/store/state", {"kw": 0, "kwh": 45})
            line.send("site/power", {"kw": 260})
            assert line.expect("setpoint")["kw"] == 40
            until_ts = line.expect("shed")["until_ts"]
            wait_until(lambda: site.metric("battery_kwh") == 45)
            wait_until(lambda: site.metric("pausable_load_paused") == 1)
        with Daemon(site.configuration) as daemon:
            assert daemon.wait_ready(COMPILING_SECONDS), daemon.health()
            assert daemon.view().levers.loads[0].free_ts >= until_ts + 20 * 60
