"""Estimates a turning operation's power before there is any telemetry (Dai et al., 3.2).

Its energy is (1 + α) × cutting + basic + friction (equation 4).

Equations 5 to 7 are rebuilt from the paper's list of symbols, so they may differ from the printed
ones. Cutting power is tangential force × cutting speed + axial force × feed speed. Without a
measured force, it is specific force × depth × feed. The paper gives no value for the loss α. Basic
power is that of the spindle turning freely. Friction is 0.452 kJ/cm³ × removal rate + 0.746 kW,
which the paper gives for 0.3 cm³/s and above.
"""

from __future__ import annotations

import math
from typing import NamedTuple, Self

from pydantic import model_validator

from twin.model.base import Amount, Positive, Strict

EFFICIENT_CM3_PER_SECOND = 0.3
"""The removal rate above which the paper's friction coefficients hold."""


class Cut(Strict):
    """A turning operation at one spindle speed."""

    spindle_rpm: Positive
    unload_kw: Amount
    """What the machine draws with its spindle at this speed and nothing being cut."""
    diameter_mm: Positive
    """The mean diameter at the tool."""
    length_mm: Positive
    """How far the tool feeds, over all passes."""
    depth_mm: Positive
    feed_mm: Positive
    """Per revolution."""
    specific_force: Positive | None = None
    """The material's handbook value in N/mm², for when no tangential force was measured."""
    tangential_force_n: Positive | None = None
    axial_force_n: Amount = 0
    load_loss: Amount = 0.2
    """The drives' extra loss under load, as a share of the cutting power: the paper's α."""
    friction_kj_per_cm3: Amount = 0.452
    friction_kw: Amount = 0.746

    @model_validator(mode="after")
    def _is_possible(self) -> Self:
        if (self.specific_force is None) == (self.tangential_force_n is None):
            raise ValueError("give either a specific force or a tangential force")
        if self.depth_mm > self.diameter_mm:
            raise ValueError("the depth of cut is more than the diameter")
        return self


class CutEstimate(NamedTuple):
    """A cut's duration, and its mean power by cause."""

    minutes: float
    removal_cm3_per_second: float
    cutting_kw: float
    """With the drives' loss."""
    basic_kw: float
    friction_kw: float

    @property
    def kw(self) -> float:
        return self.cutting_kw + self.basic_kw + self.friction_kw

    @property
    def kwh(self) -> float:
        return self.kw * self.minutes / 60


def estimate(cut: Cut) -> CutEstimate:
    """Equations 4 to 7, divided by the cut's duration."""
    feed_mm_per_second = cut.feed_mm * cut.spindle_rpm / 60
    speed_mm_per_second = math.pi * cut.diameter_mm * cut.spindle_rpm / 60
    chip_mm2 = cut.depth_mm * cut.feed_mm
    tangential_n = cut.tangential_force_n or (cut.specific_force or 0) * chip_mm2
    tool_kw = (tangential_n * speed_mm_per_second + cut.axial_force_n * feed_mm_per_second) / 1e6
    removal = chip_mm2 * speed_mm_per_second / 1000
    return CutEstimate(
        minutes=cut.length_mm / cut.feed_mm / cut.spindle_rpm,
        removal_cm3_per_second=removal,
        cutting_kw=(1 + cut.load_loss) * tool_kw,
        basic_kw=cut.unload_kw,
        # (β0 + β1 / rate) kJ for each cm³, at `rate` cm³ a second.
        friction_kw=cut.friction_kj_per_cm3 * removal + cut.friction_kw,
    )
