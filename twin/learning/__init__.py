"""Learns a plant from its meters. Importing this does not load numba."""

from twin.learning.learner import Learner
from twin.learning.learnt import Learnt
from twin.learning.records import Drift, LearntMachine, Profile

__all__ = ["Drift", "Learner", "Learnt", "LearntMachine", "Profile"]
