"""Many Modbus meters behind gateways, of which one hangs for a while."""

from __future__ import annotations

import argparse
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import psutil

from connectors.storage import open_store
from tests.support.daemons import Site
from tests.support.modbus import Gateway, words
from tests.support.servers import Mosquitto


def main() -> None:
    """A real daemon reads them. The figures come from what it has stored."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gateways", type=int, default=10)
    parser.add_argument("--units", type=int, default=20, help="meters behind each gateway")
    parser.add_argument("--answer-ms", type=float, default=40, help="as RTU at 9,600 baud takes")
    parser.add_argument("--seconds", type=float, default=60, help="of the hang, and again after it")
    arguments = parser.parse_args()
    with ExitStack() as running:
        folder = Path(running.enter_context(tempfile.TemporaryDirectory()))
        gateways = [running.enter_context(Gateway()) for _ in range(arguments.gateways)]
        units, meters = range(1, arguments.units + 1), []
        for number, gateway in enumerate(gateways):
            gateway.answer_seconds = arguments.answer_ms / 1000
            for unit in units:
                gateway.put("input", 52, words("f", 1000 * (100 * number + unit)), unit)
                keys = {"modbus": gateway.address(unit), "preset": "eastron-sdm630"}
                meters.append({"machine": str(100 * number + unit), **keys})
        broker = running.enter_context(Mosquitto(folder / "broker"))
        machines = [{"id": meter["machine"]} for meter in meters]
        site = running.enter_context(Site(folder, broker.url, machines=machines, meters=meters))
        daemon = site.run()
        process, hung_ts = psutil.Process(daemon.pid), time.time()
        cpu_seconds, gateways[0].silent = sum(process.cpu_times()[:2]), set(units)
        time.sleep(arguments.seconds)
        back_ts, gateways[0].silent = time.time(), set()
        time.sleep(arguments.seconds)
        cpu_seconds, end_ts = sum(process.cpu_times()[:2]) - cpu_seconds, time.time()
        daemon.stop()
        with open_store(site.configuration.storage, site.name) as store:
            series = {one["id"]: store.power(one["id"], hung_ts, end_ts) for one in machines}
    read = [one.ts[one.ts >= hung_ts] for one in series.values()]
    hung, others = read[: len(units)], read[len(units) :]
    gaps = np.concatenate([np.diff(ts) for ts in others])
    wrong = sum(int(np.sum(~np.isclose(one.kw, int(name)))) for name, one in series.items())
    due = len(others) * (end_ts - hung_ts) / 5
    print(f"Other gateways: {sum(map(len, others)):,} readings of {due:,.0f} due")
    print(f"Time between two: median {np.median(gaps):.2f} s, longest {gaps.max():.2f} s")
    back = max(ts[ts > back_ts].min(initial=np.inf) for ts in hung) - back_ts
    print(f"All meters of the gateway that hung were back after {back:.1f} s")
    print(
        f"Wrong values: {wrong}. The daemon took {cpu_seconds / (end_ts - hung_ts):.1%} of a core"
    )


if __name__ == "__main__":
    main()
