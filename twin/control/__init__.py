"""The controller: live state and time in, plans, commands and alerts out."""
