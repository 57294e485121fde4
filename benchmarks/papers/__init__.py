"""The published methods beside their papers and `memetic`, as Markdown tables."""
