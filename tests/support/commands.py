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


def shopwatt_here(*arguments):
    """As `shopwatt`, but in this process, which saves the seconds of starting Python."""
    from typer.testing import CliRunner

    from shopwatt.cli import build_app
    from shopwatt.console import BAD_INPUT, FAILED
    from twin.errors import InputError

    words = list(map(str, arguments))
    result = CliRunner().invoke(build_app(words[0]), words)
    status, error = result.exit_code, result.exception
    if isinstance(error, InputError | OSError):
        status = BAD_INPUT if isinstance(error, InputError) else FAILED
    elif not isinstance(error, SystemExit | None):
        raise error
    said = f"shopwatt: {error}\n" if isinstance(error, InputError | OSError) else ""
    return subprocess.CompletedProcess(words, status, result.stdout, result.stderr + said)
