"""`shopwatt inspect`: how a table is understood."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from connectors.tables import TableOptions
from shopwatt.console import AsJson, out, print_json
from shopwatt.table_options import with_table_options

_KINDS = {"interval": "{} per interval", "counter": "{} counter", "price": "price, {}"}
_STEPS = {
    "table": "The table",
    "columns": "Its columns",
    "times": "Its times",
    "values": "Its values",
    "checks": "Checks",
}


@with_table_options
def command(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="CSV, TSV, xlsx, NEM12, MSCONS or Green Button.")
    ],
    table_options: TableOptions,
    as_json: AsJson = False,
) -> None:
    """Show how a table of power, energy, prices, events or orders is understood."""
    from connectors.tables.inspection import inspect_table

    found = inspect_table(file, table_options)
    if as_json:
        print_json(found)
        return
    header: Sequence[str]
    since = "from" if table_options.timezone else "from (UTC)"
    if found["kind"] == "orders":
        header = ("job", "product", "quantity", "operations", "alternatives", "release", "due")
        _print_table(header, map(_job_row, found["jobs"]))
    elif found["kind"] == "routings":
        rows = ((each["product"], *_counts(each)) for each in found["routings"])
        _print_table(("product", "operations", "alternatives"), rows)
    elif found["kind"] == "events":
        _print_table(("machine", "events", since, "to"), map(_event_row, found["events"]))
    else:
        header = ("series", "read as", "readings", "every", since, "to", "values")
        _print_table(header, map(_series_row, found["series"]))
    _print_decisions(found)


def _print_decisions(found: dict[str, Any]) -> None:
    sections: dict[str, list[str]] = {title: [] for title in _STEPS.values()}
    decisions = {each["text"]: each for each in found.get("decisions", ())}
    for text in found["notes"]:
        decision = decisions.get(text, {"step": "columns", "option": None})
        option = decision["option"]
        hint = f"  [{option}]" if option and option not in text else ""
        sections[_STEPS[decision["step"]]].append(text + hint)
    sections["Please check"] = found["warnings"]
    for title, texts in sections.items():
        if texts:
            out.print(f"\n{title}:")
            for text in texts:
                out.print(f"  - {text}", soft_wrap=True)


def _print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    from rich.table import Column, Table

    table = Table(*(Column(name, overflow="fold") for name in header), box=None, pad_edge=False)
    for row in rows:
        table.add_row(*("".join(c if c.isprintable() else "?" for c in str(cell)) for cell in row))
    out.print(table)


def _time(moment: object) -> str:
    if isinstance(moment, str):
        return moment[:16].replace("T", " ")
    return "" if moment is None else f"minute {moment:g}"


def _series_row(series: dict[str, Any]) -> Sequence[object]:
    if not series["readings"]:
        values = ""
    elif series["kwh"] is None:
        values = "{lowest:.4g} to {highest:.4g} per kWh, mean {mean:.4g}".format(**series)
    else:
        values = "{kwh:,.3f} kWh, peak {peak_kw:,.3f} kW".format(**series)
    step = series["step_seconds"]
    return (
        series["name"],
        _KINDS.get(series["kind"], "{}").format(series["unit"]),
        f"{series['readings']:,}",
        f"{step / 60:.4g} min" if step >= 60 else f"{step:g} s",
        _time(series["start"]),
        _time(series["end"]),
        values,
    )


def _event_row(events: dict[str, Any]) -> Sequence[object]:
    counts = ", ".join(f"{count:,} {kind}" for kind, count in events["types"].items())
    return events["machine"], counts, _time(events["start"]), _time(events["end"])


def _job_row(job: dict[str, Any]) -> Sequence[object]:
    times = (_time(job.get(key)) for key in ("release", "due"))
    quantity = f"{job['quantity']:g}" if "quantity" in job else ""
    return job["id"], job.get("product", ""), quantity, *_counts(job), *times


def _counts(route: dict[str, Any]) -> tuple[int, int]:
    """Operations and alternatives."""
    operations = route.get("operations", [])
    return len(operations), sum(len(each.get("modes", [])[1:]) for each in operations)
