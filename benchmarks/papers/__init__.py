"""The published methods beside their papers and `memetic`. It writes docs/methods.md."""
