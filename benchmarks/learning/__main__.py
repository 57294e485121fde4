"""python -m benchmarks.learning [MEASURED] [--parts NAME,NAME]"""

from __future__ import annotations

import argparse
from pathlib import Path

from benchmarks.learning import cycles, factories, furnaces, sites, sizes, speed, truth

_MEASURED = {"cycles": cycles.report, "sites": sites.report, "factories": factories.report}
_SIMULATED = {
    "truth": truth.report,
    "sizes": sizes.report,
    "furnaces": furnaces.report,
    "speed": speed.report,
}


def main() -> None:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("measured", nargs="?", type=Path, help="the folder of measured data")
    parser.add_argument("--parts", help="default: all that can run")
    options = parser.parse_args()
    possible = [*(_MEASURED if options.measured else ()), *_SIMULATED]
    parts = options.parts.split(",") if options.parts else possible
    if not set(parts) <= set(possible):
        parser.error(f"choose from {','.join(possible)}; {','.join(_MEASURED)} need the folder")
    for part in parts:
        for line in _MEASURED[part](options.measured) if part in _MEASURED else _SIMULATED[part]():
            print(line, flush=True)


if __name__ == "__main__":
    main()
