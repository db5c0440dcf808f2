"""Traffic flow optimisation: maps, routing, the congestion model and its solvers."""
