"""The ways of running a plant that a replay sets side by side."""
