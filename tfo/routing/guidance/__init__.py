"""Turn-by-turn steps, in the shape that OSRM gives them."""
