"""What the fleet's own driving reveals: closures that nobody announced, and errors in the map."""
