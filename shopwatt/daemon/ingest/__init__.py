"""From the broker to disk, and on to the store."""
