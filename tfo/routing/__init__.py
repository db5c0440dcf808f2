"""Fastest and alternative routes."""
