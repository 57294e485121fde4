"""The scenario: a plant, its supply, its jobs and what a good plan means."""

from __future__ import annotations

from collections.abc import Iterator
from datetime import datetime
from typing import Annotated, Any, Self
from zoneinfo import ZoneInfo, available_timezones

from pydantic import Field, field_validator, model_validator

from twin.errors import InputError
from twin.model.base import Amount, Date, Moment, Name, Strict, refuse_duplicates, unknown
from twin.model.calendar import ALL_DAY, Calendar, Shift, without_breaks
from twin.model.changeovers import Changeover
from twin.model.job_writer import MOST_OPERATIONS, JobWriter, check_jobs, check_predecessors
from twin.model.jobs import LONGEST_RUN_MINUTES, Job, Mode, Need, Operation, Progress, Routing
from twin.model.levers import Battery, PausableLoad
from twin.model.machines import Machine, MachineNow, Resource, TurnOffRule
from twin.model.supply import SERIES_KEYS, Feeder, Series, Supply, TableSource
from twin.model.timebase import Timebase
from twin.names import SITE
from twin.tariff.model import Tariff

__all__ = [
    "DEFAULT_OBJECTIVE",
    "LONGEST_RUN_MINUTES",
    "MOST_OPERATIONS",
    "SERIES_KEYS",
    "Changeover",
    "Feeder",
    "Job",
    "Machine",
    "MachineNow",
    "Mode",
    "Need",
    "Objective",
    "Operation",
    "Progress",
    "Resource",
    "Routing",
    "Scenario",
    "Series",
    "Supply",
    "TableSource",
    "TurnOffRule",
    "check_jobs",
    "zone_named",
]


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


class Scenario(Strict):
    """Everything that a plan is made from and judged by.

    Once validated, its jobs are written out: each has its operations, and each mode names one
    machine, has a power, and lasts as long as the job's quantity takes.
    """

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
    tariff: Tariff = Tariff()
    objective: Objective = DEFAULT_OBJECTIVE
    shifts: list[Shift] = []
    """Weekly working hours. Empty: always open."""
    holidays: list[Date] = []
    """No shift begins on these days. A plant without shifts is closed for the whole day."""
    machines: list[Machine] = []
    resources: list[Resource] = []
    feeders: list[Feeder] = []
    batteries: list[Battery] = []
    loads: list[PausableLoad] = []
    routings: list[Routing] = []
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
        for place in ("machines", "resources", "feeders", "batteries", "loads"):
            refuse_duplicates(place, (each.id for each in getattr(self, place)))
        refuse_duplicates("routings", (routing.product for routing in self.routings), "product")
        if any(machine.id == SITE for machine in self.machines):
            raise InputError(f"{SITE!r} is the main meter's name", place="machines")
        writer = self._job_writer()
        writer.check_routings()
        writer.check_changeovers()
        jobs = [writer.write_out(job) for job in self.jobs]
        check_jobs(jobs, [machine.id for machine in self.machines])
        check_predecessors(jobs)
        writer.check_recipes(jobs)
        # The model is frozen to its users; this is still its construction.
        self.__dict__.update(jobs=jobs, feeders=[writer.feeder(each) for each in self.feeders])
        return self

    def _job_writer(self) -> JobWriter:
        return JobWriter(self.machines, self.resources, self.routings)

    def write_out(self, job: Job) -> Job:
        """A job that arrives later, written out as this scenario's own are. Raises InputError.

        Its `after` is not checked, since only the caller knows which jobs there are by now.
        """
        writer = self._job_writer()
        job = writer.write_out(job)
        writer.check_recipes([*(each for each in self.jobs if each.id != job.id), job])
        return job

    @property
    def zone(self) -> ZoneInfo:
        """The plant's time zone."""
        return ZoneInfo(self.timezone)

    @property
    def timebase(self) -> Timebase:
        """Converts between this scenario's moments, minutes and epoch seconds."""
        return Timebase.of(self.start if isinstance(self.start, datetime) else None, self.zone)

    @property
    def loads_kw(self) -> float:
        """The mean draw of the pausable loads, which a plan counts beside `base_kw`."""
        return sum(load.kw for load in self.loads)

    def shifts_of(self, owner: Machine | Resource) -> list[Shift]:
        """A machine's or a resource's working hours: its own, or else the plant's."""
        if owner.shifts is not None:
            return owner.shifts
        return ALL_DAY if self.holidays and not self.shifts else self.shifts

    def calendar_of(self, owner: Machine | Resource) -> Calendar:
        """When a machine or a resource works, and what a break does to a machine's runs."""
        rule = owner.at_shift_end if isinstance(owner, Machine) else "avoid"
        return Calendar(self.shifts_of(owner), self.zone, rule, self.holidays)

    def powered_hours(self, machine: Machine) -> Calendar | None:
        """When people have a machine on, if that is only during its shifts."""
        if machine.powered != "in_shifts" or not (shifts := self.shifts_of(machine)):
            return None
        return Calendar(without_breaks(shifts), self.zone, holidays=self.holidays)

    def family_of(self, product: str | None) -> str | None:
        """The set-up family that a product's routing gives it, or else its first job."""
        owners: list[Routing | Job] = [*self.routings, *self.jobs]
        return next((each.family for each in owners if each.product == product), None)

    def operations(self) -> Iterator[tuple[Job, int, Operation]]:
        """Every operation with its job and its position, finished and outside ones too."""
        for job in self.jobs:
            for number, operation in enumerate(job.operations, 1):
                yield job, number, operation


def zone_named(name: str) -> ZoneInfo:
    """The IANA time zone of that name."""
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise InputError(unknown("time zone", name, sorted(available_timezones()))) from None
