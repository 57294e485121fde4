"""The JSON API: reading the plant, acting on it, and asking what if."""
