"""Clusters, their QUBOs, and the solvers."""
