"""The simulator at work: replays and sweeps, a plant on a broker, and the demo."""
