"""Feeds of incidents, positions and speeds.

An incident feed passes through these modules in order:

    fetching    one HTTP request or file
    loading     every page of a feed
    snapshots   bytes to incidents, by one of the `formats`, which use `parsing`
    syncing     which incidents to send and which to clear

`polling` repeats that in the daemon, and polls positions (JSON, or `gtfs`) and `speeds` too. `incident_files` does it
once for an offline plan.
"""
