"""`python -m benchmarks.scale PART`. Needs mosquitto, influxd and the `test` extra."""

from __future__ import annotations

import argparse
import logging
import tempfile
from pathlib import Path

from benchmarks.scale import cycles, ingest, meters, month, soak


def main() -> None:
    """Run one part, and print its figures."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.scale")
    parts = parser.add_subparsers(required=True)
    for module in (ingest, meters, month, soak, cycles):
        part = parts.add_parser(module.__name__.rpartition(".")[2], help=module.__doc__)
        module.add_arguments(part)
        part.set_defaults(run=module.run)
    arguments = parser.parse_args()
    logging.basicConfig(level=logging.ERROR)
    with tempfile.TemporaryDirectory(prefix="shopwatt-scale-") as scratch:
        arguments.run(arguments, Path(scratch))


if __name__ == "__main__":
    main()
