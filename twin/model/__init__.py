"""Scenarios and plans, and the flat arrays that a scenario compiles to."""
