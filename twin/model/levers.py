"""Batteries and pausable loads: what can lower the site's load without moving a job."""

from __future__ import annotations

from typing import Annotated, Self

from pydantic import Field, model_validator

from twin.errors import InputError
from twin.model.base import Amount, Name, Positive, Strict


class Battery(Strict):
    """A battery behind the main meter. Its power is positive when it discharges."""

    id: Name
    kwh: Positive
    """The usable capacity."""
    kw: Positive
    """The most that it gives or takes, at its terminals."""
    efficiency: Annotated[Positive, Field(le=1)] = 1
    """The share that is kept each way, such as 0.95."""
    initial_kwh: Amount | None = None
    """What it holds at minute 0. Default: full."""
    final_kwh: Amount = 0
    """What a plan must leave in it."""
    wear_per_kwh: Amount = 0
    """The cost of each kWh that it gives out."""

    @model_validator(mode="after")
    def _charge_fits(self) -> Self:
        for key, kwh in (("initial_kwh", self.opening_kwh), ("final_kwh", self.final_kwh)):
            if kwh > self.kwh:
                raise InputError(f"is more than the battery's {self.kwh:g} kWh", place=key)
        return self

    @property
    def opening_kwh(self) -> float:
        """What it holds at minute 0."""
        return self.kwh if self.initial_kwh is None else self.initial_kwh


class PausableLoad(Strict):
    """A load such as a chiller, which may be paused and makes up the energy afterwards."""

    id: Name
    kw: Positive
    """Its mean draw, which is not part of `base_kw`."""
    max_off_minutes: Positive
    """The longest pause."""
    min_on_minutes: Amount = 0
    """The least time from the end of one pause to the next."""
    priority: int = 0
    """The lowest is paused first, and among equals the first that is listed."""
    rebound: Positive = 0.5
    """How much more it draws while it makes up a pause, as a share of `kw`."""
