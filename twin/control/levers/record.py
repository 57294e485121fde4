"""What is remembered of batteries and pausable loads across a restart."""

from __future__ import annotations

from dataclasses import dataclass, field

from twin.levers.pauses import PauseRecord


@dataclass
class LeverMonth:
    """What they have done in the open calendar month."""

    month: int = 0
    given_kwh: float = 0
    paused_kwh: float = 0
    pauses: int = 0
    energy_saving: float = 0
    """Less losses and wear, so it is negative where they only cut peaks."""


@dataclass
class LeverRecord:
    pauses: dict[str, PauseRecord] = field(default_factory=dict)
    ignored_ts: dict[str, float] = field(default_factory=dict)
    """Since when each that does not follow has not, by the name of its meter."""
    opened_ts: float = 0
    steered_kwh: float = 0
    """What they have taken out of the interval that opened at `opened_ts`."""
    end_slot: int = 0
    recent_kw: list[float | None] = field(default_factory=list)
    """With `end_slot`, a RecentLoad."""
    peaks_kw: dict[str, tuple[int, float]] = field(default_factory=dict)
    """For each demand charge, the first month of a period and its peak with no levers."""
    month: LeverMonth = field(default_factory=LeverMonth)
