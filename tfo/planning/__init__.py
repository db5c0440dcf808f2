"""One planning step over a fleet, live or offline."""
