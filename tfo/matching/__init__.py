"""Map matching: fix by fix for live vehicles, and whole traces for quotes."""
