"""The `tfo` command."""
