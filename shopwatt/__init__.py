"""A streaming digital twin and rescheduler for factories with a constrained supply."""

__version__ = "0.1.0"
