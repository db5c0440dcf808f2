"""Routing around closures and timed rules, and explaining why a destination cannot be reached."""
