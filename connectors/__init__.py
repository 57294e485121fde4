"""The outside world: brokers, meters, stores, files and notifications."""
