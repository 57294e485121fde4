"""python -m benchmarks.papers DATA [PART ...] [--time-factor F] [--page docs/methods.md]"""

from __future__ import annotations

import argparse
import re
from pathlib import Path

from benchmarks.papers import flow_shop, levelling, speeds, turn_offs
from benchmarks.papers.common import Bench

PARTS = {
    "optimum": levelling.optimum,
    "levelling": levelling.levelling,
    "example": turn_offs.example,
    "fronts": turn_offs.fronts,
    "gaps": turn_offs.gaps,
    "flow-shop": flow_shop.weights,
    "speeds-small": speeds.small,
    "speeds-large": speeds.large,
}


def with_table(page: str, name: str, table: str) -> str:
    """`page` with a new table between the comments `<!-- NAME -->` and `<!-- end -->`."""
    place = re.search(rf"(?s)<!-- {name} -->\n(.*?)<!-- end -->", page)
    if place is None:
        raise SystemExit(f"the page has no place for the table {name!r}")
    return f"{page[: place.start(1)]}\n{table}\n\n{page[place.end(1) :]}"


def main() -> None:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("data", type=Path, help="a folder with cases/ and public/job-shop/")
    parser.add_argument("parts", nargs="*", help=f"some of {', '.join(PARTS)}; default all")
    parser.add_argument("--time-factor", type=float, default=1, help="multiplies search times")
    parser.add_argument("--page", type=Path, default=Path("docs/methods.md"))
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"unknown part {min(unknown)!r}; choose from {', '.join(PARTS)}")
    for path in (options.page, options.data / "cases", options.data / "public/job-shop"):
        if not path.exists():
            parser.error(f"{path} does not exist")
    bench = Bench(options.data, options.page.parent / "images", options.time_factor)
    for part in options.parts or PARTS:
        for name, table in PARTS[part](bench).items():
            print(f"{table}\n", flush=True)
            page = with_table(options.page.read_text(encoding="utf-8"), name, table)
            options.page.write_text(page, encoding="utf-8")


if __name__ == "__main__":
    main()
