"""The formats of incident feeds, one file each. `base` says what a format is."""
