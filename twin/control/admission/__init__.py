"""Decides which starts may go ahead in the next minutes. A run cannot be taken back."""
