"""The TFO service."""
