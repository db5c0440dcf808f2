"""Turn-by-turn instructions, in the shape that OSRM gives its steps."""
