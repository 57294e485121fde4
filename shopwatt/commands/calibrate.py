"""`shopwatt calibrate`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from shopwatt.console import AsJson, err, out, print_json
from shopwatt.table_options import TableOptions, with_table_options
from shopwatt.what_if import options as shared

if TYPE_CHECKING:
    from shopwatt.calibration import Calibration

_MOST_JOBS = 10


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
    """Learn profiles, idle power, restart costs and the energy of each job from readings."""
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
        write_text(
            html, calibration_report(found.learnt, found.scenario if scenario else None, found.jobs)
        )
    for path in filter(None, (save, html)):
        err.print(f"Wrote {path}", soft_wrap=True)
    if as_json:
        print_json(found.document())
    else:
        _print(found)


def _print(found: Calibration) -> None:
    from shopwatt.reports.calibration import finding, jobs_section, sections
    from shopwatt.reports.document import Report
    from shopwatt.reports.terminal import print_report

    result = finding(found.learnt)
    parts = [*sections(found.learnt), jobs_section(found.jobs, _MOST_JOBS)]
    print_report(Report("Calibration", result.headline, result.detail, result, [], parts), out)
