"""Turning idle machines off, and waking those that we turned off."""
