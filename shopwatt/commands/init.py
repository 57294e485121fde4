"""`shopwatt init`: a small works to start from."""

from __future__ import annotations

import json
import shlex
from datetime import datetime, timedelta
from pathlib import Path
from string import Template
from typing import Annotated

import typer

from shopwatt.console import AsJson, out, print_json
from twin.errors import InputError

_FILES = ("scenario.toml", "orders.csv", "routings.csv")


def command(
    folder: Annotated[
        Path, typer.Argument(metavar="FOLDER", help="Where to write; made if missing.")
    ] = Path(),
    name: Annotated[str, typer.Option(help="The plant's name.")] = "my-plant",
    timezone: Annotated[
        str | None, typer.Option(help="The plant's time zone. Default: this computer's.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Write a commented starter scenario, its orders and routings. Nothing is overwritten."""
    from importlib.resources import files

    from twin.model.base import validate
    from twin.model.scenario import Scenario

    keys = {"name": name, "timezone": timezone or _local_zone()}
    dates = _calendar(datetime.now(validate(Scenario, keys).zone))
    quoted = {key: json.dumps(value, ensure_ascii=False) for key, value in keys.items()}
    scenario, orders, routings = paths = [folder / file for file in _FILES]
    for path in paths:
        if path.exists() or path.is_symlink():
            raise InputError("is there already; name another folder", file=path)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for path in paths:
            template = (files("shopwatt") / "starter" / path.name).read_text(encoding="utf-8")
            with path.open("x", encoding="utf-8") as file:
                file.write(Template(template).substitute(quoted | dates))
    except OSError as error:
        raise InputError(f"cannot be written: {error.strerror}", file=error.filename) from None
    if as_json:
        print_json({"scenario": str(scenario), "orders": str(orders), "routings": str(routings)})
    else:
        written = f"{scenario}, {orders} and {routings}"
        out.print(f"Wrote {written}, for a plant in {keys['timezone']}.", soft_wrap=True)
        out.print(f"Next: shopwatt plan {shlex.quote(str(scenario))}", soft_wrap=True)


def _calendar(now: datetime) -> dict[str, str]:
    """A start in the starter's shifts, and the working days after it, so that no order is late."""
    days = (now.date() + timedelta(days=ahead) for ahead in range(now.hour >= 22, 7))
    first, second, third, *_ = (day for day in days if day.weekday() < 5)
    hour = max(6, now.hour) if first == now.date() else 6
    return {"start": f"{first}T{hour:02}:00", "second_day": str(second), "third_day": str(third)}


def _local_zone() -> str:
    from zoneinfo import ZoneInfo

    from tzlocal import get_localzone_name

    try:
        return ZoneInfo(get_localzone_name() or "UTC").key
    except (LookupError, ValueError, OSError):
        return "UTC"
