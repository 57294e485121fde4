"""When to search, what to ask for, and the timetable that the line is told."""
