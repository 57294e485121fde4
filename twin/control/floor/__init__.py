"""What the controller knows of the plant now."""
