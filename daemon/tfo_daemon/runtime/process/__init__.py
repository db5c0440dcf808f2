"""The daemon as a process: its set-up, its signals and its children."""
