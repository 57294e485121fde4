"""Drives the controller: its inputs, its solves, and what it says."""
