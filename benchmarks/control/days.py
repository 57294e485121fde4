"""The benchmark's plant and its seeded days."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from datetime import date, datetime, time, timedelta

from optimisers.methods import optimiser
from simulator.plant import SimulatedPlant
from simulator.plant.order_sizes import resized
from simulator.plant.script import drawn_script
from simulator.plant.truth import draws
from simulator.policies.controlled import Controlled
from simulator.recorder import record
from simulator.settings import SimulationSettings
from simulator.shop import LARGE_SHOP, shop_machines, shop_orders
from twin.accounting import to_plan
from twin.control.messages import Message
from twin.control.settings import ControlSettings
from twin.history import GrowingHistory
from twin.model.compile import compile_problem
from twin.model.scenario import Job, Mode, Objective, Scenario, Supply
from twin.search import Budget

FIRST_DAY = date(2026, 4, 6)
DEMAND_LIMIT_KW = 380.0
ORDERS = 88
ORDER_MINUTES = 840
"""Orders are released, and faults happen, from 06:00 for this long."""
DAY_SECONDS = 86_400
USUAL_HABITS = ("order-sizes", "uneven-power", "thermostats", "people", "late-bookings")
_PLAN_EVALUATIONS = 50_000


def plant_settings(seed: int, habits: Sequence[str]) -> SimulationSettings:
    """The rates are per 24 hours, of which `ORDER_MINUTES` see any."""
    return SimulationSettings(
        seed=seed,
        habits=list(habits),
        reading_seconds=20,
        duration_noise=0.1,
        refusal_chance=0.05,
        manual_restart_chance=0.05,
        breakdowns_per_day=4,
        dropouts_per_day=2,
        rush_orders_per_day=5,
        curtailments_per_day=1.5,
        curtailment_share=0.75,
    )


def day_scenario(settings: SimulationSettings, day: date, hour: int = 6) -> Scenario:
    """A day's orders, with the schedule of a planner who minds due dates and ignores power."""
    seed = settings.seed
    draw = draws(seed, "releases", day)
    # Material is issued every two hours, which is what makes machines start together.
    waves = range(0, ORDER_MINUTES, 120)
    releases = sorted(float(draw.choice(waves)) for _ in range(ORDERS))
    orders = shop_orders(LARGE_SHOP, seed, f"{day:%m%d}-", releases, (1.6, 2.8))
    careless = Scenario(
        name="benchmark",
        timezone="Europe/Berlin",
        start=datetime.combine(day, time(hour)),
        objective=Objective(weighted_tardiness_minutes=1, makespan_minutes=0.1),
        machines=[m.model_copy(update={"turn_off": None}) for m in shop_machines(LARGE_SHOP)],
        jobs=[as_typed(order, settings) for order in orders],
    )
    problem = compile_problem(careless)
    schedule = optimiser("memetic", {})(problem, Budget(evaluations=_PLAN_EVALUATIONS, seed=seed))
    planned = iter(to_plan(problem, schedule).operations)
    jobs = []
    for job in careless.jobs:
        operations = [
            operation.model_copy(update={"planned_start": at.start_minute, "planned_mode": at.mode})
            for operation, at in zip(job.operations, planned, strict=False)
        ]
        jobs.append(job.model_copy(update={"operations": operations}))
    return Scenario(
        name=careless.name,
        timezone=careless.timezone,
        start=careless.start,
        supply=Supply(
            demand_limit_kw=DEMAND_LIMIT_KW, base_kw=40, price_per_kwh=0.2, carbon_g_per_kwh=380
        ),
        machines=shop_machines(LARGE_SHOP),
        jobs=jobs,
    )


def as_typed(order: Job, settings: SimulationSettings) -> Job:
    """At its own size, with a due date to match. Where power is uneven, only its mean is typed."""

    def minutes(job: Job) -> float:
        return sum(operation.modes[0].run_minutes for operation in job.operations)

    def flat(mode: Mode) -> Mode:
        kw = mode.profile_kw or [mode.kw or 0.0]
        return Mode(machine=mode.machine, minutes=mode.run_minutes, kw=round(sum(kw) / len(kw), 1))

    job = resized(order, settings)
    assert isinstance(job.due, float) and isinstance(job.release, float)
    due = job.release + round((job.due - job.release) * minutes(job) / minutes(order))
    operations = job.operations
    if settings.lead_in_minutes:
        operations = [op.model_copy(update={"modes": [*map(flat, op.modes)]}) for op in operations]
    return job.model_copy(update={"due": due, "operations": operations})


def day_plant(scenario: Scenario, settings: SimulationSettings) -> SimulatedPlant:
    """The plant on that day. Its faults and its runs are the same under every policy."""
    since_ts = scenario.timebase.ts(0)
    script = drawn_script(scenario, settings, since_ts, since_ts + ORDER_MINUTES * 60)
    return SimulatedPlant(scenario, settings, script=script)


def day_before(scenario: Scenario, settings: SimulationSettings) -> GrowingHistory:
    """An uncontrolled day of other orders, which is all that shopwatt has learnt from."""
    assert isinstance(scenario.start, datetime)
    start = scenario.start - timedelta(days=1)
    before = day_scenario(settings, start.date(), start.hour)
    seconds = scenario.timebase.ts(0) - before.timebase.ts(0)
    return record(day_plant(before, settings), seconds)


def controlled(
    scenario: Scenario,
    settings: SimulationSettings,
    control: ControlSettings,
    listener: Callable[[Message, float], None] | None = None,
) -> Controlled:
    """shopwatt as a policy at the start of that day. A given `solve_seconds` passes in a search."""
    method = optimiser(control.method, control.parameters)
    past = day_before(scenario, settings)
    policy = Controlled(scenario, control, method, scenario.timebase.ts(0), past, listener)
    if "solve_seconds" in control.model_fields_set:
        policy.search_seconds = control.solve_seconds
    return policy
