"""How long `shopwatt assess` takes over a year, with its report, as a new process."""

from __future__ import annotations

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.learning.report import line

TARGET_SECONDS = {15: 5, 1: 20}
OPTIONS = "--battery-price 400 --pause 45,12,20 --add-load 150,mon-fri --connection-kw 1400"


def report() -> Iterator[str]:
    with tempfile.TemporaryDirectory() as folder:
        for minutes, target in TARGET_SECONDS.items():
            path = Path(folder) / "year.csv"
            times = np.arange(
                "2025-01-01", "2026-01-01", np.timedelta64(minutes, "m"), dtype="datetime64[m]"
            )
            kw = np.random.default_rng(1).gamma(4, 50, len(times))
            rows = (f"{at}Z,{each:.2f}\n" for at, each in zip(times.astype(str), kw, strict=True))
            path.write_text("time,kW\n" + "".join(rows), encoding="utf-8")
            command = [sys.executable, "-m", "shopwatt", "assess", str(path), "--price", "0.12"]
            command += ["--demand-charge", "10", "--timezone", "Europe/Berlin"]
            command += ["--report", f"{path}.html"]
            yield _timed(f"A year of {minutes}-minute readings", command, target)
            if minutes == 15:
                yield _timed("The same with options", command + OPTIONS.split(), 60)


def _timed(name: str, command: list[str], target_seconds: float) -> str:
    began = time.perf_counter()
    subprocess.run(command, check=True, capture_output=True)
    seconds = time.perf_counter() - began
    return line(name, f"{seconds:.1f} s", f"under {target_seconds} s", seconds < target_seconds)
