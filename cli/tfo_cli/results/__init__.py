"""The report on a fleet's trips, as people read it."""
