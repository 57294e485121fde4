"""Schedules with explicit starts and turn-offs: the exact cost, and the search on it."""
