"""Meters, PLCs and switches as plants have them: their topics mapped to machines."""
