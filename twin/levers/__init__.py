"""Batteries and pausable loads: the best dispatch with foresight, and the live rule without."""
