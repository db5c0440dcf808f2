"""The trip's state machine, and the reports that drive it."""
