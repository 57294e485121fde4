"""`shopwatt calibrate`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from shopwatt.console import AsJson, err, out, print_json
from shopwatt.simulation import options as shared
from shopwatt.table_options import TableOptions, with_table_options

if TYPE_CHECKING:
    from twin.learning import Learnt


@with_table_options
def command(
    table_options: TableOptions,
    power: Annotated[
        Path | None,
        typer.Argument(
            metavar="[POWER]", help="A table of readings. Default: the scenario's store."
        ),
    ] = None,
    events: shared.Events = None,
    scenario: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Typed values, and the jobs that name the runs."),
    ] = None,
    since: shared.Since = None,
    until: shared.Until = None,
    save: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save the values for `plan --calibration`.")
    ] = None,
    html: shared.HtmlFile = None,
    as_json: AsJson = False,
) -> None:
    """Learn profiles, idle power and restart costs from readings."""
    from shopwatt.calibration import calibrate
    from shopwatt.outputs import require_destinations, write_text
    from shopwatt.reports import calibration_report

    if power and power.suffix.lower() == ".toml" and scenario is None:
        power, scenario = None, power
    require_destinations((save, html), scenario, (power, events))
    found = calibrate(power, events, scenario, table_options, since, until)
    for note in found.notes:
        err.print(note, soft_wrap=True)
    if save:
        write_text(save, found.learnt.model_dump_json())
    if html:
        write_text(html, calibration_report(found.learnt, found.scenario if scenario else None))
    for path in filter(None, (save, html)):
        err.print(f"Wrote {path}", soft_wrap=True)
    if as_json:
        print_json(found.document())
    else:
        _print_tables(found.learnt)
        _print_remarks(found.learnt)


def _print_tables(learnt: Learnt) -> None:
    from rich import box
    from rich.table import Column, Table

    from shopwatt.wording import NOTHING, number

    def table(names: list[str], figures: list[str]) -> Table:
        columns = [Column(name, overflow="fold") for name in names]
        columns += [Column(name, justify="right", no_wrap=True) for name in figures]
        return Table(*columns, box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)

    def spread(share: float | None) -> str:
        return NOTHING if share is None else f"{share:.0%}"

    profiles = table(["Machine", "Work"], ["Runs", "Minutes", "±", "kWh", "Peak kW", "±"])
    for each in learnt.profiles:
        profiles.add_row(
            each.machine,
            each.label,
            str(each.runs),
            number(each.minutes),
            spread(each.minutes_spread),
            number(each.kwh),
            number(each.peak_kw),
            spread(each.kw_spread),
        )
    machines = table(
        ["Machine"], ["Idle kW", "Off kW", "Restart kWh", "Restart min", "Break-even min"]
    )
    for name, own in learnt.machines.items():
        restart = (own.turn_off.kwh, own.turn_off.minutes) if own.turn_off else (None, None)
        machines.add_row(
            name, *map(number, (own.idle_kw, own.off_kw, *restart, own.break_even_minutes))
        )
    out.print(profiles if learnt.profiles else "No complete run was found.")
    if learnt.machines:
        out.print(machines)
        out.print(f"{NOTHING}: the data cannot show it, so a typed value stays in use.")


def _print_remarks(learnt: Learnt) -> None:
    from shopwatt.reports.learnt import reasons
    from shopwatt.wording import number

    aside = [(f"{each.machine}, {each.label}", each.set_aside) for each in learnt.profiles]
    aside += [(name, own.set_aside) for name, own in learnt.machines.items()]
    lines = [f"Set aside for {name}: {reasons(counts)}" for name, counts in aside if counts]
    lines += [f"Drift: {drift.message}" for drift in learnt.drifts]
    lines += [
        f"{name} reports on change" for name in learnt.machines if learnt.reports_on_change(name)
    ]
    if site := learnt.site:
        lowest, highest = number(min(site.week_kw)), number(max(site.week_kw))
        lines.append(
            f"The rest of the site draws {lowest} to {highest} kW ({site.days:g} days seen)"
        )
    for line in lines:
        out.print(line, soft_wrap=True)
