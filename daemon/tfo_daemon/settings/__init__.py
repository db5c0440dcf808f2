"""What can be set on the daemon."""
