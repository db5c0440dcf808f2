"""One planning cycle: a snapshot of the fleet, its candidate routes and their prices."""
