"""Observing vehicles: fixes go in; the place on the route, arrivals, turn times, queues and timeouts come out."""
