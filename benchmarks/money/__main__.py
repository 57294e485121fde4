"""python -m benchmarks.money [MEASURED] [--parts bills,defence,sizes,speed,warning]"""

from __future__ import annotations

import argparse
from pathlib import Path

from benchmarks.money import bills, defence, sizes, speed, warning


def main() -> None:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("measured", nargs="?", type=Path, help="the folder of measured data")
    parser.add_argument("--parts", help="default: all that can run")
    options = parser.parse_args()
    reports = {"bills": bills.report, "defence": defence.report, "speed": speed.report}
    reports["sizes"] = sizes.report
    if options.measured:
        reports["warning"] = lambda: warning.report(options.measured)
    parts = options.parts.split(",") if options.parts else list(reports)
    if not set(parts) <= set(reports):
        parser.error(
            "choose from bills, defence, sizes, speed and warning; warning needs the folder"
        )
    for part in parts:
        for text in reports[part]():
            print(text, flush=True)


if __name__ == "__main__":
    main()
