"""Calibration and forecasts against measured data and simulated truth."""
