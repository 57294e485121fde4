"""The name that scenarios and telemetry both reserve."""

SITE = "@site"
"""The main meter's name wherever a machine's would stand."""
