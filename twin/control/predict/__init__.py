"""What will happen: the one prediction, holds included, and samples of its load."""
