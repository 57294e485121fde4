"""From a file to a header, and from cells to numbers and times."""
