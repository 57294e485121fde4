"""The scenario: a plant, its supply, its jobs and what a good plan means."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo, available_timezones

from pydantic import Discriminator, Field, Tag, field_validator, model_validator

from twin.errors import InputError
from twin.model.base import Amount, Moment, Name, Number, Positive, Strict, unknown
from twin.model.calendar import Shift
from twin.model.timebase import Timebase
from twin.telemetry import SITE

MOST_OPERATIONS = 200_000
LONGEST_RUN_MINUTES = 60 * 24 * 90


def _series_form(value: Any) -> str:
    if isinstance(value, list | tuple):
        return "<pairs>"
    return "<path>" if isinstance(value, str) else "<table>" if _is_table(value) else "<number>"


def _is_table(value: Any) -> bool:
    return isinstance(value, dict | TableSource)


class TableSource(Strict):
    """A series in a table that needs options to be read."""

    file: str
    options: dict[str, str | float | bool] = {}
    """The table reader's options, such as `column` and `unit`."""


Series = Annotated[
    Annotated[Number, Tag("<number>")]
    | Annotated[list[tuple[Moment, Number | None]], Tag("<pairs>")]
    | Annotated[str, Tag("<path>")]
    | Annotated[TableSource, Tag("<table>")],
    Discriminator(_series_form),
]
"""A number, pairs that each hold until the next (null: absent again), or a table."""


class Supply(Strict):
    """What the grid allows and charges, and what else the site draws or makes."""

    limit_kw: Series | None = None
    """Cap on the load in every step."""
    demand_limit_kw: Series | None = None
    """Cap on the mean load of each metering interval."""
    demand_minutes: Annotated[int, Field(ge=1, le=1440)] = 15
    """Length of a metering interval. Intervals are aligned to the plant's clock."""
    base_kw: Series | None = None
    """What the rest of the site draws."""
    generation_kw: Series | None = None
    price_per_kwh: Series | None = None
    demand_charge_per_kw: Amount = 0
    carbon_g_per_kwh: Series | None = None
    drawn_kwh: Amount = 0
    """Energy already drawn in the metering interval that is open at minute 0."""
    month_peak_kw: Amount = 0
    """The billing month's peak demand so far. The charge is never for less."""

    @field_validator("limit_kw", "demand_limit_kw")
    @classmethod
    def _limits_are_not_negative(cls, series: Any) -> Any:
        values = [value for _, value in series] if isinstance(series, list) else [series]
        if any(isinstance(value, float) and value < 0 for value in values):
            raise ValueError("a limit cannot be negative")
        return series


SERIES_KEYS = (
    "limit_kw",
    "demand_limit_kw",
    "base_kw",
    "generation_kw",
    "price_per_kwh",
    "carbon_g_per_kwh",
)


class Objective(Strict):
    """The weight of each figure, in the figure's own unit."""

    makespan_minutes: Amount = 0
    weighted_tardiness_minutes: Amount = 0
    energy_kwh: Amount = 0
    idle_kwh: Amount = 0
    peak_kw: Amount = 0
    peak_demand_kw: Amount = 0
    variance_kw2: Amount = 0
    cost: Amount = 0
    carbon_kg: Amount = 0
    shifted_minutes: Amount = 0


DEFAULT_OBJECTIVE = Objective(
    weighted_tardiness_minutes=1, cost=1, makespan_minutes=0.02, idle_kwh=0.1, shifted_minutes=0.005
)


class TurnOffRule(Strict):
    """A machine's consent to being turned off, and what a restart takes."""

    kwh: Amount
    """Energy of one restart."""
    minutes: Amount = 0
    """Length of one restart."""
    min_gap_minutes: Amount = 0
    """Shortest time from off to ready."""
    allowance: Amount = 0
    """A turn-off must save more than `(1 + allowance) * kwh`, unless a limit needs it."""
    min_on_minutes: Amount = 0
    """Shortest time from ready to the next turn-off."""
    max_per_day: Annotated[int, Field(ge=0, le=100_000)] | None = None
    """Most turn-offs that may begin within any 24 hours."""


class Changeover(Strict):
    """Minutes at idle power directly before a run of `to` that follows a run of `from`."""

    from_: Name = Field(alias="from")
    to: Name
    minutes: Amount


class MachineNow(Strict):
    """A machine's condition at minute 0. A busy machine has an operation pinned at minute 0."""

    state: Literal["on", "off"] = "on"
    since: Moment | None = None
    """When it was turned off, or last became ready. Absent: long ago."""
    last_product: Name | None = None
    """What it ran last, for the first changeover."""
    idle_kw: Amount | None = None
    """What it idles at until its next run, if not the machine's `idle_kw`."""
    turned_off_at: list[Moment] = []
    """Turn-offs of the last 24 hours, which count towards `max_per_day`."""


class Machine(Strict):
    """One machine. It runs one operation at a time."""

    id: Name
    idle_kw: Amount = 0
    off_kw: Amount = 0
    powered: Literal["always", "first_to_last"] = "always"
    turn_off: TurnOffRule | None = None
    """Absent: never turned off."""
    unavailable: list[tuple[Moment, Moment]] = []
    changeovers: list[Changeover] = []
    shifts: list[Shift] | None = None
    """Its own weekly working hours, in place of the plant's. Empty: always open."""
    now: MachineNow | None = None


class Mode(Strict):
    """One way to run an operation: `minutes` at `kw`, or a `profile_kw`."""

    machine: Name
    speed: Name | None = None
    minutes: Annotated[Positive, Field(le=LONGEST_RUN_MINUTES)] | None = None
    """With `profile_kw`, only to say that the profile's last minute is a part of one."""
    kw: Amount | None = None
    profile_kw: Annotated[list[Amount], Field(min_length=1)] | None = None
    """The mean power of each minute of the run."""
    idle_after_kw: Amount | None = None
    minutes_spread: Annotated[Amount, Field(le=2)] | None = None
    """Standard deviation of the duration between runs, as a share of it."""
    kw_spread: Annotated[Amount, Field(le=2)] | None = None
    """Standard deviation of the power between runs, as a share of it."""

    @model_validator(mode="after")
    def _has_one_power(self) -> Self:
        if self.profile_kw is None:
            if self.minutes is None or self.kw is None:
                raise ValueError("a mode needs `minutes` and `kw`, or `profile_kw`")
        elif self.kw is not None:
            raise ValueError("give `kw` or `profile_kw`, not both")
        elif self.minutes is not None and not 0 <= len(self.profile_kw) - self.minutes < 1:
            raise ValueError(
                f"`minutes` is {self.minutes:g}, but `profile_kw` has {len(self.profile_kw)} values"
            )
        return self

    @property
    def run_minutes(self) -> float:
        """The run's length, however it was given."""
        return self.minutes or float(len(self.profile_kw or ()))


class Operation(Strict):
    """One step of a job's route."""

    modes: Annotated[list[Mode], Field(min_length=1)]
    planned_start: Moment | None = None
    """The current schedule."""
    planned_mode: Annotated[int, Field(ge=1)] = 1
    """The mode that the current schedule uses."""
    pinned: bool = False
    """Keep `planned_start` and `planned_mode`, here and earlier in the route, at any cost."""

    @model_validator(mode="after")
    def _plan_is_possible(self) -> Self:
        if self.planned_mode > len(self.modes):
            raise ValueError(f"`planned_mode` is {self.planned_mode} of {len(self.modes)} modes")
        if self.pinned and self.planned_start is None:
            raise ValueError("a pinned operation needs a `planned_start`")
        return self


class Job(Strict):
    """An order: operations in route order."""

    id: Name
    product: Name | None = None
    release: Moment = 0.0
    due: Moment | None = None
    """Soft: lateness counts as tardiness."""
    deadline: Moment | None = None
    """Hard: lateness is a violation."""
    weight: Amount = 1
    operations: Annotated[list[Operation], Field(min_length=1)]


class Scenario(Strict):
    """Everything that a plan is made from and judged by."""

    name: Name = "plant"
    timezone: str = "UTC"
    start: Moment | None = None
    """The time of minute 0."""
    end: Moment | None = None
    """Every operation ends by then."""
    cover_until: Moment | None = None
    """Limits and figures cover at least this long, though work may end later."""
    step_seconds: Annotated[int, Field(ge=1, le=86_400)] = 60
    supply: Supply = Supply()
    objective: Objective = DEFAULT_OBJECTIVE
    shifts: list[Shift] = []
    """Weekly working hours. Empty: always open."""
    machines: list[Machine] = []
    jobs: list[Job] = []

    @field_validator("timezone")
    @classmethod
    def _zone_exists(cls, name: str) -> str:
        zone_named(name)
        return name

    @field_validator("start")
    @classmethod
    def _start_is_a_time(cls, start: Any) -> Any:
        if isinstance(start, float):
            raise ValueError("expected an ISO 8601 time, such as 2026-03-02T06:00")
        return start

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        _refuse_duplicates("machines", (machine.id for machine in self.machines))
        if any(machine.id == SITE for machine in self.machines):
            raise InputError(f"{SITE!r} is the main meter's name", place="machines")
        check_jobs(self.jobs, [machine.id for machine in self.machines])
        return self

    @property
    def zone(self) -> ZoneInfo:
        """The plant's time zone."""
        return ZoneInfo(self.timezone)

    @property
    def timebase(self) -> Timebase:
        """Converts between this scenario's moments, minutes and epoch seconds."""
        return Timebase.of(self.start if isinstance(self.start, datetime) else None, self.zone)

    def shifts_of(self, machine: Machine) -> list[Shift]:
        """A machine's working hours: its own, or else the plant's."""
        return self.shifts if machine.shifts is None else machine.shifts

    def operations(self) -> Iterator[tuple[Job, int, Operation]]:
        """Every operation with its job and its number from 1, in the order of the arrays."""
        for job in self.jobs:
            for number, operation in enumerate(job.operations, 1):
                yield job, number, operation


def zone_named(name: str) -> ZoneInfo:
    """The IANA time zone of that name."""
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise InputError(unknown("time zone", name, sorted(available_timezones()))) from None


def check_jobs(jobs: Sequence[Job], machine_ids: Sequence[str]) -> None:
    """Refuse duplicate jobs, unknown machines, and more operations than can be planned."""
    _refuse_duplicates("jobs", (job.id for job in jobs))
    count = sum(len(job.operations) for job in jobs)
    if count > MOST_OPERATIONS:
        raise InputError(f"{count:,} operations; the most is {MOST_OPERATIONS:,}", place="jobs")
    known = set(machine_ids)
    for job in jobs:
        for number, operation in enumerate(job.operations, 1):
            for choice, mode in enumerate(operation.modes, 1):
                if mode.machine not in known:
                    raise InputError(
                        unknown("machine", mode.machine, machine_ids),
                        place=f"jobs[{job.id!r}].operations[{number}].modes[{choice}].machine",
                    )


def _refuse_duplicates(place: str, ids: Iterable[str]) -> None:
    for name, count in Counter(ids).items():
        if count > 1:
            raise InputError(f"duplicate id {name!r}, used {count} times", place=place)
