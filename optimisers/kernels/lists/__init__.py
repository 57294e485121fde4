"""Schedules as lists of operations: placing them under the limits, and breeding them."""
