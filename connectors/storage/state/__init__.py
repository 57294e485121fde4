"""What a daemon keeps in its own folder, so that it comes back as it was."""
