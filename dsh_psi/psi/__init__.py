"""Diffie-Hellman intersection sizes on Curve25519, for any byte strings."""
