"""The bill against its peer, the speed of an assessment, and the warning of a new peak."""
