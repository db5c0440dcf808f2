"""Route geometry: from links to coordinates and back, and encoded polylines."""
