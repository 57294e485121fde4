"""Predicts a run from the runs before it: of the same work, of other work, and on sisters."""
