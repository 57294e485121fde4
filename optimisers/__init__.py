"""Scenario in, plans out: all the search."""
