"""What routes cost each other, and how fast the roads are now."""
