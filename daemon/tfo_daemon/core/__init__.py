"""The decision logic: synchronous, with no I/O and no clock of its own. `Coordinator` is its door."""
