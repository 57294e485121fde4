"""The plain checker. It is the definition of the figures; kernels are tested against it."""

from twin.accounting.check import CheckedSchedule, check
from twin.accounting.plans import to_plan, to_schedule

__all__ = ["CheckedSchedule", "check", "to_plan", "to_schedule"]
