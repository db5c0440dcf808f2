"""The solvers, one to a file. `catalogue` lists them.

Worker processes import this package, so it imports nothing itself.
"""
