"""Routing vehicles at once, between cycles, and making their assignments."""
