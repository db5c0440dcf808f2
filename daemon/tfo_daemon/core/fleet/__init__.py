"""The tables that hold what is known of each vehicle."""
