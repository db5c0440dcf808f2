"""Loading a map: the OpenStreetMap and GraphML readers, the compiler and the map cache."""
