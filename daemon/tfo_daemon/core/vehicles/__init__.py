"""The vehicles: their tracks, their trips and the routes that they hold."""
