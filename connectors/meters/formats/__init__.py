"""Readers that turn a device's payload into records."""
