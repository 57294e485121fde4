"""The options that `replay` and `sweep` share, and the trial that they describe."""

from __future__ import annotations

import json
import tomllib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any
from zoneinfo import ZoneInfo

import typer

from shopwatt.console import err
from twin.errors import InputError

if TYPE_CHECKING:
    from connectors.tables import TableOptions
    from simulator.replay.trial import Trial
    from simulator.results import ReplayResult, SweepResult
    from twin.model.scenario import Scenario

_FLAGS = {
    "since": "--from",
    "until": "--to",
    "policies": "--policies",
    "more_orders_percent": "--more-orders",
    "copy_machines": "--add-machine",
    "due_slack_minutes": "--due-slack",
    "delay_minutes": "--allow-delay",
}

ScenarioFile = Annotated[Path, typer.Argument(metavar="SCENARIO", help="A TOML or JSON scenario.")]
Power = Annotated[
    Path | None, typer.Option(metavar="TABLE", help="Readings. Default: the scenario's store.")
]
Events = Annotated[
    Path | None, typer.Option(metavar="TABLE", help="Events. Default: told from the power.")
]
Since = Annotated[
    str | None, typer.Option("--from", metavar="TIME", help="The period's start, in ISO 8601.")
]
Until = Annotated[str | None, typer.Option("--to", metavar="TIME", help="The period's end.")]
Changes = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="Change any setting, such as supply.demand_limit_kw=140, "
        "supply.generation_kw=pv.csv or machines.*.turn_off.kwh=0.4. May be repeated.",
    ),
]
MoreOrders = Annotated[
    float, typer.Option(metavar="PERCENT", min=0, help="Repeat this share of the jobs.")
]
AddOrders = Annotated[
    Path | None, typer.Option(metavar="TABLE", help="An order sheet of further jobs.")
]
AddMachine = Annotated[
    list[str] | None,
    typer.Option(metavar="ID", help="Add another machine like this one. May be repeated."),
]
DueSlack = Annotated[
    float | None,
    typer.Option(
        metavar="MINUTES", min=0, help="A job with no due date is due so long after it finished."
    ),
]
AllowDelay = Annotated[
    float | None,
    typer.Option(
        metavar="MINUTES", min=0, help="How much later work may end to save money. Default: 60."
    ),
]
AsOrdered = Annotated[
    bool | None,
    typer.Option(
        "--as-ordered/--as-recorded",
        help="Start jobs as their orders say, or where they really ran. "
        "Default: as ordered for a stored period in which the daemon ran.",
        show_default=False,
    ),
]
Policies = Annotated[str, typer.Option(metavar="NAMES", help="The policies, with commas between.")]
CsvFile = Annotated[
    Path | None, typer.Option("--csv", metavar="FILE", help="Also write the figures as CSV.")
]
HtmlFile = Annotated[
    Path | None,
    typer.Option("--report", metavar="FILE", help="Also write a self-contained HTML report."),
]


def trial_of(
    path: Path,
    power: Path | None,
    events: Path | None,
    table_options: TableOptions,
    changes: list[str] | None,
    add_orders: Path | None,
    policies: str,
    **what_if: Any,
) -> Trial:
    """Read the files, rebuild the period and apply the what-if."""
    from connectors.tables import read_history, read_orders
    from shopwatt.settings import load_configuration
    from shopwatt.what_if.trials import prepare
    from simulator.replay.changes import WhatIf
    from twin.model.base import validate

    configuration = load_configuration(path)
    scenario, history, notes = configuration.scenario, None, list[str]()
    what_if |= {
        "changes": {k: v for text in changes or () for k, v in _change(text, scenario).items()},
        "orders": read_orders(add_orders, scenario, notes) if add_orders else [],
        "policies": [name.strip() for name in policies.split(",")],
    }
    try:
        asked = validate(WhatIf, what_if)
    except InputError as error:
        flag = _FLAGS.get((error.place or "").partition("[")[0], error.place)
        raise InputError(error.cause, place=flag) from None
    if events and not power:
        raise InputError("needs the readings too: give --power", place="--events")
    if power:
        options = table_options.in_zone(scenario.timezone)
        machines = [machine.id for machine in scenario.machines]
        history = read_history(power, events, options, notes, machines)
    for note in notes:
        err.print(note, soft_wrap=True)
    return prepare(configuration, asked, history)


def _change(text: str, scenario: Scenario) -> dict[str, Any]:
    """A value is JSON, TOML, or else plain text. Text for a series names a table."""
    from connectors.scenario_file import scenario_from
    from twin.model.scenario import SERIES_KEYS

    key, equals, written = (part.strip() for part in text.partition("="))
    if not (key and equals):
        raise InputError(f"expected KEY=VALUE, not {text!r:.80}", place="--set")
    try:
        value = json.loads(written)
    except (ValueError, RecursionError):
        try:
            value = tomllib.loads(f"value = {written}")["value"]
        except (ValueError, RecursionError):
            value = written
    series = key.removeprefix("supply.")
    if series != key and series in SERIES_KEYS and isinstance(value, str | dict):
        document = {"timezone": scenario.timezone, "start": scenario.start}
        read = scenario_from(document | {"supply": {series: value}}, Path("--set"))
        value = getattr(read.supply, series)
        if read.supply.price_currency:
            return {key: value, "supply.price_currency": read.supply.price_currency}
    elif key == "tariff.urdb":
        read = scenario_from({"tariff": {"urdb": value}}, Path("--set"))
        key, value = "tariff", read.tariff.model_dump(mode="json")
    return {key: value}


@contextmanager
def progress_bar() -> Iterator[Callable[[float, str], None]]:
    """A bar on a terminal, and nothing anywhere else."""
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

    columns = TextColumn("{task.description}"), BarColumn(), TaskProgressColumn()
    with Progress(*columns, console=err, transient=True, disable=not err.is_terminal) as bar:
        task = bar.add_task("Starting", total=1)
        yield lambda share, words: bar.update(task, completed=share, description=words)


def heading(result: ReplayResult | SweepResult) -> str:
    """The plant, the period and the what-if."""
    zone = ZoneInfo(result.timezone)
    since, until = (datetime.fromtimestamp(ts, zone) for ts in (result.since_ts, result.until_ts))
    changes = f"\nWhat if: {'; '.join(result.changes)}" if result.changes else ""
    return f"{result.name}, {since:%Y-%m-%d %H:%M} to {until:%Y-%m-%d %H:%M} {zone}{changes}"
