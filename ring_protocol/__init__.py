"""Secure summation as state machines free of I/O, and the `transport` for them. Knows nothing of regression."""
