"""The solvers, in one file for each library. `catalogue` lists them.

Worker processes import this package, so it imports nothing itself.
"""
