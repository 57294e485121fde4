"""Batteries and pausable loads: plans against an exact model, and the live rule against peers."""
