"""`shopwatt plan`."""

from __future__ import annotations

import json
import time
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from optimisers.methods import DEFAULT_METHOD, METHODS
from shopwatt.console import VIOLATIONS, AsJson, print_json
from twin.errors import InputError

if TYPE_CHECKING:
    from twin.model.plan import Plan
    from twin.model.problem import Problem

_OUTPUT_SUFFIXES = (".json", ".csv", ".tsv", ".xlsx")


def _option(metavar: str, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text)


def command(
    scenario: Annotated[
        Path, typer.Argument(help="A scenario in TOML or JSON, or a public benchmark instance.")
    ],
    seconds: Annotated[float, _option("S", "Search time. Ctrl-C ends it sooner.")] = 5.0,
    evaluations: Annotated[
        int | None, _option("N", "Search this much instead, so that a run can be repeated.")
    ] = None,
    threads: Annotated[
        int | None, _option("N", "Default: the cores, up to 4; with --evaluations, 1.")
    ] = None,
    seed: Annotated[int, _option("N", "Seeds the search.")] = 0,
    method: Annotated[str, _option("NAME", f"One of {', '.join(METHODS)}.")] = DEFAULT_METHOD,
    parameter: Annotated[
        list[str] | None, _option("KEY=VALUE", "A setting of the method. May be repeated.")
    ] = None,
    pareto: Annotated[
        str | None, _option("A,B", "The trade-off between two figures, as a set of plans.")
    ] = None,
    start: Annotated[
        str | None, _option("TIME", "Plan from this ISO 8601 time, or `now`, in place of `start`.")
    ] = None,
    previous: Annotated[
        Path | None, _option("PLAN", "Keep to this earlier plan where that costs little.")
    ] = None,
    calibration: Annotated[
        Path | None, _option("FILE", "Plan with the values that `calibrate` saved.")
    ] = None,
    due_factor: Annotated[
        float | None,
        _option("F", "Make each job due after F times its work, and plan for tardiness."),
    ] = None,
    output: Annotated[
        Path | None, _option("FILE", "Write the plan as .json, .csv, .tsv or .xlsx.")
    ] = None,
    report: Annotated[Path | None, _option("FILE", "Write an HTML report with charts.")] = None,
    as_json: AsJson = False,
) -> None:
    """Plan start times and turn-offs. Exits 3 if the best plan breaks a limit, rule or deadline."""
    from optimisers.first_run import solve_soon
    from optimisers.methods import parameters_of
    from optimisers.pareto import require_figures, trade_off
    from shopwatt.api import budget_of
    from shopwatt.outputs import numbered_path, require_destinations, write_text
    from shopwatt.planning.moves import changes_since
    from shopwatt.planning.previous import with_previous
    from shopwatt.planning.progress import search_progress
    from shopwatt.planning.summary import print_front, print_plan
    from twin.accounting import to_plan
    from twin.model.cautions import cautions

    budget, parameters = budget_of(seconds, evaluations, threads, seed), _parsed(parameter or [])
    figures = None if pareto is None else require_figures(pareto.split(","))
    if output and output.suffix.lower() not in _OUTPUT_SUFFIXES:
        raise InputError(f"must end in one of {', '.join(_OUTPUT_SUFFIXES)}", file=output)
    if previous and (figures or method != DEFAULT_METHOD):
        cause = f"works with the method {DEFAULT_METHOD} only, and not with --pareto"
        raise InputError(cause, place="--previous")
    require_destinations((output, report), scenario, [calibration], numbered=figures is not None)
    problem = _problem(scenario, start, calibration, due_factor)
    earlier = with_previous(problem, previous) if previous else None
    problem = earlier.problem if earlier else problem
    parameters_of(method, parameters)
    try:
        with search_progress(method, problem) as search:
            arguments = (budget, method, parameters, search.progress, search.stop)
            outcome = (
                trade_off(problem, figures, *arguments)
                if figures
                else solve_soon(problem, *arguments)
            )
    except InputError as error:
        raise error.in_file(scenario) from None
    notes = [*outcome.notes, *search.notes]
    schedules = outcome.front if figures else [outcome.schedule]
    plans = [to_plan(problem, schedule, notes) for schedule in schedules]
    if earlier:
        plans[0] = plans[0].model_copy(update={"changes": changes_since(earlier, schedules[0])})
    # The terminal has had these as warnings already.
    warned = {"notes": [*cautions(problem.scenario), *plans[0].notes]}
    saved = [plan.model_copy(update=warned) for plan in plans]
    # Files come first: a reader such as `head` may close the pipe and so end the command.
    for number, (plan, schedule) in enumerate(zip(saved, schedules, strict=True), 1):
        if output:
            _write_plan(problem, plan, numbered_path(output, number) if figures else output)
        if report:
            from shopwatt.reports import plan_report

            path = numbered_path(report, number) if figures else report
            write_text(path, plan_report(problem, schedule, plan.notes, plan.changes))
    if as_json:
        documents = [plan.model_dump(mode="json") for plan in saved]
        print_json({"pareto": figures, "plans": documents} if figures else documents[0])
    elif figures:
        print_front(problem, figures, plans)
    else:
        print_plan(problem, plans[0])
    if plans[0].violations:
        raise typer.Exit(VIOLATIONS)


def _problem(
    path: Path, start: str | None, calibration: Path | None, due_factor: float | None
) -> Problem:
    from connectors.scenario_file import read_document
    from shopwatt.api import scenario_in
    from twin.model.base import validate
    from twin.model.compile import compile_problem

    scenario = scenario_in(read_document(path) | _starting(start), path)
    try:
        if calibration is not None:
            from twin.learning import Learnt

            learnt = validate(Learnt, read_document(calibration), file=calibration)
            scenario = learnt.apply(scenario)
        if due_factor is not None:
            from connectors.formats import with_due_dates

            scenario = with_due_dates(scenario, due_factor)
        return compile_problem(scenario)
    except InputError as error:
        raise error.in_file(path) from None


def _starting(start: str | None) -> dict[str, str]:
    """`now` is the next quarter of an hour, which lies on every usual grid."""
    if start is None:
        return {}
    if start == "now":
        return {"start": datetime.fromtimestamp((time.time() // 900 + 1) * 900, UTC).isoformat()}
    try:
        return {"start": datetime.fromisoformat(start).isoformat()}
    except ValueError:
        cause = f"expected a time such as 2026-03-03T06:00, or `now`, not {start!r:.60}"
        raise InputError(cause, place="--start") from None


def _parsed(settings: list[str]) -> dict[str, Any]:
    """Each value as JSON or, failing that, as text."""
    parameters = {}
    for setting in settings:
        key, equals, text = setting.partition("=")
        if not equals:
            raise InputError(f"expected KEY=VALUE, not {setting!r}", place="--parameter")
        try:
            value = json.loads(text)
        except ValueError:
            value = text
        parameters[key.strip().replace("-", "_")] = value
    return parameters


def _write_plan(problem: Problem, plan: Plan, path: Path) -> None:
    if path.suffix.lower() == ".json":
        from shopwatt.outputs import write_text

        write_text(path, plan.model_dump_json(indent=1) + "\n")
    else:
        from connectors.tables import write_plan

        write_plan(plan, path, problem.scenario.jobs, problem.timebase)
