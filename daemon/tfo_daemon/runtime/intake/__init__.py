"""Positions and incidents on their way to a region's coordinator."""
