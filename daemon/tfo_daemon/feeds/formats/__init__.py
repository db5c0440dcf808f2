"""The formats of incident feeds, a file or a folder each. `base` says what a format is."""
