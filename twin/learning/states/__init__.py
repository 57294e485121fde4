"""Off, idle and working, told apart by power."""
