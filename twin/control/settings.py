"""The `[control]` table."""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import Field

from twin.model.base import Amount, Name, Positive, Strict

Share = Annotated[float, Field(gt=0, lt=1)]


class ControlSettings(Strict):
    """How the controller decides."""

    mode: Literal["advise", "command"] = "advise"
    """`advise` sends plans and alerts only. `command` also switches machines."""
    every_seconds: Positive = 60
    solve_seconds: Positive = 2
    solve_evaluations: Annotated[int, Field(ge=1)] | None = None
    """A budget in evaluations in place of `solve_seconds`, which makes decisions repeatable."""
    threads: Annotated[int, Field(ge=1, le=256)] = 1
    seed: Annotated[int, Field(ge=0)] = 0
    method: str = "memetic"
    parameters: dict[str, float | int | bool | str] = {}
    """The method's own parameters."""
    calibrate_seconds: Positive = 300
    """How often the learnt values are refreshed."""
    risk_level: Share = 0.4
    """The supply is at risk when an interval's chance of a breach is above this."""
    watch_minutes: Annotated[float, Field(ge=15, le=1440)] = 45
    """How far ahead the guard looks at least."""
    far_risk_level: Share = 0.8
    """It no longer has any effect."""
    forecast_minutes: Annotated[float, Field(ge=15, le=7 * 1440)] = 480
    guard_level: Share = 0.006
    """A start is held when it would take a chance of a breach above this."""
    notice_seconds: Annotated[Amount, Field(le=3600)] = 130
    """How long the line may take to read a change."""
    frozen_minutes: Amount = 10
    """Starts this near stay as they are, unless a limit needs them to move."""
    move_cost: Amount = 0.2
    """The least weight of `shifted_minutes` in a re-plan."""
    replan_minutes: Amount = 10
    """The least time between re-plans, unless news from outside calls for one."""
    improve: bool = False
    """Also adopt a better plan when nothing is at risk."""
    improve_gain: Share = 0.05
    """The share of the objective that such a plan must save."""
    repair_minutes: Positive = 60
    """How long a machine that breaks down is expected to stay down."""
    replan_for_breakdowns: bool = True
    """False: a breakdown brings a new plan only if it puts a limit or a wait at risk."""
    stale_seconds: Positive = 180
    """A meter that is silent for longer is stale."""
    unmetered: list[Name] = []
    """Machines that report nothing, and are taken to follow the plan."""
    command_seconds: Positive = 60
    """How long a command is valid."""
    rest_seconds: dict[Name, Annotated[Amount, Field(le=86_400)]] = {}
    """Per machine, how long it must rest before a turn-off, in place of five minutes. Shorten it
    only where the machine's own signal of its state can be trusted."""
    permit_seconds: Annotated[Positive, Field(ge=10, le=3600)] = 300
    """How long a permit is valid. It is renewed when half of that is left."""
    longest_off_minutes: Annotated[Positive, Field(le=30 * 1440)] = 720
    """Every turn-off names a time to be ready again, at most this far ahead."""
    respect_minutes: Amount = 240
    """How long a machine is left on after it refuses a turn-off or someone restarts it."""

    @property
    def notes(self) -> list[str]:
        """What has been set to no effect."""
        retired = {"far_risk_level": "holds now answer a risk that is far ahead"}
        return [
            f"control.{key} no longer has any effect, because {why}. You can remove it."
            for key, why in retired.items()
            if getattr(self, key) != type(self).model_fields[key].default
        ]
