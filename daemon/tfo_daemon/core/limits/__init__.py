"""The rules that need the fleet to be planned together: `cap` and `stop_capacity`."""
