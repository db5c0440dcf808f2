"""The brokers that messages come and go by."""
