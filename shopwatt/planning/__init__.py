"""What `shopwatt plan` shows: its progress, and its summary."""
