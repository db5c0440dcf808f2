"""Spatial queries on a network: nearby roads, areas, streets by name, and spans of road."""
