"""What a site's bills were, and what a lower peak would save, from a main meter alone."""
