"""Steers batteries and pausable loads by the live rule, and tells the guard what they can give."""
