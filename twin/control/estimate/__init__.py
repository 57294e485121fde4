"""What is going on now: from cleaned readings and a log of facts to a `PlantState`."""
