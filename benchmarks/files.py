"""python -m benchmarks.files [--rows 1000000] [--kinds plain many utility wide]

Times `shopwatt import` into a new SQLite store, as a whole process, and takes its peak memory.
"""

from __future__ import annotations

import argparse
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory
from zoneinfo import ZoneInfo

from connectors.storage import StorageSettings, open_store

FIRST_TS = 1_767_225_600
ZONE = "Europe/Berlin"
MACHINES = 10


def plain(rows: int, draw: Random, machines: int = MACHINES) -> Iterator[str]:
    """The plain table, with a reading of each machine every five seconds."""
    yield "ts,machine,kw"
    for row in range(rows):
        stamp = datetime.fromtimestamp(FIRST_TS + row // machines * 5, UTC)
        yield f"{stamp.isoformat()},M{row % machines},{draw.uniform(0, 40):.3f}"


def utility(rows: int, draw: Random) -> Iterator[str]:
    """One counter, a row a minute in local time through every change of the clock."""
    yield "Zeitpunkt;Zählerstand (kWh)"
    kwh, zone = 1000.0, ZoneInfo(ZONE)
    for row in range(rows):
        kwh += draw.random()
        count = f"{kwh:.3f}".replace(".", ",")
        yield f"{datetime.fromtimestamp(FIRST_TS + row * 60, zone):%d.%m.%Y %H:%M};{count}"


def wide(rows: int, draw: Random) -> Iterator[str]:
    """A column per machine, as a dashboard exports it. `rows` counts values."""
    yield ",".join(["Time", *(f"M{machine} (W)" for machine in range(MACHINES))])
    for row in range(rows // MACHINES):
        values = (draw.randrange(40_000) for _ in range(MACHINES))
        yield ",".join(map(str, [(FIRST_TS + row) * 1000, *values]))


KINDS: dict[str, Callable[[int, Random], Iterator[str]]] = {
    "plain": plain,
    "many": partial(plain, machines=1000),
    "utility": utility,
    "wide": wide,
}


def time_import(kind: str, rows: int) -> str:
    """One line of the report."""
    with TemporaryDirectory() as name:
        folder = Path(name)
        with (folder / "table.csv").open("w", encoding="utf-8") as table:
            table.writelines(f"{line}\n" for line in KINDS[kind](rows, Random(0)))
        (folder / "plant.toml").write_text(f'timezone = "{ZONE}"\nstorage.directory = "state"\n')
        files = [str(folder / "plant.toml"), str(folder / "table.csv")]
        began = time.perf_counter()
        command = [sys.executable, "-m", "shopwatt", "import", *files]
        process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - began
        process.returncode = os.waitstatus_to_exitcode(status)
        with open_store(StorageSettings(directory=folder / "state"), "plant") as store:
            stored = sum(len(store.power(each, 0, 8e9).ts) for each in store.machines())
    return (
        f"{kind:8} {seconds:6.1f} s ({usage.ru_utime + usage.ru_stime:.1f} s of CPU) "
        f"{usage.ru_maxrss / 1024:5.0f} MB "
        f"{stored:,} readings stored for {rows:,} values, exit status {process.returncode}"
    )


def main() -> None:
    """Run the benchmark."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--kinds", nargs="*", choices=KINDS, default=list(KINDS))
    arguments = parser.parse_args()
    # A child starts with its parent's peak memory on its account, so each kind has a new parent.
    for kind in arguments.kinds:
        with ProcessPoolExecutor(1) as parent:
            print(parent.submit(time_import, kind, arguments.rows).result(), flush=True)


if __name__ == "__main__":
    main()
