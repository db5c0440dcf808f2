"""The customizable contraction hierarchy (CCH) and its weights."""
