"""The main job, and a kill -9 in the middle of it, on real Mosquitto and InfluxDB."""

import time

import numpy as np
import pytest

from tests.support.daemons import Site, count_points, epoch
from tests.support.servers import wait_until

TRUE_KW = {"oven": [40] * 10 + [6] * 10, "kiln": [38] * 10 + [5] * 20}
FAN = {"id": "fan", "idle_kw": 5, "turn_off": {"kwh": 0.1, "minutes": 2}}


def typed_job(name, machine, **keys):
    """Typed so low that only the learnt profiles can put the supply at risk."""
    operation = {"modes": [{"machine": machine, "minutes": 15, "kw": 4}], "planned_start": 30}
    return {"id": name, "product": f"{machine}-load", "operations": [operation], **keys}


def publish_history(line):
    """Ten noisy runs of each machine, a year ago. Returns the number of readings."""
    draw, count, first_ts = np.random.default_rng(0), 0, int(time.time()) - 365 * 86_400
    for machine, profile in TRUE_KW.items():
        for run in range(10):
            kw = np.repeat([0.5] * 10 + profile + [0.5] * 10, 6)
            kw *= draw.normal(1, 0.01, len(kw))
            ts = (first_ts + run * 86_400 + 10 * np.arange(len(kw))).tolist()
            readings = [{"ts": at, "kw": value} for at, value in zip(ts, kw.tolist(), strict=True)]
            line.send(f"machines/{machine}/power", readings)
            count += len(readings)
            for kind, at in (("started", ts[60]), ("finished", ts[-60])):
                keys = {"job": f"old-{machine}-{run}", "operation": 1, "product": f"{machine}-load"}
                line.send(f"machines/{machine}/event", {"ts": at, "type": kind, **keys})
    return count


def report(line, **kw):
    for machine, value in kw.items():
        line.send(f"machines/{machine}/power", {"ts": time.time(), "kw": value})


def test_history_is_learnt_a_curtailment_is_met_and_a_kill_forgets_nothing(
    tmp_path, mosquitto, influxdb
):
    with Site(
        tmp_path,
        mosquitto.url,
        step_seconds=5,  # A turn-off waits for the next step of the plan.
        machines=[{"id": "oven", "idle_kw": 0.5}, {"id": "kiln", "idle_kw": 0.5}, FAN],
        jobs=[typed_job("A", "oven"), typed_job("B", "kiln")],
        control={"mode": "command", "solve_seconds": 0.3, "rest_seconds": {"fan": 0}},
    ) as site:
        site.edit(storage={"influx_url": influxdb.url, "influx_bucket": site.name})
        line, daemon = site.line(), site.run()
        first = line.expect("plan", revision=1)
        assert len({operation["start"] for operation in first["operations"]}) == 1

        sent = publish_history(line)
        wait_until(lambda: count_points(influxdb.url, site.name) == sent, 60, "every reading")
        daemon.said("Learnt 2 profiles", 280)
        assert count_points(influxdb.url, site.name, "event", "count") == 40

        report(line, oven=0.5, kiln=0.5, fan=5)
        now_ts = time.time()
        line.send("supply", {"from": now_ts, "to": now_ts + 4 * 3600, "limit_kw": 55})
        alert = line.expect("alerts", kind="supply_at_risk", state="raised")
        plan = line.expect("plan", lambda plan: "55" in plan["reason"] or plan["moves"])
        starts = sorted(epoch(operation["start"]) for operation in plan["operations"])
        assert plan["status"] == "feasible" and starts[1] - starts[0] >= 9 * 60
        oven = line.expect("machines/oven/schedule", revision=plan["revision"])["operations"][0]
        assert oven["end_minute"] - oven["start_minute"] == pytest.approx(20, abs=1)
        command = line.expect("command", action="turn_off", machine="fan")
        line.send("machines/fan/ack", {"id": command["id"], "accepted": True})
        line.send("machines/fan/event", {"ts": time.time(), "type": "off"})
        wait_until(lambda: count_points(influxdb.url, site.name, "event", "count") == 41)

        before, revision = site.get("/api/v1/plant").json(), line.all("plan")[-1]
        learnt = site.get("/api/v1/profiles?machine=oven").json()
        daemon.kill()
        line.expect("status", online=False)
        line.heard.clear()
        daemon = site.run()
        line.expect("status", online=True)
        again = line.expect("plan")
        assert again | {"arrived_ts": 0} == revision | {"arrived_ts": 0}
        after = site.get("/api/v1/plant").json()
        for key in ("revision", "curtailments", "operations"):
            assert after[key] == before[key]
        assert alert["id"] in [one["id"] for one in after["alerts"]]
        assert [one["state"] for one in after["machines"] if one["id"] == "fan"] == ["off"]
        assert site.get("/api/v1/profiles?machine=oven").json() == learnt != []
        assert line.all("command") == []

        rush = typed_job("rush", "fan", due=0, weight=100)
        del rush["operations"][0]["planned_start"]
        for _ in range(2):  # One reading alone does not show that a machine is off.
            report(line, oven=0.5, kiln=0.5, fan=0)
        line.send("jobs", {"add": [rush]})
        line.expect("command", action="turn_on", machine="fan")

        assert daemon.stop() == 0
        line.expect("status", online=False)
        assert "Traceback" not in daemon.log
