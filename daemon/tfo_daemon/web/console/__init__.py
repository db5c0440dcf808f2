"""The operator's console: its page, and the data that only the page uses."""
