"""Starting a history from files that a user already has, and looking at one."""
