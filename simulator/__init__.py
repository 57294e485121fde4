"""A plant on a virtual clock, replay of history, and sweeps."""
