"""The figures that are learnt of a machine and of its work, as they are saved and shown."""

from __future__ import annotations

from typing import Annotated, Literal, NamedTuple

import numpy as np
from pydantic import Field

from twin.model.arrays import Floats
from twin.model.base import Amount, Number, Positive, Strict
from twin.model.scenario import LONGEST_RUN_MINUTES, Mode

VARIED_SPREAD = 0.25
"""Runs whose lengths scatter by more than this share are not of one size."""

Work = tuple[str | None, int | str | None, str | None]
"""A product, an operation by its number or name, and a variant."""
_LEAST_EXPLAINED = 0.8
_MOST_ERROR = 0.25

Share = Annotated[Amount, Field(le=1)]
Count = Annotated[int, Field(ge=0)]
Spread = Annotated[Amount, Field(le=2)]


class SeenRun(Strict):
    """One recent run, for drawing."""

    start_ts: float
    minutes: Amount
    kwh: Amount
    profile_kw: list[Amount]
    set_aside: str | None = None
    """Why it was not used."""


class Sample(NamedTuple):
    """One run as evidence for the next: what it took, against what was ordered and typed."""

    end_ts: Number
    minutes: Positive
    kw: Positive
    typed_minutes: Positive | None = None
    typed_kw: Positive | None = None
    quantity: Positive | None = None
    lead_minutes: Amount = 0
    """How long its set-up or heat-up lasted, if it had one."""
    lead_ratio: Amount = 1
    """The power of that phase over the power of the rest."""
    presumed: bool = False
    """Whether only the plan says which job it was."""


class Cycle(Strict):
    """A pattern that repeats within a run: one piece, or one turn of a thermostat."""

    seconds: Positive
    kwh: Amount
    peak_kw: Amount
    swing_kw: Amount
    """The standard deviation of the power about its level."""
    course: Annotated[list[Amount], Field(min_length=1)] | None = None
    """If there is one cycle for each piece: the power through it, as shares of its mean."""


class Growth(Strict):
    """A run as a fixed part and a part that grows with the order."""

    per: Literal["piece", "typed minute"]
    fixed_minutes: Amount
    minutes_each: Amount
    fixed_kwh: Amount
    kwh_each: Amount


class Profile(Strict):
    """How one operation of one product runs on one machine, for an order of the usual size."""

    machine: str
    product: str | None
    operation: int | None
    """Its position in the route or, where no route was known, its number as it was booked."""
    operation_id: str | None = None
    variant: str | None = None
    """Which of several ways to run it: a speed, a typed length, or a kind of unnamed run."""
    runs: Annotated[int, Field(ge=1)]
    """How many were used."""
    set_aside: dict[str, Count] = {}
    """How many were not, by reason."""
    minutes: Annotated[Positive, Field(le=LONGEST_RUN_MINUTES)]
    kwh: Amount
    profile_kw: Annotated[list[Amount], Field(min_length=1)]
    """The mean power of each minute. It adds up to `kwh`, so a part of a last minute reads low."""
    minutes_spread: Spread | None = None
    """The standard deviation between runs, as a share. None with one run."""
    kw_spread: Spread | None = None
    idle_after_kw: Amount | None = None
    stands_in: bool = False
    """Nothing names this machine's work and all of it is alike, so this serves any product."""
    kwh_per_piece: Amount | None = None
    """With its share of the fixed part, at the order sizes that were seen."""
    growth: Growth | None = None
    """None unless orders of different, known sizes were seen."""
    cycle: Cycle | None = None
    samples: list[Sample] = []
    """The latest runs that were used, oldest first."""
    recent: list[SeenRun] = []

    @property
    def work(self) -> Work:
        """What it is a profile of, on whichever machine."""
        return (
            self.product,
            self.operation_id if self.operation is None else self.operation,
            self.variant,
        )

    @property
    def varies_in_length(self) -> bool:
        """Whether its runs are of orders of different sizes."""
        return (self.minutes_spread or 0) > VARIED_SPREAD

    @property
    def peak_kw(self) -> float:
        """The highest minute."""
        return max(self.profile_kw)

    @property
    def edges(self) -> Floats:
        """The minutes between which `drawn_kw` holds."""
        count, minutes = len(self.profile_kw), snapped_minutes(self.minutes)
        return np.append(np.arange(count), minutes if 0 < count - minutes < 1 else count)

    @property
    def drawn_kw(self) -> Floats:
        """As `profile_kw`, but a part of a last minute at the power that it is drawn at."""
        return np.array(self.profile_kw) / np.diff(self.edges)

    @property
    def label(self) -> str:
        """Its product, operation and variant in words."""
        if self.product is None and (self.variant or "").startswith("recipe "):
            return self.variant or ""
        named = self.operation_id or self.operation
        operation = "" if named is None else f" / {named}"
        variant = f" ({self.variant})" if self.variant else ""
        return f"{self.product or 'unnamed work'}{operation}{variant}"


class Restart(Strict):
    """What it takes to get from off to ready."""

    kwh: Amount
    minutes: Amount
    restarts: Count


class Levels(Strict):
    """The powers and times that tell a machine's states apart."""

    off_below_kw: float | None = None
    """None: off cannot be told from idle."""
    idle_kw: float | None = None
    idle_band_kw: Amount = 0
    """How far idle readings stray either way."""
    working_above_kw: float
    high_kw: float
    pause_seconds: Amount = 0
    """A dip that is no longer than this is part of a run."""
    least_kwh: Amount = 0
    """A burst with less energy is no run."""
    cycle_seconds: Amount = 0
    """The period of its duty cycle, if it has one. The powers here are then means over it."""
    pulse_seconds: Amount = 0
    """A burst that is no longer than this is a pulse at rest, and no run."""
    step_kw: Amount = 0
    """The step of a meter that is so coarse that its readings flicker."""
    books_late: bool = False
    """Whether starts and finishes are stamped when someone gets round to it."""


class Quality(Strict):
    """How good the twin of one machine is. Each prediction was made from earlier runs only."""

    explained_share: Share | None = None
    """Of its energy: in runs that were used, at rest or in restarts."""
    predicted_runs: Count = 0
    minutes_error: Amount | None = None
    """The absolute errors of those predictions, as a share of the true values."""
    kwh_error: Amount | None = None
    kw_error: Amount | None = None
    """Of a run's mean power, which may be well known where its length is not."""
    minutes_coverage: Share | None = None
    """The share of those runs that fell within their 90 % band."""
    kwh_coverage: Share | None = None

    @property
    def misses_energy(self) -> bool:
        """Whether much of what the machine draws is in no profile."""
        return self.explained_share is not None and self.explained_share < _LEAST_EXPLAINED

    @property
    def is_too_sure(self) -> bool:
        """Whether more runs left their bands than chance explains."""
        runs = self.predicted_runs
        covered = min(1 if s is None else s for s in (self.minutes_coverage, self.kwh_coverage))
        return (1 - covered) * runs > 0.1 * runs + 0.75 * runs**0.5 + 0.5

    @property
    def is_vague(self) -> bool:
        """Whether its predictions are far off, though their bands may be honest."""
        return self.predicted_runs >= 3 and (self.kwh_error or 0) > _MOST_ERROR

    @property
    def is_poor(self) -> bool:
        return self.misses_energy or self.is_too_sure or self.is_vague


class LearntMachine(Strict):
    """A machine between its runs. None is what the data cannot show."""

    idle_kw: Amount | None = None
    idle_minutes: Amount = 0
    """How much idling that rests on."""
    idle_peak_kw: Amount | None = None
    """The highest reading that is normal at rest, such as a thermostat's pulse."""
    idle_cycle_seconds: Positive | None = None
    """The period of a duty cycle at rest. `idle_kw` is the mean over it."""
    work_cycle: Cycle | None = None
    """The cycle of the work that it did last, if that has one."""
    off_kw: Amount | None = None
    off_minutes: Amount = 0
    turn_off: Restart | None = None
    break_even_minutes: Amount | None = None
    """The gap above which a turn-off saves energy. Typed values fill in for those not learnt."""
    set_aside: dict[str, Count] = {}
    """Runs that no profile accounts for, by reason."""
    reports_on_change: bool = False
    reading_seconds: Amount | None = None
    quality: Quality = Quality()
    sisters: list[str] = []
    """The machines that the scenario shows to be of the same kind."""
    typed_idle_kw: Amount = 0
    levels: Levels | None = None


class Drift(Strict):
    """A job that draws clearly more than it used to."""

    key: str
    machine: str
    message: str


def variant_of(mode: Mode) -> str:
    """What tells a mode from others for the same product, operation and machine."""
    return mode.speed or f"typed {mode.run_minutes:g} min, {typed_kw(mode):.3g} kW"


def work_of(mode: Mode, product: str | None, operation: int) -> Work:
    """What a run in this mode is learnt as. A recipe runs alike whatever is in the load."""
    if mode.recipe:
        return None, None, f"recipe {mode.recipe}"
    return product, operation, variant_of(mode) if product is None else mode.speed


def typed_kw(mode: Mode) -> float:
    """A mode's mean power."""
    return sum(mode.profile_kw) / len(mode.profile_kw) if mode.profile_kw else mode.kw or 0.0


def snapped_minutes(minutes: float) -> float:
    """Just over a whole minute is noise, and would cost a plan one more step."""
    whole = round(minutes)
    return float(whole) if whole and abs(minutes - whole) <= 0.02 * whole else minutes
