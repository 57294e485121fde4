"""`shopwatt rerun`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from shopwatt.console import AsJson, out, print_json
from twin.errors import InputError

if TYPE_CHECKING:
    from twin.control.plan.decisions import Decision


def command(
    file: Annotated[Path, typer.Argument(help="A decision that the daemon saved.")],
    as_json: AsJson = False,
) -> None:
    """Run one of the daemon's decisions again, from its saved inputs."""
    from connectors.scenario_file import read_document
    from twin.control.plan.decisions import Decision
    from twin.model.base import validate
    from twin.model.timebase import local_iso

    decision = validate(Decision, read_document(file), file=file)
    try:
        result, lines = _search(decision) if decision.search else _holds(decision)
    except InputError as error:
        raise error.in_file(file) from None
    if as_json:
        print_json(result)
        return
    out.print(f"{local_iso(decision.ts, decision.scenario.zone)}: {decision.reason}")
    for line in lines:
        out.print(f"  {line}")


def _search(decision: Decision) -> tuple[dict[str, Any], list[str]]:
    from optimisers.methods import solve
    from twin.accounting import to_plan
    from twin.model.compile import compile_problem

    search, problem = decision.search, compile_problem(decision.scenario)
    assert search is not None
    outcome = solve(problem, search.budget, search.method, search.parameters)
    plan = to_plan(problem, outcome.schedule, outcome.notes)
    lines = [
        f"{row.job}/{row.operation} starts on {row.machine} at {row.start}"
        for row, before in zip(plan.operations, problem.operations.planned_minute, strict=True)
        if row.start_minute != before
    ]
    lines += [
        f"{off.machine} is off from {off.off} to {off.ready or 'the end'}" for off in plan.turn_offs
    ]
    lines += [f"Over the limit with its margin: {each.message}" for each in plan.violations]
    return plan.model_dump(mode="json"), [*lines, f"Objective {plan.figures.objective:.6g}"]


def _holds(decision: Decision) -> tuple[dict[str, Any], list[str]]:
    from twin.control.admission.guard import rule_on
    from twin.model.timebase import local_iso

    problem = decision.hold_inputs()
    if problem is None:
        raise InputError("holds neither a search nor a hold")
    rows = [
        {
            "job": hold.start.job,
            "until": local_iso(problem.ts + hold.minute * 60, decision.scenario.zone),
            "chance": hold.breach.chance,
            "kw": hold.breach.kw,
            "limit_kw": hold.breach.limit_kw,
        }
        for hold in rule_on(problem).holds
        if hold.breach
    ]
    text = "{job} is held until {until}: {kw:.1f} kW against {limit_kw:.1f} kW, {chance:.0%} likely"
    return {"holds": rows}, [text.format(**row) for row in rows]
