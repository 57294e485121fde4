"""The default method: a small population whose children are improved by local search."""
