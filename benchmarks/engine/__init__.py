"""The engine beside OR-Tools CP-SAT, on generated cases and on public instances."""
