"""A SUMO scenario as its authors published it, in which a share of the cars is the fleet."""
