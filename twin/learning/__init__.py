"""Learns a plant from its meters. Importing this does not load numba."""

from twin.learning.learnt import Drift, Learnt, LearntMachine, Profile
from twin.learning.states.live import RunDetector

__all__ = ["Drift", "Learnt", "LearntMachine", "Profile", "RunDetector"]
