"""A region in service: its threads, its queue of positions, storing before publishing, and ownership."""
