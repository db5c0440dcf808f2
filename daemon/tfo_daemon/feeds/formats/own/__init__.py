"""Formats that hold our own incident fields: JSON, GeoJSON and sheets."""
