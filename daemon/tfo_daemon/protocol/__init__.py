"""The messages, their decoding and their limits."""
