"""Processes that answer quotes beside the daemon, on connections that it lends them."""
