"""Quotes: the route or the matrix that a trip would get, without starting one."""
