"""What a person should know or do, one incident at a time."""
