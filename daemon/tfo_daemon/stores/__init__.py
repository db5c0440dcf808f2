"""Where the daemon keeps what must outlive it."""
