"""Runs the command line as a user would."""

import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
SHOPWATT = [sys.executable, "-m", "shopwatt"]


def environment(**extra):
    return {**os.environ, "PYTHONPATH": str(ROOT), **extra}


def shopwatt(*arguments, cwd=None, timeout=280, **env):
    return subprocess.run(
        [*SHOPWATT, *map(str, arguments)],
        capture_output=True,
        text=True,
        cwd=cwd,
        timeout=timeout,
        env=environment(**env),
        check=False,
    )
