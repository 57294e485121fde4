"""What-if on a plant's history, for the command line and the page. `simulator.replay` runs it."""
