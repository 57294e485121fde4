"""From the state of the floor to a risk, a hold or a new plan."""
