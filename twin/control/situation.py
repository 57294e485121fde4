"""All that the controller knows at one instant. Pages are made from it, away from its lock."""

from __future__ import annotations

from dataclasses import dataclass

from twin.control.admission.admit import Admission
from twin.control.billing import BillView
from twin.control.estimate.facts import Fact
from twin.control.estimate.plant_state import PlantState
from twin.control.levers.status import LeversView
from twin.control.messages import Alert, Command, Permit, Revision
from twin.control.plan.residual import Terms
from twin.control.plan.timetable import OffSpan
from twin.control.predict.prediction import Prediction
from twin.control.predict.risks import Risk
from twin.control.state import ControlMode
from twin.model.scenario import Scenario
from twin.tariff.usage import Peak
from twin.telemetry import PowerSeries


@dataclass(frozen=True, eq=False)
class Situation:
    prediction: Prediction
    risks: list[Risk]
    admission: Admission | None
    """Of the last step."""
    overtaken: bool
    """Something has come in since that step which it did not allow for."""
    mode: ControlMode
    routed: Scenario
    """The scenario with the routings that are in force."""
    terms: Terms
    revision: Revision | None
    permits: dict[str, Permit]
    planned_offs: list[OffSpan]
    ended_offs: list[OffSpan]
    commands: list[Command]
    alerts: list[Alert]
    """Those that are raised, the latest first, and then the latest cleared ones."""
    facts: list[Fact]
    """The bookings, corrections and pins that stand, and can be undone."""
    readings: dict[str, tuple[float, float]]
    """Each meter's last time and kW."""
    metered_feeders: set[str]
    measured: PowerSeries
    peak: Peak
    bill: BillView | None
    levers: LeversView | None
    finished_ts: dict[str, float]
    cancelled_ts: dict[str, float]

    @property
    def state(self) -> PlantState:
        return self.prediction.state
