"""Incident and position feeds: their formats, and polling them."""
