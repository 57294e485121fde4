"""Closed-loop control and replay, measured on a simulated 20-machine plant."""
