"""Secure summation as state machines free of I/O. Knows nothing of regression."""
