"""The `[simulation]` table."""

from __future__ import annotations

from typing import Annotated

from pydantic import Field

from twin.model.base import Amount, Positive, Strict

Chance = Annotated[Amount, Field(le=1)]
Spread = Annotated[Amount, Field(le=0.5)]
PerDay = Annotated[Amount, Field(le=1000)]
Minutes = Annotated[Positive, Field(le=7 * 1440)]


class SimulationSettings(Strict):
    """How the simulated plant differs from its scenario, and what befalls it."""

    seed: Annotated[int, Field(ge=0)] = 0
    speed: Annotated[Positive, Field(le=100_000)] = 1
    """Simulated seconds per real second, on a broker."""
    reading_seconds: Annotated[float, Field(ge=0.1, le=3600)] = 10
    """Meters report this often, and whenever their machine changes state."""
    main_meter: bool = True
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
    rush_orders_per_day: PerDay = 0
    curtailments_per_day: PerDay = 0
    curtailment_minutes: Minutes = 60
    curtailment_notice_minutes: Minutes = 30
    curtailment_share: Chance = 0.7
    """The share of the usual limit that a curtailment leaves."""
