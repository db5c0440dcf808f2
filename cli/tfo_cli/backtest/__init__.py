"""What TFO would have said on a fleet's own log."""
