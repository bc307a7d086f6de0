"""Curve25519 on arrays of points. A kernel in C does the work, or else its twin in Python."""
