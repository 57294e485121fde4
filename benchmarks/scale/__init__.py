"""How much the daemon takes, and whether it loses any of it."""
