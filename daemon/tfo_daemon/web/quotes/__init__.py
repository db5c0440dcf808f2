"""Quotes, in version 1 of OSRM's HTTP API."""
