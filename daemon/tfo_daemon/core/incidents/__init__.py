"""What is closed or slowed, where and when."""
