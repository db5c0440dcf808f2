"""Generated cities and fleets, and the traffic models that drive them."""
