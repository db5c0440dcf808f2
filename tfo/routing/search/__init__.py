"""Shortest-path searches: CCH queries, time-dependent A*, alternative routes and the Valhalla adapter."""
