"""Schedules as machine queues with no waiting: the searches where power does not bind."""
