"""Live traffic: the speed window, and how the present differs from the usual."""
