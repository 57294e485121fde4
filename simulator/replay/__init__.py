"""What-if on history: rebuild a period, and run it again under each policy."""
