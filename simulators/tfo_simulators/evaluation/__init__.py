"""`tfo evaluate`: policies compared on identical trips, generated on a map or from a published SUMO scenario."""
