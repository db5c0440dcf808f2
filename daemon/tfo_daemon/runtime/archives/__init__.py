"""What a region keeps of its past: its ended trips, their report, and its journal."""
