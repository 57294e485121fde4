"""What a plan's batteries do, and what that is worth, in sentences."""

from __future__ import annotations

from shopwatt.wording import number
from twin.accounting import CheckedSchedule, check
from twin.accounting.check import excess_kw
from twin.model.problem import Problem
from twin.model.schedule import Schedule


def battery_sentences(problem: Problem, schedule: Schedule) -> list[str]:
    """One for each battery, and one that compares the same starts with the batteries at rest."""
    scenario = problem.scenario
    if not scenario.batteries:
        return []
    verdict, resting = check(problem, schedule), check(problem, schedule._replace(battery_kw=None))
    use, hours = verdict.batteries, problem.step_hours
    sentences = [
        f"The battery {battery.id} gives {number(kw.clip(0).sum() * hours)} kWh and takes "
        f"{number((-kw).clip(0).sum() * hours)} kWh. It begins with {number(kwh[0])} kWh and ends "
        f"with {number(max(0.0, round(kwh[-1], 6)))} kWh."
        for battery, kw, kwh in zip(scenario.batteries, use.kw, use.kwh, strict=True)
    ]
    without = [f"the peak demand would be {number(resting.figures.peak_demand_kw)} kW"]
    if (saved := resting.figures.cost - verdict.figures.cost) > 0.005:
        without.append(
            f"the cost {number(saved)} {scenario.tariff.currency or ''}".strip() + " higher"
        )
    broken = " A limit would be broken." * (_is_over(resting) and not _is_over(verdict))
    return [*sentences, f"With the same starts and no battery, {' and '.join(without)}.{broken}"]


def _is_over(verdict: CheckedSchedule) -> bool:
    pairs = (verdict.load_kw, verdict.limit_kw), (verdict.demand_kw, verdict.demand_limit_kw)
    return any(excess_kw(*pair).any() for pair in pairs)
