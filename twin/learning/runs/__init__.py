"""Runs: which there were, what they were of, and the profile that they share."""
