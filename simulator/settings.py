"""The `[simulation]` table."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Annotated, Any

from pydantic import Discriminator, Field, Tag, field_validator, model_validator

from twin.errors import InputError
from twin.model.base import Amount, Name, Positive, Strict, unknown
from twin.model.scenario import Machine

Chance = Annotated[Amount, Field(le=1)]
Spread = Annotated[Amount, Field(le=0.5)]
PerDay = Annotated[Amount, Field(le=1000)]
Minutes = Annotated[Positive, Field(le=7 * 1440)]
Delay = Annotated[Amount, Field(le=240)]
SomeMachines = Annotated[
    Annotated[Chance, Tag("<share>")] | Annotated[list[Name], Tag("<ids>")],
    Discriminator(lambda value: "<ids>" if isinstance(value, list) else "<share>"),
]
"""Machines by their ids, or a share of all."""

HABITS: dict[str, dict[str, float | bool]] = {
    "order-sizes": {"order_size_spread": 0.45},
    "uneven-power": {"lead_in_minutes": 3},
    "thermostats": {"thermostats": 0.3, "compressor_share": 0.4},
    "people": {"schedule_delay_minutes": 2, "fetch_minutes": 2.5},
    "late-bookings": {
        "booking_delay_minutes": 4,
        "booking_stamped_late_chance": 0.8,
        "booking_lost_chance": 0.08,
        "booking_early_chance": 0.05,
        "booking_stamp_error_seconds": 15,
    },
    "no-events": {"bookings": False, "switch_events": False, "acknowledgements": False},
    "hand-loading": {"hand_loaded": 0.3},
    "meter-faults": {
        "dropouts_per_day": 4,
        "stuck_meters_per_day": 2,
        "clock_steps_per_day": 2,
        "slow_meters": 0.15,
    },
    "manual-switching": {
        "refusal_chance": 0.05,
        "manual_restart_chance": 0.2,
        "run_down_minutes": 7,
        "switch_events": False,
        "unplanned_runs_per_day": 2,
    },
}
"""Ways in which a real shop differs from a tidy one, each with the settings that it stands for."""


class SimulationSettings(Strict):
    """How the simulated plant differs from its scenario, and what befalls it."""

    seed: Annotated[int, Field(ge=0)] = 0
    speed: Annotated[Positive, Field(le=100_000)] = 1
    """Simulated seconds per real second, on a broker."""
    reading_seconds: Annotated[float, Field(ge=0.1, le=3600)] = 10
    """Meters report this often, and whenever their machine changes state."""
    habits: list[str] = []
    """Each gives several of the keys below a realistic value, unless you set them yourself."""
    main_meter: bool = True
    feeder_meters: bool = True
    follow_schedules: bool = True
    follow_commands: bool = True
    repeat_minutes: Annotated[Minutes, Field(ge=1)] | None = None
    """Order the scenario's jobs again this often."""

    profile_error: Spread = 0.15
    """How far true durations and powers lie from the typed ones, at most, as a share."""
    duration_noise: Spread = 0.1
    """Standard deviation of a duration between runs, as a share."""
    power_noise: Spread = 0.03
    """Standard deviation of a run's power between runs, as a share."""
    meter_noise: Spread = 0.01
    base_noise: Spread = 0.05
    overrun_chance: Chance = 0.02
    """An overrun takes 30 to 80 % longer."""
    late_start_chance: Chance = 0.1
    late_start_minutes: Minutes = 2

    order_size_spread: Annotated[Amount, Field(le=1)] = 0
    """Standard deviation of the size of repeated and rush orders, as a share."""
    lead_in_minutes: Delay = 0
    """A run that is typed as flat begins with a set-up at low power, or a longer heat-up."""
    thermostats: SomeMachines = 0.0
    """Machines that cycle on and off, at work and at rest. A share takes the hungriest at rest."""
    thermostat_minutes: Annotated[float, Field(ge=0.5, le=240)] = 6
    """The usual length of a cycle."""
    compressor_share: Chance = 0
    """The share of the base load that cycles on and off."""
    hand_loaded: SomeMachines = 0.0
    """Machines that fall to idle power for 4 to 40 seconds after each piece."""

    schedule_delay_minutes: Delay = 0
    """People read a schedule this long after it is published."""
    fetch_minutes: Delay = 0
    """The mean time from deciding on a run to starting it. No schedule stops it meanwhile."""
    bookings: bool = True
    """Whether `started`, `finished`, `down` and `up` are sent at all."""
    booking_delay_minutes: Delay = 0
    """The mean time until one is entered."""
    booking_stamped_late_chance: Chance = 0
    """That it then carries the time of its entry, not that of the event."""
    booking_stamp_error_seconds: Annotated[Amount, Field(le=86_400)] = 0
    """Its time is wrong by up to this much, either way."""
    booking_lost_chance: Chance = 0
    booking_early_chance: Chance = 0
    """That a start is booked while the work is fetched, or a finish up to five minutes early."""
    unplanned_runs_per_day: PerDay = 0
    """Runs that nobody ordered and nobody books, such as rework."""

    switch_events: bool = True
    """Whether `off` and `on` are sent. Without them only the meter shows a restart."""
    acknowledgements: bool = True
    """Whether commands are answered."""
    run_down_minutes: Delay = 0
    """A machine goes on drawing its idle power for this long after it is turned off."""
    refusal_chance: Chance = 0
    """That an operator refuses a turn-off."""
    manual_restart_chance: Chance = 0
    """That an operator restarts a machine within 20 minutes of its turn-off."""

    breakdowns_per_day: PerDay = 0
    """In the whole plant, as are the other rates."""
    breakdown_minutes: Minutes = 40
    dropouts_per_day: PerDay = 0
    """Times that a meter falls silent."""
    dropout_minutes: Minutes = 15
    """The mean length of any meter fault."""
    stuck_meters_per_day: PerDay = 0
    """Times that a meter keeps repeating its last value."""
    clock_steps_per_day: PerDay = 0
    """Times that a meter's clock steps back by an hour for a while."""
    slow_meters: SomeMachines = 0.0
    """Machines whose meters report only every `slow_meter_seconds`."""
    slow_meter_seconds: Annotated[float, Field(ge=1, le=3600)] = 600
    rush_orders_per_day: PerDay = 0
    curtailments_per_day: PerDay = 0
    curtailment_minutes: Minutes = 60
    curtailment_notice_minutes: Minutes = 30
    curtailment_share: Chance = 0.7
    """The share of the usual limit that a curtailment leaves."""

    @model_validator(mode="before")
    @classmethod
    def _fill_in_habits(cls, data: Any) -> Any:
        habits = data.get("habits") if isinstance(data, dict) else None
        for name in habits if isinstance(habits, list | tuple) else ():
            data = HABITS.get(str(name), {}) | data
        return data

    @field_validator("habits")
    @classmethod
    def _habits_exist(cls, habits: list[str]) -> list[str]:
        for name in habits:
            if name not in HABITS:
                raise ValueError(unknown("habit", name, list(HABITS)))
        return habits

    def chosen(self, key: str, machines: Sequence[Machine]) -> set[str]:
        """The ids that the setting `key` names. A share takes the first of `machines`."""
        value, ids = getattr(self, key), [machine.id for machine in machines]
        if not isinstance(value, list):
            return set(ids[: math.ceil(value * len(ids) - 1e-9)])
        for name in value:
            if name not in ids:
                raise InputError(unknown("machine", name, ids), place=f"simulation.{key}")
        return set(value)
