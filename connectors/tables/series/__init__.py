"""Tables of values over time: power, energy, prices and carbon intensity."""
