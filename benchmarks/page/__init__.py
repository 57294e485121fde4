"""How fast the page draws a large plant."""
